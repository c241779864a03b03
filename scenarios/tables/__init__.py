"""Tables as people and spreadsheets save them. What can be read in two ways is refused, and each guess is told."""
