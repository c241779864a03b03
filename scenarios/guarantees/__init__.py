"""The guarantee as a plan asks for it: its channels, their release, the answers, and what a receiver can do."""
