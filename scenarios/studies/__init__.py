"""Studies built from runs: attacks, comparisons, the paper's case study and sweeps."""
