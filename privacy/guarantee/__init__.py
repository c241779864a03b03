"""The guarantee for each visit: its bound, its noise, its answers, and the estimates that follow from them."""
