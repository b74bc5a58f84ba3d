"""Runs each pipeline at a usual length and at ten times that, and compares processor time and peak memory.

Usage: python benches/tenfold.py [--fossor PATH] [PIPELINE ...]

In a catacomb the site is ten times as long, so the map grows too, and so does the simulator's own mesh. A shared
machine's speed drifts by tens of percent, so the usual length is run again and again beside the long run, on another
core, and its mean is taken.
"""

import argparse
import json
import statistics
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from process import measure


def tour(pipeline: str) -> Callable[[int], str]:
    def fields(times: int) -> str:
        world = f"Catacomb(length_m: {40 * times}, loops: {times})"
        motion = "Tour(speed_m_s: 2, turn_deg_s: 120)"
        source = f'Simulated(world: {world}, robot: "tracked-lidar", motion: {motion})'
        return f'source: {source}, pipeline: "{pipeline}", set: {{"lidar.rate_hz": 5}}, max_time_s: 100000'

    return fields


def table(pipeline: str) -> Callable[[int], str]:
    eye = 'Sensor(name: "eye", mount: (rpy_deg: (0, 40, 0)), model: DepthCamera(size: (320, 240), rate_hz: 10))'
    robot = f"Robot(version: 1, body: Rig(height_m: 1.3), sensors: [{eye}])"
    source = f'Simulated(world: "tabletop", robot: {robot})'
    return lambda times: f'source: {source}, pipeline: "{pipeline}", max_time_s: {5 * times}'


def exploration(times: int) -> str:
    sizes = f'"world.length_m": {150 * times}, "world.loops": {2 * times}'
    return f'extends: "catacomb", set: {{{sizes}}}, max_time_s: 100000'


def flight(times: int) -> str:
    return f'extends: "survey", set: {{"exploration.views": {14 * times}}}'


SCENES = {
    "explore": exploration,
    "fly": flight,
    **{name: tour(name) for name in ["slam", "fusion", "terrain", "odometry", "ground"]},
    **{name: table(name) for name in ["planes", "tabletop"]},
}


def costs(fossor: Path, name: str, times: int, keep: Path | None) -> list[float]:
    """One run's figures, in the order of the table's columns."""
    with tempfile.TemporaryDirectory() as scratch:
        scene, out = Path(scratch, "scene.ron"), Path(keep or scratch, f"{name}-{times}")
        scene.write_text(f"Scene(version: 1, {SCENES[name](times)})")
        run = measure([fossor, "run", scene, "--threads", "1", "--out", out])
        sensor_s = json.loads((out / "report.json").read_text())["timing"]["sensor_s"]
    return [sensor_s, 1e3 * run.processor_s / sensor_s, run.peak_mb]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pipelines", nargs="*", default=list(SCENES), help=f"only these of: {', '.join(SCENES)}")
    parser.add_argument("--fossor", type=Path, default=Path("target/release/fossor"), help="the binary")
    parser.add_argument("--keep", type=Path, help="a folder for the runs")
    arguments = parser.parse_args()
    print(
        "| Pipeline | Sensor time, s | Processor time for each second of it, ms | Peak memory, MB |\n|---|---|---|---|"
    )
    for name in arguments.pipelines:
        with ThreadPoolExecutor(1) as pool:
            long_run = pool.submit(costs, arguments.fossor, name, 10, arguments.keep)
            usual_runs = [costs(arguments.fossor, name, 1, arguments.keep)]
            while not long_run.done():
                usual_runs.append(costs(arguments.fossor, name, 1, arguments.keep))
        columns = [[statistics.mean(column) for column in zip(*usual_runs, strict=True)], long_run.result()]
        cells = (f"{usual:.0f} to {long:.0f} ({long / usual:.2f}×)" for usual, long in zip(*columns, strict=True))
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
