"""Times a process, and finds its peak memory. It needs Unix."""

import os
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Measured:
    """One process, from start to exit."""

    wall_s: float
    processor_s: float
    peak_mb: float
    output: str


def measure(command: Sequence[str | Path]) -> Measured:
    """Status 1 is no failure: with it, `fossor` says that a run failed."""
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as child:
        output = child.stdout.read() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 1) or (status != 0 and "FAILED" not in output):
        raise SystemExit(f"{' '.join(map(str, command))} failed")
    return Measured(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output)
