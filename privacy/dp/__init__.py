"""Differential-privacy baselines, after Le Ny and Pappas, "Differentially private filtering" (2014)."""
