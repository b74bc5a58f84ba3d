"""Measures the default mission, and KITTI odometry beside kiss-icp in the same run.

Build first, and keep the machine idle:

    cargo build --release
    pip install -r benches/requirements.txt
    python benches/speed.py --kitti path/to/drive
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass
class Run:
    """One `fossor` process, from start to exit."""

    wall_s: float
    peak_mb: float
    sensor_s: float
    stages_s: dict[str, float]
    outcome: str


def run_fossor(binary: Path, arguments: list[str], out: Path) -> Run:
    started = time.perf_counter()
    child = subprocess.Popen([binary, *arguments, "--out", out], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    wall_s = time.perf_counter() - started
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode != 0:
        raise SystemExit(f"fossor {' '.join(arguments)} exited with {child.returncode}")
    report = json.loads((out / "report.json").read_text())
    timing = report["timing"]
    return Run(wall_s, usage.ru_maxrss / 1024, timing["sensor_s"], timing["stages"], report["outcome"])


def run_kiss_icp(scans: list[Path], out: Path) -> float:
    """Writes kiss-icp's poses, and returns its time: reading included, starting Python not."""
    from kiss_icp.config import load_config
    from kiss_icp.kiss_icp import KissICP

    config = load_config(None)
    config.data.deskew = False
    started = time.perf_counter()
    odometry = KissICP(config)
    poses = []
    for scan in scans:
        points = np.fromfile(scan, np.float32).reshape(-1, 4)[:, :3].astype(np.float64)
        odometry.register_frame(points, np.array([]))
        poses.append(odometry.last_pose[:3].flatten())
    wall_s = time.perf_counter() - started
    np.savetxt(out, poses)
    return wall_s


def ate_m(binary: Path, estimate: Path, truth: Path) -> float:
    printed = subprocess.run([binary, "eval", estimate, truth, "--json"], check=True, capture_output=True).stdout
    return float(json.loads(printed)["ate_m"])


def mission(binary: Path, scratch: Path) -> None:
    run = run_fossor(binary, ["run", "catacomb"], scratch / "mission")
    print(f"catacomb: {run.outcome}, {run.sensor_s:.0f} s in {run.wall_s:.1f} s")
    print(f"  {run.sensor_s / run.wall_s:.1f}x real time, {run.peak_mb:.0f} MB at most")
    for stage, seconds in sorted(run.stages_s.items(), key=lambda entry: -entry[1]):
        print(f"  {stage:<16}{seconds / run.wall_s:>4.0%}")


def kitti(binary: Path, drive: Path, scratch: Path, repeats: int) -> None:
    scans = sorted(drive.glob("**/velodyne_points/data/*.bin"))
    if not scans:
        raise SystemExit(f"{drive}: found no velodyne_points/data/*.bin")
    out, peer_poses = scratch / "kitti", scratch / "kiss.txt"
    replay = ["replay", str(drive), "--pipeline", "odometry", "--set", "source.imu=none"]
    rounds = [(run_fossor(binary, replay, out).wall_s, run_kiss_icp(scans, peer_poses)) for _ in range(repeats)]
    ours_s, peer_s = (statistics.median(times) for times in zip(*rounds, strict=True))
    ours_m, peer_m = (ate_m(binary, poses, out / "truth.tum") for poses in (out / "trajectory.tum", peer_poses))

    print(f"KITTI, {len(scans)} scans, lidar alone, median of {repeats}")
    for name, seconds, error_m in (("fossor", ours_s, ours_m), ("kiss-icp", peer_s, peer_m)):
        print(f"  {name:<10}{1000 * seconds / len(scans):6.1f} ms a scan, ATE {error_m:.3f} m")
    print(f"  {peer_s / ours_s:.1f}x as fast, {ours_m / peer_m:.2f}x the error")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fossor", type=Path, default=Path("target/release/fossor"), help="the binary")
    parser.add_argument("--kitti", type=Path, help="a KITTI raw drive with its oxts records")
    parser.add_argument("--repeats", type=int, default=5, help="rounds of the KITTI comparison")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        # First, because a child's peak memory counts this process's too, which kiss-icp swells.
        mission(arguments.fossor, Path(scratch))
        if arguments.kitti:
            kitti(arguments.fossor, arguments.kitti, Path(scratch), arguments.repeats)


if __name__ == "__main__":
    main()
