"""The network model, with its names, wiring and files."""
