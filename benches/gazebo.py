"""The whole `catacomb` mission beside Gazebo, which only drives and senses, on the same mesh with the same lidar.

It needs Linux, root, and Debian's xvfb, xauth, libgl1-mesa-dri and iproute2. Build first, and keep the machine idle:

    cargo build --release
    micromamba create -y -p DIR -c conda-forge python=3.11 numpy gz-sim=10.1.0 gz-msgs-python gz-transport-python
    micromamba run -p DIR python benches/gazebo.py

Gazebo is stepped from this process and renders under Xvfb, and its scans are taken as binary messages. That is the
fastest way that we know to run it without a GPU. It multicasts, so all of it runs in a network namespace that has
only loopback. It is timed once its renderer is up, with physics at Fossor's 200 Hz. Fossor is timed as a whole
process. The two take turns, so that both see the same machine.
"""

import argparse
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from speed import run_fossor

RATE_HZ = 10
STEPS_PER_SCAN = 20
# The lidar of the robot `tracked-lidar`.
LIDAR = f"""<sensor name="lidar" type="gpu_lidar"><pose>0 0 0.55 0 0 0</pose><topic>lidar</topic>
<update_rate>{RATE_HZ}</update_rate><lidar><scan>
<horizontal><samples>512</samples><min_angle>-3.1416</min_angle><max_angle>3.1293</max_angle></horizontal>
<vertical><samples>32</samples><min_angle>-0.7854</min_angle><max_angle>0.7854</max_angle></vertical></scan>
<range><min>0.1</min><max>50</max></range><noise><type>gaussian</type><stddev>0.02</stddev></noise></lidar></sensor>"""


def world(mesh: Path) -> str:
    """The site, and a lidar that circles in its first chamber. It floats, which spares Gazebo all contacts."""
    systems = {"physics": "Physics", "sensors": "Sensors"}
    plugins = "".join(
        f'<plugin filename="gz-sim-{a}-system" name="gz::sim::systems::{b}"/>' for a, b in systems.items()
    )
    step_s = 1 / (RATE_HZ * STEPS_PER_SCAN)
    return f"""<sdf version="1.9"><world name="catacomb"><gravity>0 0 0</gravity>{plugins}
<physics type="dart"><max_step_size>{step_s}</max_step_size><real_time_factor>0</real_time_factor></physics>
<model name="site"><static>true</static><link name="rock">
<visual name="rock"><geometry><mesh><uri>{mesh}</uri></mesh></geometry></visual></link></model>
<model name="robot"><link name="base">{LIDAR}</link>
<plugin filename="gz-sim-velocity-control-system" name="gz::sim::systems::VelocityControl">
<initial_linear>0.2 0 0</initial_linear><initial_angular>0 0 0.6</initial_angular></plugin></model></world></sdf>"""


def convert(ply: Path, obj: Path) -> None:
    """Writes the mesh of `fossor world` as an OBJ with vertex normals, without which Gazebo draws nothing."""
    header, body = ply.read_bytes().split(b"end_header\n", 1)
    count = int(re.findall(rb"element vertex (\d+)", header)[0])
    vertices = np.frombuffer(body, "<f4", 3 * count).reshape(-1, 3)
    faces = np.frombuffer(body, [("corners", "u1"), ("indices", "<u4", 3)], offset=12 * count)["indices"]
    a, b, c = (vertices[faces[:, corner]] for corner in range(3))
    normals = np.zeros_like(vertices)
    for corner in range(3):
        np.add.at(normals, faces[:, corner], np.cross(b - a, c - a))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-12)
    with obj.open("w") as out:
        np.savetxt(out, vertices, "v %.5f %.5f %.5f")
        np.savetxt(out, normals, "vn %.4f %.4f %.4f")
        np.savetxt(out, np.repeat(faces + 1, 2, axis=1), "f %d//%d %d//%d %d//%d")


def step_gazebo(scene: Path, count: int) -> float:
    """Sensor time over wall time."""
    from gz.msgs.laserscan_pb2 import LaserScan
    from gz.sim import TestFixture
    from gz.transport import Node

    fixture, node = TestFixture(str(scene)), Node()
    fixture.finalize()
    scans: list[Any] = []
    node.subscribe(LaserScan, "/lidar", scans.append)
    deadline = time.monotonic() + 120
    while len(scans) < 5:
        if time.monotonic() > deadline:
            raise SystemExit("Gazebo gives no scans")
        fixture.server().run(True, STEPS_PER_SCAN, False)
        time.sleep(0.5)
    first, started = len(scans), time.perf_counter()
    fixture.server().run(True, count * STEPS_PER_SCAN, False)
    wall_s, delivered = time.perf_counter() - started, len(scans) - first
    ranges = scans[-1].ranges
    if delivered < 0.9 * count or sum(map(math.isfinite, ranges)) < 0.5 * len(ranges):
        raise SystemExit(f"Gazebo gave {delivered} of {count} scans, or its lidar does not see the site")
    return count / RATE_HZ / wall_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fossor", type=Path, default=Path("target/release/fossor"), help="the binary")
    parser.add_argument("--scans", type=int, default=100, help="how many of Gazebo's scans to time")
    parser.add_argument("--turns", type=int, default=3, help="how often to time each")
    parser.add_argument("--step", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.step:
        subprocess.run(["ip", "link", "set", "lo", "up", "multicast", "on"], check=True)
        subprocess.run(["ip", "route", "add", "224.0.0.0/4", "dev", "lo"], check=True)
        print(step_gazebo(arguments.step, arguments.scans), flush=True)
        # Gazebo's threads would keep the process alive.
        os._exit(0)
    with tempfile.TemporaryDirectory() as scratch:
        exported, mesh, scene = (Path(scratch, name) for name in ["site.ply", "site.obj", "site.sdf"])
        subprocess.run([arguments.fossor, "world", "catacomb", "--out", exported], check=True, capture_output=True)
        convert(exported, mesh)
        scene.write_text(world(mesh))
        step = [sys.executable, __file__, f"--step={scene}", f"--scans={arguments.scans}"]
        environment = os.environ | {"GZ_IP": "127.0.0.1", "HOME": scratch}
        for _ in range(arguments.turns):
            said = subprocess.check_output(["unshare", "--net", "xvfb-run", "-a", *step], env=environment, text=True)
            theirs = float(said.split()[-1])
            run = run_fossor(arguments.fossor, ["run", "catacomb"], Path(scratch, "mission"))
            ours = run.sensor_s / run.wall_s
            speeds = f"Gazebo {theirs:.2f}x real time; Fossor {ours:.1f}x ({run.outcome})"
            print(f"{speeds}: {ours / theirs:.0f} times as fast", flush=True)


if __name__ == "__main__":
    main()
