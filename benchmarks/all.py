"""Run every benchmark, or those named, each in its own process, and print one Markdown table."""

import os
import platform
import subprocess
import sys
from pathlib import Path

NAMES = ("audit", "designs", "attackers", "loop", "scale", "realtime", "tables", "mpc", "energyplus", "startup")
NAMES += ("logs", "commands", "campus", "feeds")

if __name__ == "__main__":
    chosen = sys.argv[1:] or NAMES
    if unknown := sorted(set(chosen) - set(NAMES)):
        sys.exit(f"unknown benchmark {unknown[0]!r}; choose from {', '.join(NAMES)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Measure | Value | Target | | Times |\n| --- | --- | --- | --- | --- |", flush=True)
    statuses = [subprocess.call([sys.executable, Path(__file__).with_name(f"{name}.py")]) for name in chosen]
    sys.exit(any(statuses))
