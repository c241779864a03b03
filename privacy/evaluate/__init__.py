"""One record, one evaluation and one conclusion, for runs, trials and logs."""
