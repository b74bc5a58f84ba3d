"""How often the map check flags maps that were broken on purpose, and how often it flags good ones.

    cargo build --release
    python benches/map_check.py --out out/map-check --data path/to/recordings

A good run is a simulated tour or a real recording, with default settings. Each is then replayed with its own
trajectory as the odometry, after a jump, a turn or a slide has been put into that. A false loop is a scene event.
A flag counts only if a finding lies at the fault, in time or in place.
"""

import argparse
import json
import random
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

Poses = NDArray[np.float64]

SMALL_CAMERAS = ", ".join(f'"{name}.size": (160, 120)' for name in ("front", "left", "right"))
CATACOMB = "Catacomb(length_m: 40, loops: 1)"
# For each: the kind of sensor, the world, the robot, the speed, the seconds and the settings.
TOURS = {
    "lidar-catacomb": ("3D", CATACOMB, "tracked-lidar", 1.2, 45, '"lidar.columns": 360, "lidar.rate_hz": 5'),
    "lidar-cave": ("3D", "Cave(length_m: 40)", "tracked-lidar", 1.2, 30, '"lidar.columns": 360, "lidar.rate_hz": 5'),
    "laser-catacomb": ("planar", CATACOMB, "wheeled-laser", 1.0, 60, ""),
    "laser-kitchen": ("planar", '"kitchen"', "wheeled-laser", 0.5, 60, ""),
    "cameras-catacomb": ("depth", CATACOMB, "tracked-rgbd", 0.8, 20, SMALL_CAMERAS),
    "camera-kitchen": (
        "depth",
        '"kitchen"',
        "handheld-rgbd",
        0.5,
        15,
        '"camera.size": (160, 120), "camera.rate_hz": 15',
    ),
}
RECORDINGS = {
    "kitti": ("3D", "kitti-raw-0013"),
    "hall": ("3D", "handheld-hall"),
    "aces": ("planar", "radish-aces/aces.clf.bz2"),
    "csail": ("planar", "radish-csail/mit-csail.clf.bz2"),
    "turtlebot": ("planar", "ros-bags/ros2/turtlebot"),
    "redkitchen": ("depth", "7scenes-redkitchen"),
    "rpy": ("depth", "rgbd_dataset_freiburg1_rpy"),
    "cabinet": ("depth", "rgbd_dataset_freiburg3_cabinet"),
}
FAULTS = ["jump", "turn", "slide"]
# Only the mapping matters to a broken replay.
GIVEN = ["--use", "odometry=given", *(f"--use={stage}=none" for stage in ("tracking", "clusters", "ground", "loops"))]
NEAR_M = 3.0
NEAR_S = 3.0


@dataclass
class Outcome:
    """The verdict on one run."""

    name: str
    sensor: str
    fault: str
    verdict: str


def fossor(binary: Path, arguments: list[str], folder: Path) -> dict[str, Any]:
    command = [str(binary), *arguments, "--threads", "1", "--out", str(folder)]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    if ran.returncode > 1:
        raise SystemExit(f"{' '.join(command)}\n{ran.stderr}")
    (folder / "stderr").write_text(ran.stderr)
    report: dict[str, Any] = json.loads((folder / "report.json").read_text())
    return report


def with_fault(poses: Poses, fault: str, draw: random.Random) -> tuple[Poses, int]:
    """The poses of a TUM file with a fault in them, and its row. That lies in the middle half of the way."""
    way_m = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(poses[:, 1:4], axis=0), axis=1))])
    row = int(np.searchsorted(way_m, draw.uniform(0.25, 0.75) * way_m[-1]))
    broken = poses.copy()
    pivot = poses[row, 1:4]
    if fault == "turn":
        turn = Rotation.from_euler("z", draw.choice([-1, 1]) * draw.uniform(5, 30), degrees=True)
        broken[row:, 1:4] = pivot + turn.apply(poses[row:, 1:4] - pivot)
        broken[row:, 4:] = (turn * Rotation.from_quat(poses[row:, 4:])).as_quat()
    elif fault == "jump":
        broken[row:, 1:4] += Rotation.from_euler("z", draw.uniform(0, 360), degrees=True).apply(
            [draw.uniform(0.5, 2), 0, 0]
        )
    else:
        # The robot seems to go farther than it does, for two seconds.
        ahead = poses[min(row + 3, len(poses) - 1), 1:4] - poses[max(row - 3, 0), 1:4]
        progress = np.clip((poses[:, 0] - poses[row, 0]) / 2 + 0.5, 0, 1)
        broken[:, 1:4] += np.outer(progress, ahead / max(float(np.linalg.norm(ahead)), 1e-9) * draw.uniform(0.5, 1.5))
    return broken, row


def verdict_at(report: dict[str, Any], time_s: float, place: Poses) -> str:
    for finding in report["map_check"]["findings"]:
        if abs(finding["time_s"] - time_s) < NEAR_S or np.linalg.norm(finding["at_m"] - place) < NEAR_M:
            return str(report["map_check"]["verdict"])
    return "missed"


def break_replay(binary: Path, recording: Path, good: Path, sensor: str, fault: str) -> Outcome:
    folder = good.with_name(f"{good.name}-{fault}")
    poses, row = with_fault(np.loadtxt(good / "trajectory.tum"), fault, random.Random(folder.name))
    file = folder.with_suffix(".tum")
    np.savetxt(file, poses, fmt="%.9f")
    report = fossor(binary, ["replay", str(recording), *GIVEN, "--set", f"source.truth={file}"], folder)
    return Outcome(folder.name, sensor, fault, verdict_at(report, poses[row, 0] - poses[0, 0], poses[row, 1:4]))


def tour(binary: Path, out: Path, name: str, seed: int) -> list[Outcome]:
    sensor, world, robot, speed, seconds, settings = TOURS[name]
    good = out / f"{name}-{seed}"
    source = f'Simulated(world: {world}, robot: "{robot}", motion: Tour(speed_m_s: {speed}))'
    head = f"Scene(version: 1, seed: {seed}, source: {source}, max_time_s: {seconds}, set: {{{settings}}}"
    scene = good.with_suffix(".ron")
    scene.write_text(head + ")")
    recording = good.with_suffix(".mcap")
    report = fossor(binary, ["run", str(scene), "--record", str(recording)], good)
    outcomes = [Outcome(good.name, sensor, "none", report["map_check"]["verdict"])]
    if world == CATACOMB and seed % 4 == 0:
        at_s = 0.9 * report["metrics"]["time_s"]
        scene.write_text(head + f", events: [At(seconds: {at_s}, event: FalseLoop(apart_m: 2))])")
        folder = out / f"{name}-{seed}-loop"
        report = fossor(binary, ["run", str(scene)], folder)
        poses = np.loadtxt(folder / "trajectory.tum")
        place = poses[np.searchsorted(poses[:, 0], at_s) - 1, 1:4]
        outcomes.append(Outcome(folder.name, sensor, "false loop", verdict_at(report, at_s, place)))
    else:
        outcomes.append(break_replay(binary, recording, good, sensor, FAULTS[seed % len(FAULTS)]))
    recording.unlink()
    return outcomes


def real(binary: Path, out: Path, name: str, data: Path) -> list[Outcome]:
    sensor, path = RECORDINGS[name]
    good = out / name
    report = fossor(binary, ["replay", str(data / path)], good)
    outcomes = [Outcome(name, f"{sensor}, real", "none", report["map_check"]["verdict"])]
    return outcomes + [break_replay(binary, data / path, good, f"{sensor}, real", fault) for fault in FAULTS]


def show(outcomes: list[Outcome]) -> None:
    print("| Sensor | Good: ok, suspect, broken | Broken on purpose: missed, suspect, broken |\n|---|---|---|")
    for sensor in sorted({outcome.sensor for outcome in outcomes}):
        counts = Counter((it.fault == "none", it.verdict) for it in outcomes if it.sensor == sensor)
        good = ", ".join(str(counts[True, verdict]) for verdict in ("ok", "suspect", "broken"))
        broken = ", ".join(str(counts[False, verdict]) for verdict in ("missed", "suspect", "broken"))
        print(f"| {sensor} | {good} | {broken} |")
    for outcome in outcomes:
        if outcome.verdict == "missed" or (outcome.fault == "none" and outcome.verdict != "ok"):
            print(f"{outcome.name}: {outcome.verdict}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fossor", type=Path, default=Path("target/release/fossor"))
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--data", type=Path, help="the folder of real recordings")
    parser.add_argument("--first-seed", type=int, default=201)
    parser.add_argument("--seeds", type=int, default=17, help="for each of the six tours")
    options = parser.parse_args()
    out = options.out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(real, options.fossor, out, name, options.data) for name in RECORDINGS if options.data]
        jobs += [pool.submit(tour, options.fossor, out, name, seed) for seed in seeds for name in TOURS]
        show([outcome for job in jobs for outcome in job.result()])


if __name__ == "__main__":
    main()
