"""Measures ground, clusters and planes beside Patchwork++ and Open3D, each on one thread, in the same run.

Build first, and keep the machine idle:

    cargo build --release
    pip install -r benches/requirements.txt
    python benches/segmentation.py --semantickitti path/to/sequences/00 --depth path/to/7scenes/sequence
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

GROUND_CLASSES = [40, 44, 48, 49, 60, 72]


def stages_ms(binary: Path, recording: Path, pipeline: str, out: Path) -> dict[str, float]:
    """Replays on one thread, and returns each stage's time a frame."""
    command = [str(binary), "replay", str(recording), "--pipeline", pipeline, "--threads", "1", "--out", str(out)]
    subprocess.run(command, check=True, capture_output=True)
    report = json.loads((out / "report.json").read_text())
    frames = report["metrics"]["segmented_frames"]
    return {stage: 1000 * seconds / frames for stage, seconds in report["timing"]["stages"].items()}


def f1(found: NDArray[np.bool_], labels: Path) -> float:
    classes = np.fromfile(labels, np.uint32) & 0xFFFF
    truth, known = np.isin(classes, GROUND_CLASSES), classes > 1
    return float(2 * (found & truth).sum() / ((found & known).sum() + truth.sum()))


def patchwork(scans: list[Path]) -> tuple[float, list[NDArray[np.bool_]]]:
    """Patchwork++'s time a scan, without reading or fetching the result, and its ground."""
    import pypatchworkpp

    times, grounds = [], []
    for scan in scans:
        # It adapts to a drive as it goes, but these scans need not follow each other.
        results = os.dup(1)
        os.dup2(2, 1)  # It announces itself.
        method, points = pypatchworkpp.patchworkpp(pypatchworkpp.Parameters()), np.fromfile(scan, np.float32)
        os.dup2(results, 1)
        os.close(results)
        started = time.perf_counter()
        method.estimateGround(points.reshape(-1, 4))
        times.append(time.perf_counter() - started)
        grounds.append(np.zeros(len(points) // 4, np.bool_))
        grounds[-1][method.getGroundIndices()] = True
    return 1000 * statistics.mean(times), grounds


def ground(binary: Path, sequence: Path, scratch: Path, repeats: int) -> None:
    scans = sorted(sequence.glob("velodyne/*.bin"))
    if not scans:
        raise SystemExit(f"{sequence}: found no velodyne/*.bin")
    rounds = [(stages_ms(binary, sequence, "ground", scratch), patchwork(scans)) for _ in range(repeats)]
    ours, clusters = (statistics.median(stages[stage] for stages, _ in rounds) for stage in ("ground", "clusters"))
    peer = statistics.median(milliseconds for _, (milliseconds, _) in rounds)
    print(f"Ground, {len(scans)} scans, median of {repeats}")
    for number, (scan, theirs) in enumerate(zip(scans, rounds[0][1][1], strict=True)):
        labels = sequence / "labels" / f"{scan.stem}.label"
        found = np.fromfile(scratch / "labels" / f"{number:06}.label", np.uint32) & 0xFFFF == 1
        print(f"  {scan.stem}: F1 {f1(found, labels):.3f}, Patchwork++ {f1(theirs, labels):.3f}")
    print(f"  Patchwork++ {peer:.1f} ms, ground {ours:.1f} ms: {peer / ours:.1f}x as fast")
    print(f"  ground and clusters {ours + clusters:.1f} ms: {peer / (ours + clusters):.1f}x as fast")


def open3d_planes(cloud_file: Path, most: int, share: float) -> tuple[float, int]:
    """Takes out one plane after another until `share` of the points is explained, or `most` are found."""
    import open3d

    open3d.utility.random.seed(1)
    cloud = open3d.io.read_point_cloud(str(cloud_file))
    goal, count = (1 - share) * len(cloud.points), 0
    started = time.perf_counter()
    while count < most and len(cloud.points) > max(goal, 3):
        _, inliers = cloud.segment_plane(distance_threshold=0.02, ransac_n=3, num_iterations=100)
        cloud, count = cloud.select_by_index(inliers, invert=True), count + 1
    return 1000 * (time.perf_counter() - started), count


def planes(binary: Path, recording: Path, scratch: Path, frames: int) -> None:
    ours = stages_ms(binary, recording, "planes", scratch / "planes")["planes"]
    subprocess.run([binary, "export", recording, "--out", scratch / "clouds"], check=True, capture_output=True)
    clouds = sorted((scratch / "clouds").glob("*.ply"))
    results = []
    for number in range(0, len(clouds), max(1, len(clouds) // frames)):
        labels = np.fromfile(scratch / "planes" / "labels" / f"{number:06}.label", np.uint32)
        points = int(clouds[number].read_bytes()[:400].split(b"element vertex ")[1].split()[0])
        found, share = len(np.unique(labels[labels > 0])), float((labels > 0).sum() / points)
        results.append((found, share, *open3d_planes(clouds[number], found, share)))
    found_mean, share_mean, peer, peer_count = (statistics.mean(column) for column in zip(*results, strict=True))
    print(f"Planes, {len(clouds)} frames; Open3D on {len(results)} of them")
    print(f"  fossor {ours:.1f} ms for {found_mean:.0f} planes that hold {share_mean:.0%} of the points")
    print(f"  Open3D {peer:.0f} ms for the {peer_count:.0f} that hold as many: {peer / ours:.1f}x as fast")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fossor", type=Path, default=Path("target/release/fossor"), help="the binary")
    parser.add_argument("--semantickitti", type=Path, help="a sequence with velodyne/ and labels/")
    parser.add_argument("--depth", type=Path, help="a short recording of a VGA depth camera")
    parser.add_argument("--repeats", type=int, default=7, help="rounds for ground, and frames for Open3D")
    arguments = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.semantickitti:
            ground(arguments.fossor, arguments.semantickitti, Path(scratch), arguments.repeats)
        if arguments.depth:
            planes(arguments.fossor, arguments.depth, Path(scratch), arguments.repeats)


if __name__ == "__main__":
    main()
