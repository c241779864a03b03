"""Studies built from runs: comparisons, the paper's case study and sweeps."""
