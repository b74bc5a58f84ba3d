"""Measures the default mission: its speed, its memory and its stages.

Stages that take under 1% are left out. Build first, and keep the machine idle:

    cargo build --release
    python benches/speed.py
"""

import argparse
import json
import tempfile
from dataclasses import dataclass
from pathlib import Path

from process import measure


@dataclass
class Run:
    """One `fossor` process, from start to exit."""

    wall_s: float
    peak_mb: float
    sensor_s: float
    stages_s: dict[str, float]
    outcome: str


def run_fossor(binary: Path, arguments: list[str], out: Path) -> Run:
    run = measure([binary, *arguments, "--out", out])
    report = json.loads((out / "report.json").read_text())
    timing = report["timing"]
    return Run(run.wall_s, run.peak_mb, timing["sensor_s"], timing["stages"], report["outcome"])


def mission(binary: Path, scratch: Path) -> None:
    run = run_fossor(binary, ["run", "catacomb"], scratch / "mission")
    print(f"catacomb: {run.outcome}, {run.sensor_s:.0f} s in {run.wall_s:.1f} s")
    print(f"  {run.sensor_s / run.wall_s:.1f}x real time, {run.peak_mb:.0f} MB at most")
    for stage, seconds in sorted(run.stages_s.items(), key=lambda entry: -entry[1]):
        if seconds >= 0.01 * run.wall_s:
            print(f"  {stage:<16}{seconds / run.wall_s:>4.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fossor", type=Path, default=Path("target/release/fossor"), help="the binary")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        mission(arguments.fossor, Path(scratch))


if __name__ == "__main__":
    main()
