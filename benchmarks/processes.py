"""What a command costs, on Linux."""

from __future__ import annotations

import os
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

_POLL = 0.02  # s


class Cost(NamedTuple):
    cpu: float  # s, user and system, over all threads
    resident: list[float]  # MB, at even steps of time
    peak: float  # MB
    output: str


def run(*command: object) -> Cost:
    """Raises RuntimeError, with the end of what it printed, if the command fails."""
    words = [str(word) for word in command]
    with (
        tempfile.TemporaryFile("w+", errors="replace") as output,
        tempfile.TemporaryFile("w+", errors="replace") as errors,
    ):
        process, resident, peak = subprocess.Popen(words, stdout=output, stderr=errors), [], 0.0
        try:
            while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
                time.sleep(_POLL)
                # The peak that wait4 gives would include this process's, from before the exec.
                if memory := _memory(process.pid):
                    resident.append(memory[1])
                    peak = max(peak, memory[0])
            process.returncode = os.waitstatus_to_exitcode(ended[1])
        finally:
            if process.returncode is None:
                process.terminate()
                process.wait()
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(f"{' '.join(words)} ended with {process.returncode}: {errors.read()[-2000:]}")
        return Cost(ended[2].ru_utime + ended[2].ru_stime, resident, peak, output.read())


def _memory(pid: int) -> Sequence[float]:
    """The peak and the present resident memory (MB), or nothing once the process has ended."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return [int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith(("VmHWM:", "VmRSS:"))]
