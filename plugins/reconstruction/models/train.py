"""Trains figures.onnx: a small encoder-decoder that finds the simulator's people in colour images.

    cargo build --release
    pip install torch onnx mcap numpy
    python plugins/reconstruction/models/train.py

It renders rooms of random materials, furniture and people, and holds a tenth of them out.
"""

import argparse
import random
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import torch
from mcap.reader import make_reader
from numpy.typing import NDArray
from torch import nn
from torch.nn import functional

WIDTH, HEIGHT = 160, 120
PERSON_CLASSES = [30, 254]
MATERIALS = "Tuff Limestone Fresco Plaster Wood Brick Concrete Cardboard Fabric Metal Plastic Print".split()
SHAPES = "Box Box Cylinder Cylinder Sphere Cone Table Chair Shelf".split()


def scene_text(seed: int) -> str:
    """A camera that wanders along one side of a room, and looks into it. Shirts and things have any colour."""
    draw = random.Random(seed)

    def spot(least_x: float = -2.2, most_x: float = 3.6, height: float = 0) -> str:
        return f"({draw.uniform(least_x, most_x):.2f}, {draw.uniform(-3.5, 3.5):.2f}, {height:.2f})"

    def look() -> str:
        return f"material: {draw.choice(MATERIALS)}" + draw.choice(["", f", color: {color()}"])

    def color() -> str:
        return str(tuple(draw.randint(25, 230) for _ in range(3)))

    things = [f"(shape: Room, size_m: (8.4, 8.4, 3), {look()})"]
    for _ in range(12):
        size = f"({draw.uniform(0.1, 1):.2f}, {draw.uniform(0.1, 1):.2f}, {draw.uniform(0.3, 1.9):.2f})"
        things.append(f"(shape: {draw.choice(SHAPES)}, size_m: {size}, at_m: {spot()}, jitter_deg: 180, {look()})")
    for _ in range(7):
        walk = draw.choice(["jitter_deg: 180", f"path_m: [{spot()}]", f"path_m: [{spot()}]"])
        clothes = draw.choice(["jitter_color: 0.5", f"color: {color()}", f"color: {color()}"])
        things.append(f"(shape: Person, at_m: {spot()}, jitter_size: 0.12, {walk}, {clothes})")
    poses = [
        f"(at_m: {spot(-4, -3.1, draw.uniform(0.5, 1.8))}, yaw_deg: {draw.uniform(-45, 45):.0f}, "
        f"pitch_deg: {draw.uniform(-5, 25):.0f}, roll_deg: {draw.uniform(-8, 8):.0f})"
        for _ in range(8)
    ]
    camera = f"Camera(size: ({2 * WIDTH}, {2 * HEIGHT}), rate_hz: 1, labels: Objects)"
    return f"""Scene(version: 1, seed: {seed}, pipeline: "none", max_time_s: 12, source: Simulated(
        world: Composed(light: {draw.uniform(0.4, 1.4):.2f}, things: [{", ".join(things)}]),
        robot: Robot(version: 1, body: Rig, sensors: [Sensor(name: "camera", model: {camera})]),
        motion: Waypoints(speed_m_s: 1.5, turn_deg_s: 70, path: [{", ".join(poses)}]),
    ))"""


def render(fossor: Path, seed: int) -> list[NDArray[np.uint8]]:
    """Frames of four channels: red, green, blue, and how much of each pixel is a person."""
    with tempfile.TemporaryDirectory() as scratch:
        scene, recording = Path(scratch, "scene.ron"), Path(scratch, "scene.mcap")
        scene.write_text(scene_text(seed))
        subprocess.run([fossor, "run", scene, "--record", recording, "--out", scratch], capture_output=True, check=True)
        with recording.open("rb") as file:
            messages = [(channel.topic, message.data) for _, channel, message in make_reader(file).iter_messages()]
    # An Image message ends with its pixels.
    count = 4 * WIDTH * HEIGHT
    colors = [np.frombuffer(data[-3 * count :], np.uint8) for topic, data in messages if topic == "/camera"]
    labels = [np.frombuffer(data[-4 * count :], np.uint32) for topic, data in messages if topic == "/camera/labels"]
    frames = []
    for color, label in zip(colors, labels, strict=True):
        pixels = np.column_stack([color.reshape(-1, 3), 255 * np.isin(label & 0xFFFF, PERSON_CLASSES)])
        frames.append(pixels.reshape(HEIGHT, 2, WIDTH, 2, 4).mean(axis=(1, 3)).transpose(2, 0, 1).astype(np.uint8))
    return frames


def layer(inputs: int, outputs: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, 3, stride, dilation, dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU())


class Figures(nn.Module):  # type: ignore[misc, unused-ignore]
    """Three halvings with a wide view at the bottom, and back up to half the size."""

    def __init__(self) -> None:
        super().__init__()
        self.half_size = layer(3, 16, 2)
        self.quarter = nn.Sequential(layer(16, 24, 2), layer(24, 24))
        self.eighth = layer(24, 32, 2)
        self.context = nn.ModuleList(layer(32, 32, dilation=dilation) for dilation in [1, 2, 4, 2])
        self.narrow = nn.Conv2d(32, 24, 1)
        self.up = layer(24, 16)
        self.head = nn.Sequential(nn.Conv2d(16, 16, 1), nn.ReLU(), nn.Conv2d(16, 1, 1))

    def forward(self, image: torch.Tensor) -> torch.Tensor:
        half = self.half_size(4 * image - 2)
        quarter = self.quarter(half)
        eighth = self.eighth(quarter)
        for block in self.context:
            eighth = eighth + block(eighth)
        quarter = self.up(quarter + functional.interpolate(self.narrow(eighth), scale_factor=2))
        return self.head(half + functional.interpolate(quarter, scale_factor=2))


def split(frames: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The images, and their masks at the network's half size."""
    frames = frames.float() / 255
    return frames[:, :3].contiguous(memory_format=torch.channels_last), functional.avg_pool2d(frames[:, 3:], 2)


def fit(frames: torch.Tensor, steps: int) -> nn.Module:
    network = Figures().to(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps, pct_start=0.1)
    for step in range(steps):
        batch = frames[torch.randint(len(frames), (12,))]
        images, masks = split(batch.flip(3) if step % 2 else batch)
        gains = torch.exp(0.15 * torch.randn(12, 1, 1, 1) + 0.04 * torch.randn(12, 3, 1, 1))
        logits = network((images * gains).clamp(0, 1))
        dice = 1 - 2 * (logits.sigmoid() * masks).sum() / (logits.sigmoid().sum() + masks.sum() + 1)
        optimiser.zero_grad()
        (functional.binary_cross_entropy_with_logits(logits, masks) + 0.5 * dice).backward()
        optimiser.step()
        schedule.step()
    return nn.Sequential(network, nn.Sigmoid()).eval()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fossor", type=Path, default=Path("target/release/fossor"), help="the binary")
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("figures.onnx"))
    parser.add_argument("--rooms", type=int, default=400)
    parser.add_argument("--steps", type=int, default=7000)
    arguments = parser.parse_args()
    torch.manual_seed(1)
    torch.set_num_threads(1)
    rooms = [render(arguments.fossor, 1001 + room) for room in range(arguments.rooms)]
    tenth = len(rooms) // 10
    held_out, taught = (torch.from_numpy(np.stack(sum(part, []))) for part in [rooms[:tenth], rooms[tenth:]])
    network = fit(taught, arguments.steps)
    with torch.no_grad():
        images, masks = split(held_out)
        found, truth = network(images) > 0.5, masks > 0.5
    print(f"IoU in {tenth} rooms that were held out: {(found & truth).sum() / (found | truth).sum():.3f}")
    example = (torch.zeros(1, 3, HEIGHT, WIDTH),)
    names = {"input_names": ["image"], "output_names": ["person"]}
    torch.onnx.export(network, example, arguments.out, opset_version=13, dynamo=False, **names)


if __name__ == "__main__":
    main()
