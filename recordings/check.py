"""Checks Fossor's bags against independent readers and writers. Usage: check.py PATH/TO/fossor

`mcap` and `rosbags` must decode every message that Fossor writes, and Fossor must read the same
points from every kind of bag that `rosbags` can write.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from mcap.reader import make_reader
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

STANDARD = get_typestore(Stores.ROS2_HUMBLE)
TYPES: dict[str, Any] = STANDARD.types
OUR_OWN = "fossor_msgs/"
Logged = tuple[str, str, int, bytes]


def fossor(*arguments: str | Path) -> str:
    """Runs the binary under test, and returns its output."""
    ran = subprocess.run([sys.argv[1], *arguments], capture_output=True, text=True, check=False)
    assert ran.returncode == 0, f"{arguments}: {ran.stderr}"
    return ran.stdout


def counts(recording: Path) -> dict[str, int]:
    """The number of messages of each topic, as Fossor lists them."""
    return {stream["name"]: stream["count"] for stream in json.loads(fossor("info", recording, "--json"))["streams"]}


def decode_all(path: Path) -> list[Logged]:
    """Decodes every message by ROS 2's own definitions, and again by the schemas in the file."""
    messages = []
    with path.open("rb") as file:
        for schema, channel, message in make_reader(file, validate_crcs=True).iter_messages():
            assert schema is not None
            if not schema.name.startswith(OUR_OWN):
                decoded = STANDARD.deserialize_cdr(message.data, schema.name)
                assert bytes(STANDARD.serialize_cdr(decoded, schema.name)) == message.data, channel.topic
            messages.append((channel.topic, schema.name, message.log_time, message.data))
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)
            if not connection.msgtype.startswith(OUR_OWN):
                assert reader.typestore.fielddefs[connection.msgtype][1] == STANDARD.fielddefs[connection.msgtype][1]
    assert Counter(topic for topic, *_ in messages) == counts(path)
    print(f"{path.name}: {len(messages)} messages of {len({kind for _, kind, *_ in messages})} types decode")
    return messages


def write_ros1(path: Path, messages: list[Logged], compression: str) -> None:
    """Writes a ROS 1 bag."""
    writer, store = rosbag1.Writer(path), get_typestore(Stores.ROS1_NOETIC)
    store.register({name: STANDARD.fielddefs[name] for name in ["tf2_msgs/msg/TFMessage"]})
    if compression != "plain":
        writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    with writer:
        topics = {topic: kind for topic, kind, *_ in messages}
        connections = {topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in topics.items()}
        for topic, kind, time, data in messages:
            writer.write(connections[topic], time, STANDARD.cdr_to_ros1(data, kind))


def write_ros2(path: Path, messages: list[Logged], storage: str = "SQLITE3", compression: str = "NONE") -> None:
    """Writes a ROS 2 bag."""
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        topics = {topic: kind for topic, kind, *_ in messages}
        connections = {topic: writer.add_connection(topic, kind, typestore=STANDARD) for topic, kind in topics.items()}
        for topic, _, time, data in messages:
            writer.write(connections[topic], time, data)


def other_sensors() -> list[Logged]:
    """One message of each type that the simulator does not send."""

    def logged(topic: str, kind: str, *fields: object) -> Logged:
        header = TYPES["std_msgs/msg/Header"](TYPES["builtin_interfaces/msg/Time"](9, 0), "eye")
        name = f"sensor_msgs/msg/{kind}"
        return topic, name, 9 * 10**9, bytes(STANDARD.serialize_cdr(TYPES[name](header, *fields), name))

    region = TYPES["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False)
    matrices = np.zeros(5), np.array([5.0, 0, 1, 0, 5, 1, 0, 0, 1]), np.zeros(9), np.zeros(12)
    rays = np.ones(3, np.float32)
    return [
        logged("/eye/depth/camera_info", "CameraInfo", 1, 2, "plumb_bob", *matrices, 0, 0, region),
        logged("/eye/depth/image", "Image", 1, 2, "16UC1", 0, 4, np.full(4, 5, np.uint8)),
        logged("/eye/rgb/image", "Image", 1, 2, "bgr8", 0, 6, np.arange(6, dtype=np.uint8)),
        logged("/scan", "LaserScan", 0.0, 1.0, 0.5, 0.0, 0.0, 0.1, 9.0, rays, rays),
        logged("/fix", "NavSatFix", TYPES["sensor_msgs/msg/NavSatStatus"](0, 1), 41.9, 12.5, 20.0, np.zeros(9), 0),
    ]


def scans(recording: Path) -> list[bytes]:
    """The files that Fossor exports."""
    with tempfile.TemporaryDirectory() as folder:
        fossor("export", recording, "--out", folder)
        return [path.read_bytes() for path in sorted(Path(folder).glob("*.ply"))]


def main(folder: Path) -> None:
    """Runs every check in a scratch folder."""
    mission = folder / "mission.mcap"
    fossor("run", Path(__file__).with_name("room.ron"), "--record", mission, "--out", folder / "out")
    messages = decode_all(mission)
    decode_all(Path(__file__).with_name("room.mcap"))
    for scene in ["survey", "tags", "crowd"]:
        # Their expectations are for whole runs.
        text = Path(__file__).parents[1].joinpath("scenes", f"{scene}.ron").read_text()
        short = folder / f"{scene}.ron"
        short.write_text("".join(line for line in text.splitlines(keepends=True) if "expect:" not in line))
        fossor("run", short, "--set", "max_time_s=0.6", "--record", short.with_suffix(".mcap"), "--out", folder / "out")
        decode_all(short.with_suffix(".mcap"))
    write_ros2(folder / "others", other_sensors())
    fossor("replay", folder / "others", "--pipeline", "none", "--record", folder / "others.mcap", "--out", folder)
    assert len(decode_all(folder / "others.mcap")) == 7

    bags = folder / "bags"
    bags.mkdir()
    for compression in ["plain", "LZ4", "BZ2"]:
        write_ros1(bags / f"{compression}.bag", messages, compression)
    for storage in ["SQLITE3", "MCAP"]:
        for mode in ["NONE", "FILE", "MESSAGE"]:
            write_ros2(bags / f"{storage}-{mode}", messages, storage, mode)
    wanted = counts(mission), scans(mission)
    for bag in sorted(bags.iterdir()):
        assert (counts(bag), scans(bag)) == wanted, bag.name
        print(f"{bag.name}: the same {len(wanted[1])} scans")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
