"""The peers of `registration.py`, with their default settings. Each reads its own files."""

import importlib
import os
import re
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import small_gicp
from kiss_icp.config import load_config
from kiss_icp.kiss_icp import KissICP
from numpy.typing import NDArray

# Its type stubs refuse calls that its own examples make.
open3d = importlib.import_module("open3d")

Array = NDArray[np.float64]
# 4x4 matrices, one a frame.
Poses = list[Array]
THREADS = os.cpu_count() or 1


@dataclass
class Frames:
    """The depth and colour files of an RGB-D recording."""

    files: list[tuple[Path, Path]]
    intrinsics: tuple[float, float, float, float]
    units_per_m: float


def tum_frames(folder: Path) -> Frames:
    colors = sorted(folder.glob("rgb/*.png"))

    def nearest(depth: Path) -> Path:
        return min(colors, key=lambda color: abs(float(color.stem) - float(depth.stem)))

    depths = sorted(folder.glob("depth/*.png"))
    return Frames([(depth, nearest(depth)) for depth in depths], (517.3, 516.5, 318.6, 255.3), 5000)


def seven_scenes_frames(folder: Path) -> Frames:
    depths, colors = sorted(folder.glob("*.depth.png")), sorted(folder.glob("*.color.*"))
    return Frames(list(zip(depths, colors, strict=True)), (585, 585, 320, 240), 1000)


def read_points(path: Path) -> Array:
    """The valid points of a KITTI scan, or of a binary PCD file whose fields are all floats."""
    data = path.read_bytes()
    if path.suffix == ".bin":
        return np.frombuffer(data, np.float32).reshape(-1, 4)[:, :3].astype(np.float64)
    header, body = data.split(b"DATA binary\n", 1)
    fields, count = (re.findall(key + rb" (.*)", header)[0].split() for key in (b"FIELDS", b"POINTS"))
    points = np.frombuffer(body, np.float32, len(fields) * int(count[0])).reshape(-1, len(fields))[:, :3]
    return np.asarray(points[points[:, 0] != 0], np.float64)


def kiss_icp(scans: list[Path]) -> Poses:
    config = load_config(None)
    config.data.deskew = False
    odometry, poses = KissICP(config), []
    for scan in scans:
        odometry.register_frame(read_points(scan), np.array([]))
        poses.append(odometry.last_pose.copy())
    return poses


def small_gicp_chain(scans: list[Path]) -> Poses:
    """Each scan to the one before, from the last motion. A scan is prepared only once."""
    poses, motion, last = [np.eye(4)], np.eye(4), None
    for scan in scans:
        cloud, tree = small_gicp.preprocess_points(read_points(scan), 0.25, num_threads=THREADS)
        if last is not None:
            motion = small_gicp.align(last[0], cloud, last[1], motion, num_threads=THREADS).T_target_source
            poses.append(poses[-1] @ motion)
        last = cloud, tree
    return poses


def small_gicp_pair(clouds: list[Path]) -> tuple[Array, float]:
    """The pose, and the milliseconds that it took."""
    started = time.perf_counter()
    found = small_gicp.align(read_points(clouds[0]), read_points(clouds[1]), num_threads=THREADS)
    return found.T_target_source, 1000 * (time.perf_counter() - started)


def open3d_chain(frames: Frames, hybrid: bool) -> Poses:
    """Tensor RGB-D odometry, each frame to the one before."""
    odometry = open3d.t.pipelines.odometry
    fx, fy, cx, cy = frames.intrinsics
    camera = open3d.core.Tensor(np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1.0]]))
    method = odometry.Method.Hybrid if hybrid else odometry.Method.PointToPlane
    poses, last = [np.eye(4)], None
    for depth, color in frames.files:
        frame = open3d.t.geometry.RGBDImage(open3d.t.io.read_image(str(color)), open3d.t.io.read_image(str(depth)))
        if last is not None:
            found = odometry.rgbd_odometry_multi_scale(
                frame, last, camera, depth_scale=frames.units_per_m, method=method
            )
            poses.append(poses[-1] @ found.transformation.numpy())
        last = frame
    return poses
