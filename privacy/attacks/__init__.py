"""Attackers, and how well they do. They see a release and a `Knowledge`, never a run."""
