"""Output perturbations with memory and noise, and the ceiling on what a safe release can keep."""
