"""How often `fossor compare` alarms on noise, and how often it catches a regression, by resampling real sweeps.

Each scene is swept twice with different noise in the same sites, and once with a fault. A trial draws some seeds,
and for each of them draws which of the two sound runs is the earlier one. It takes about half an hour on two cores, and
resumes:

    cargo build --release
    python benches/compare.py --out DIR
"""

import argparse
import json
import random
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

Row = dict[str, Any]
# Takes the later sweep of a trial and the faulty runs of the same seeds, and gives the sweep to judge.
Change = Callable[[list[Row], list[Row]], list[Row]]

SMALL_CATACOMB = ["--set", "world.length_m=30", "--set", "world.loops=0"]
SCENES = {"room": ["room"], "catacomb": ["catacomb", *SMALL_CATACOMB]}
# A sensor's name keys its random stream, so a robot with other names has other noise.
ROBOT = """Robot(version: 1, body: Tracked, sensors: [
    Sensor(name: "lidar{0}", mount: (xyz_m: (0, 0, 0.55)), model: SpinningLidar(columns: 256)),
    Sensor(name: "imu{0}", mount: (xyz_m: (0, 0, 0.15)), model: Imu),
    Sensor(name: "wheels{0}", model: Wheels),
])"""
FAULT = ["--use", "odometry=wheel", "--use", "loops=none", "--set", "wheels1.scale_error=0.3"]


def sweep(fossor: Path, folder: Path, scene: list[str], noise: int, seeds: int, more: list[str]) -> list[Row]:
    robot = folder.parent / f"robot-{noise}.ron"
    robot.parent.mkdir(parents=True, exist_ok=True)
    robot.write_text(ROBOT.format(noise))
    options = ["--use", f"robot={robot}", "--set", "max_time_s=200", f"--seeds=1..={seeds}", f"--out={folder}"]
    if subprocess.run([fossor, "sweep", *scene, *options, *more], capture_output=True, check=False).returncode > 1:
        raise SystemExit(f"the sweep in {folder} was refused")
    rows: list[Row] = json.loads((folder / "results.json").read_text())["rows"]
    return rows


def breaking(count: int, passes: bool) -> Change:
    """Puts faulty runs in the place of the first few. With `passes`, only their metrics show the fault."""

    def change(sound: list[Row], faulty: list[Row]) -> list[Row]:
        broken = [a | {"metrics": b["metrics"]} if passes else b for a, b in zip(sound, faulty, strict=True)]
        return broken[:count] + sound[count:]

    return change


def with_more_error(sound: list[Row], _: list[Row]) -> list[Row]:
    return [row | {"metrics": row["metrics"] | {"ate_m": 1.5 * row["metrics"]["ate_m"]}} for row in sound]


CHANGES: dict[str, Change] = {
    "Noise only": lambda sound, _: sound,
    "One seed has the fault": breaking(1, passes=False),
    "Two seeds have it": breaking(2, passes=False),
    "Two have it, and still pass": breaking(2, passes=True),
    "ATE times 1.5 on every seed": with_more_error,
    "One run is missing": lambda sound, _: sound[1:],
}


def alarms(fossor: Path, before: list[Row], after: list[Row], scratch: Path) -> bool:
    files = [scratch / "before.json", scratch / "after.json"]
    for file, rows in zip(files, [before, after], strict=True):
        file.write_text(json.dumps({"version": 1, "name": "", "varied": [], "rows": rows}))
    status = subprocess.run([fossor, "compare", *files], stdout=subprocess.DEVNULL, check=False).returncode
    if status > 1:
        raise SystemExit("the comparison was refused")
    return status == 1


def rate(fossor: Path, sweeps: list[list[Row]], change: Change, size: int, trials: int) -> float:
    first, second, faulty = sweeps
    draw, count = random.Random(1), 0
    with tempfile.TemporaryDirectory() as scratch:
        for _ in range(trials):
            seeds = draw.sample(range(len(first)), size)
            pairs = [draw.sample([first[seed], second[seed]], 2) for seed in seeds]
            after = change([pair[1] for pair in pairs], [faulty[seed] for seed in seeds])
            count += alarms(fossor, [pair[0] for pair in pairs], after, Path(scratch))
    return count / trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, required=True, help="the folder for the sweeps")
    parser.add_argument("--fossor", type=Path, default=Path("target/release/fossor"), help="the binary")
    parser.add_argument("--seeds", type=int, default=40, help="how many seeds each sweep has")
    parser.add_argument("--trials", type=int, default=1000, help="how many pairs to draw for each figure")
    arguments = parser.parse_args()
    columns = {}
    for name, scene in SCENES.items():
        sweeps = [
            sweep(arguments.fossor, arguments.out / f"{name}-{kind}", scene, noise, arguments.seeds, more)
            for kind, noise, more in [("first", 1, []), ("second", 2, []), ("faulty", 1, FAULT)]
        ]
        for size in [5, 20]:
            columns[f"`{name}`, {size} seeds"] = (sweeps, size)
    print(f"| The later sweep | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    for label, change in CHANGES.items():
        rates = [rate(arguments.fossor, sweeps, change, size, arguments.trials) for sweeps, size in columns.values()]
        print(f"| {label} | {' | '.join(f'{it:.1%}' for it in rates)} |", flush=True)


if __name__ == "__main__":
    main()
