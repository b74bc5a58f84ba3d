"""Fuses a 7-Scenes sequence beside Open3D's VoxelBlockGrid, in the same run, and tracks it with `sdf`.

Both sides read the files, fuse colour at 1 cm up to 4 m with the given poses, mesh, and write the mesh.
Each is a process of its own; Open3D's time leaves out its import. Build first, and keep the machine idle:

    cargo build --release
    pip install -r benches/requirements.txt
    python benches/reconstruction.py path/to/7scenes/sequence
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from process import measure


def fuse_in_open3d(sequence: Path, mesh: Path) -> None:
    """The peer, with the settings of its own tutorial but for the voxel. It prints its time."""
    import open3d as o3d

    started, core = time.perf_counter(), o3d.core
    grid = o3d.t.geometry.VoxelBlockGrid(("tsdf", "weight", "color"), (core.float32,) * 3, (1, 1, 3), 0.01, 16, 2000)
    camera = core.Tensor(np.loadtxt(sequence / "camera-intrinsics.txt"))
    for file in sorted(sequence.glob("*.depth.png")):
        stem = str(file).removesuffix("depth.png")
        color = next(name for name in [stem + "color.jpg", stem + "color.png"] if Path(name).exists())
        depth, pose = o3d.t.io.read_image(str(file)), core.Tensor(np.linalg.inv(np.loadtxt(stem + "pose.txt")))
        blocks = grid.compute_unique_block_coordinates(depth, camera, pose, 1000.0, 4.0)
        grid.integrate(blocks, depth, o3d.t.io.read_image(color), camera, camera, pose, 1000.0, 4.0)
    o3d.io.write_triangle_mesh(str(mesh), grid.extract_triangle_mesh().to_legacy())
    print(time.perf_counter() - started)


def share_within_1_cm(one: Path, other: Path) -> float:
    import open3d as o3d

    scene = o3d.t.geometry.RaycastingScene()
    scene.add_triangles(o3d.t.geometry.TriangleMesh.from_legacy(o3d.io.read_triangle_mesh(str(other))))
    vertices = np.asarray(o3d.io.read_triangle_mesh(str(one)).vertices, np.float32)
    return float((scene.compute_distance(vertices).numpy() <= 0.01).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sequence", type=Path)
    parser.add_argument("--fossor", type=Path, default=Path("target/release/fossor"), help="the binary")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--peer", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.peer:
        return fuse_in_open3d(arguments.sequence, arguments.peer)
    with tempfile.TemporaryDirectory() as scratch:
        theirs = Path(scratch, "open3d.ply")
        replay = [str(arguments.fossor), "replay", str(arguments.sequence), "--pipeline", "fusion"]
        replay += ["--set", "fusion.voxel_m=0.01", "--set", "fusion.max_range_m=4"]
        commands = {
            name: [*replay, "--use", f"odometry={name}", "--out", f"{scratch}/{name}"] for name in ["given", "sdf"]
        }
        commands["open3d"] = [sys.executable, __file__, str(arguments.sequence), "--peer", str(theirs)]
        rounds = [{name: measure(command) for name, command in commands.items()} for _ in range(arguments.repeats)]
        metrics = json.loads(Path(scratch, "sdf/report.json").read_text())["metrics"]
        seconds = {name: statistics.median(it[name].wall_s for it in rounds) for name in commands}
        seconds["open3d"] = statistics.median(float(it["open3d"].output.split()[-1]) for it in rounds)
        for name, taken in seconds.items():
            rate, ratio, megabytes = metrics["frames"] / taken, seconds["open3d"] / taken, rounds[0][name].peak_mb
            print(f"{name:7} {taken:6.2f} s, {rate:5.1f} frames a second, {ratio:.2f}x Open3D, {megabytes:.0f} MB")
        ours = Path(scratch, "given/mesh.ply")
        shares = share_within_1_cm(ours, theirs), share_within_1_cm(theirs, ours)
        print(
            f"within 1 cm: {shares[0]:.1%} of ours, {shares[1]:.1%} of Open3D's; ATE of sdf: {metrics['ate_m']:.4f} m"
        )


if __name__ == "__main__":
    main()
