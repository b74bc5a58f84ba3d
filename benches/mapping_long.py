"""Time per scan and memory along a tour of a 2 km catacomb. It needs Linux.

Usage: python benches/mapping_long.py [--fossor PATH] [--length METRES]

Sensor time is read from the progress bar, and set against the processor time that the run has used.
"""

import argparse
import json
import os
import pty
import re
import resource
import subprocess
import tempfile
import termios
from pathlib import Path

import numpy as np

SCENE = """Scene(
    version: 1,
    source: Simulated(
        world: Catacomb(length_m: {length}, loops: {loops}),
        robot: "tracked-lidar",
        motion: Tour(speed_m_s: 2, turn_deg_s: 120),
    ),
    pipeline: "slam",
    set: {{"lidar.rate_hz": 5}},
    max_time_s: 100000,
)"""
PARTS = 8


def processor_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def watch(command: list[str]) -> dict[int, float]:
    """The processor time at which each second of sensor time was first shown."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 120))
    shown: dict[int, float] = {}
    with subprocess.Popen(command, stderr=theirs, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(theirs)
        try:
            while text := os.read(ours, 4096):
                for seconds in re.findall(rb" (\d+) s, \d+ m", text):
                    shown.setdefault(int(seconds), processor_s(run.pid))
        except OSError:
            pass  # The run has closed its terminal.
    return shown


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fossor", default="target/release/fossor")
    parser.add_argument("--length", type=int, default=2000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        scene = Path(scratch, "long.ron")
        scene.write_text(SCENE.format(length=arguments.length, loops=arguments.length // 100))
        shown = watch([arguments.fossor, "run", str(scene), "--out", scratch])
        report = json.loads(Path(scratch, "report.json").read_text())
    metrics = report["metrics"]
    edges = np.linspace(min(shown), max(shown), PARTS + 1)
    scans = np.diff(edges) * metrics["frames"] / metrics["time_s"]
    each_ms = 1e3 * np.diff(np.interp(edges, list(shown), list(shown.values()))) / scans
    print("processor ms a scan, by eighths:", *(f"{ms:.1f}" for ms in each_ms))
    print(f"last against first: {each_ms[-1] / each_ms[0]:.2f}")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB")
    print({name: metrics[name] for name in ("path_m", "frames", "keyframes", "loop_closures", "false_loops", "ate_m")})
    print({stage: round(seconds, 1) for stage, seconds in report["timing"]["stages"].items()})


if __name__ == "__main__":
    main()
