"""Sanitizers: causal output perturbations with memory and noise, and the ceiling on what any of them can keep."""
