"""What attackers and sanitizers both learn with: the calendar, the split of days, features and regressions."""
