"""The pipes to an engine process, and its end."""

from __future__ import annotations

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ....privacy import InfeasibleError
from ....privacy.checks import Array
from .engine import MORE, OWN_ERROR

MOST_LINES = 8  # of EnergyPlus's messages, in an error
PATIENCE = 2.0  # seconds for an engine to end, before it is killed


class EnergyPlusError(InfeasibleError):
    """The engine stopped in the middle of a run."""


class Link:
    """Starts `engine.py` on a job. The child has its own session, so Ctrl-C reaches only this process."""

    def __init__(self, job: dict[str, Any], workdir: Path) -> None:
        self.folder = Path(tempfile.gettempdir()) / f"dynveil-energyplus-{secrets.token_hex(8)}"
        command = [sys.executable, "-P", str(Path(__file__).with_name("engine.py"))]
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=workdir, start_new_session=True)
        self.close = weakref.finalize(self, _end, self.process, self.folder, os.getpid())
        self.send(json.dumps(job | {"folder": str(self.folder)}).encode() + b"\n")

    def send(self, data: bytes) -> None:
        """A dead engine is found by the next `receive`."""
        assert self.process.stdin
        with suppress(OSError):
            self.process.stdin.write(data)
            self.process.stdin.flush()

    def receive(self, width: int, messages: int) -> Array:
        """The numbers of so many `messages`, with `width` in each, or fewer if the engine has stopped."""
        assert self.process.stdout
        raw = bytearray()
        for _ in range(messages):
            if self.process.stdout.read(1) != MORE:
                break
            raw += self.process.stdout.read(8 * width)
        return np.frombuffer(bytes(raw), count=len(raw) // 8)

    def reason(self) -> str:
        """Why the engine was stopped, or its severe and fatal messages, or else its last words and how it died."""
        if stopped_for := re.findall(f"(?m)^{OWN_ERROR}(.*)", self._text("console.txt")):
            return f"\n  {stopped_for[-1]}"
        messages = re.split(r"\n(?!\s*\*\*\s+~~~)", self._text("eplusout.err"))
        grave = [message for message in messages if re.match(r"\s*\*\*\s*(Severe|Fatal)", message)]
        lines = [" ".join(line.replace("**", "").replace("~~~", "").split()) for line in "\n".join(grave).splitlines()]
        if len(lines) > MOST_LINES:
            lines = [*lines[: MOST_LINES - 4], "...", *lines[-4:]]
        lines = lines or self._text("console.txt").strip().splitlines()[-3:]
        with suppress(subprocess.TimeoutExpired):
            status = self.process.wait(0.2)
            lines.append(f"The process ended with {f'signal {-status}' if status < 0 else f'status {status}'}.")
        return "\n  ".join(["", *(lines or ["It gave no reason."])])

    def _text(self, name: str) -> str:
        try:
            return (self.folder / name).read_text(errors="replace")
        except OSError:
            return ""


def _end(process: subprocess.Popen[bytes], folder: Path, owner: int) -> None:
    if os.getpid() != owner:  # a forked copy must not end its parent's engine
        return
    # The engine is first left to clear up by itself, which it does even if a second Ctrl-C ends this process.
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()
    with suppress(subprocess.TimeoutExpired):
        process.wait(PATIENCE)
    process.kill()
    process.wait()
    shutil.rmtree(folder, ignore_errors=True)
