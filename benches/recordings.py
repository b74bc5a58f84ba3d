"""Time and memory of reading a recording, and one ten times as long. Usage: recordings.py PATH/TO/fossor"""

import sys
import tempfile
from pathlib import Path

import process

SCENE = """Scene(
    version: 1,
    source: Simulated(world: Room(blocks: 0), robot: "tracked-lidar"),
    pipeline: "none",
    max_time_s: %d,
)"""


def measure(*arguments: str | Path) -> str:
    """Runs the binary, and returns its wall time and peak memory."""
    run = process.measure([sys.argv[1], *arguments])
    return f"{run.wall_s:6.2f} s {run.peak_mb:5.0f} MB"


def main(folder: Path) -> None:
    """Records a standing robot, and reads it back."""
    scene, recording, out = folder / "scene.ron", folder / "scene.mcap", folder / "out"
    for seconds in [20, 200]:
        scene.write_text(SCENE % seconds)
        recorded = measure("run", scene, "--record", recording, "--out", out)
        replay: list[str | Path] = ["replay", recording, "--pipeline", "none", "--out", out]
        print(f"{seconds} s, {recording.stat().st_size / 1e6:.0f} MB\n  record      {recorded}")
        print(f"  info        {measure('info', recording)}")
        print(f"  last second {measure(*replay, '--from', str(seconds - 1))}")
        print(f"  all         {measure(*replay)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
