"""Subspaces and zeros of a linear system, by orthogonal reductions."""
