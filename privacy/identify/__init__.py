"""Linear models from measured signals."""
