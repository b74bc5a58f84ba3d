"""The whole `catacomb` mission beside Gazebo, which only drives and senses, on the same mesh with the same lidar.

It needs Linux, root, and Mesa's EGL (Debian's libegl1 and libgl1-mesa-dri). Build first, and keep the machine idle:

    cargo build --release
    pip install -r benches/requirements.txt
    micromamba create -y -p DIR -c conda-forge gz-sim gz-tools
    micromamba run -p DIR "$(which python)" benches/gazebo.py

Gazebo multicasts, so all of it runs in a network namespace that has only loopback. It is timed from its first scan
to its last, with physics at Fossor's 200 Hz. Fossor is timed as a whole process.
"""

import argparse
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import open3d as o3d
from speed import run_fossor

RATE_HZ = 10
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
    return f"""<sdf version="1.9"><world name="catacomb"><gravity>0 0 0</gravity>{plugins}
<physics type="dart"><max_step_size>0.005</max_step_size><real_time_factor>0</real_time_factor></physics>
<model name="site"><static>true</static><link name="rock">
<visual name="rock"><geometry><mesh><uri>{mesh}</uri></mesh></geometry></visual></link></model>
<model name="robot"><link name="base">{LIDAR}</link>
<plugin filename="gz-sim-velocity-control-system" name="gz::sim::systems::VelocityControl">
<initial_linear>0.2 0 0</initial_linear><initial_angular>0 0 0.6</initial_angular></plugin></model></world></sdf>"""


def gazebo_speed(scene: Path, scans: int) -> float:
    """Sensor time over wall time."""
    commands = [["gz", "sim", "-s", "-r", "--headless-rendering", str(scene)], ["gz", "topic", "-e", "-t", "/lidar"]]
    server = subprocess.Popen(commands[0], stdout=sys.stderr, start_new_session=True)
    listener = subprocess.Popen(commands[1], stdout=subprocess.PIPE, start_new_session=True)
    try:
        assert listener.stdout is not None
        arrivals: list[float] = []
        hits = 0
        while len(arrivals) <= scans and (text := os.read(listener.stdout.fileno(), 1 << 20)):
            arrivals += [time.perf_counter()] * text.count(b"vertical_count")
            hits += len(re.findall(rb"ranges: \d", text)) if len(arrivals) == 1 else 0
        if hits < 0.5 * 512 * 32:
            raise SystemExit(f"Gazebo's lidar does not see the site: {hits} returns")
        return (len(arrivals) - 1) / RATE_HZ / (arrivals[-1] - arrivals[0])
    finally:
        for process in [server, listener]:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fossor", type=Path, default=Path("target/release/fossor"), help="the binary")
    parser.add_argument("--scans", type=int, default=40, help="how many of Gazebo's scans to time")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if not arguments.inside:
        os.execvp("unshare", ["unshare", "--net", sys.executable, *sys.argv, "--inside"])
    subprocess.run(["ip", "link", "set", "lo", "up", "multicast", "on"], check=True)
    subprocess.run(["ip", "route", "add", "224.0.0.0/4", "dev", "lo"], check=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ |= {"GZ_IP": "127.0.0.1", "HOME": scratch}
        exported, mesh, scene = (Path(scratch, name) for name in ["site.ply", "site.obj", "site.sdf"])
        subprocess.run([arguments.fossor, "world", "catacomb", "--out", exported], check=True, capture_output=True)
        o3d.utility.set_verbosity_level(o3d.utility.VerbosityLevel.Error)
        o3d.io.write_triangle_mesh(str(mesh), o3d.io.read_triangle_mesh(str(exported)).compute_vertex_normals())
        scene.write_text(world(mesh))
        theirs = gazebo_speed(scene, arguments.scans)
        print(f"Gazebo, driving and sensing: {theirs:.3f}x real time", flush=True)
        run = run_fossor(arguments.fossor, ["run", "catacomb"], Path(scratch, "mission"))
    ours = run.sensor_s / run.wall_s
    print(f"Fossor, the whole mission ({run.outcome}): {ours:.1f}x real time, {ours / theirs:.0f} times as fast")


if __name__ == "__main__":
    main()
