"""The command's help, beside importing NumPy."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from timing import best, ratio

if __name__ == "__main__":
    commands = [Path(sys.executable).with_name("dynveil"), "--help"], [sys.executable, "-c", "import numpy"]
    jobs = (partial(subprocess.run, command, check=True, capture_output=True) for command in commands)
    ratio("`dynveil --help` / `import numpy`", *best(*jobs, rounds=10), most=2)
