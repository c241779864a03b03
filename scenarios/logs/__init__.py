"""Measured logs: what they give away, and how they are released."""
