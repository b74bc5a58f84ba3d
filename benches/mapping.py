"""`fossor optimize` beside GTSAM on three public pose graphs, clean and with false loops.

Usage: FOSSOR_DATA=... python benches/mapping.py [--fossor PATH] [--seeds N]

Both read the files as GTSAM does, and are judged by its cost. GTSAM is timed from its start values
to its optimum, and Fossor both so and as a whole process, with reading and writing.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import gtsam
import numpy as np
from numpy.typing import NDArray

GRAPHS = {"intel": False, "parking-garage": True, "sphere2500": True}
REPEATS = 5


def optimize(fossor: str, graph: Path, out: Path, *options: str) -> dict[str, Any]:
    started = time.perf_counter()
    command = [fossor, "optimize", str(graph), "--out", str(out), "--gtsam", "--json", *options]
    figures: dict[str, Any] = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return figures | {"wall_s": time.perf_counter() - started}


def gtsam_optimum(path: Path, is_3d: bool) -> tuple[float, float]:
    """The cost, and the seconds that it took."""
    graph, values = gtsam.readG2o(str(path), is_3d)
    started = time.perf_counter()
    if is_3d:
        graph.add(gtsam.PriorFactorPose3(0, values.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-3)))
        values = gtsam.InitializePose3.initialize(graph)
    else:
        graph.add(gtsam.PriorFactorPose2(0, values.atPose2(0), gtsam.noiseModel.Isotropic.Sigma(3, 1e-3)))
    result = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    seconds = time.perf_counter() - started
    return graph.error(result), seconds


def positions(path: Path, is_3d: bool) -> NDArray[np.float64]:
    rows = (line.split() for line in path.read_text().splitlines() if line.startswith("VERTEX"))
    return np.array([row[2 : 5 if is_3d else 4] for row in rows], dtype=np.float64)


def spoiled(path: Path, is_3d: bool, seed: int) -> tuple[str, int]:
    """The graph with false loops for a tenth of its edges, each weighted as a random true edge, and their number.

    With an odd seed they claim that two poses are about the same, and with an even one any motion.
    """
    lines, random = path.read_text().splitlines(), np.random.default_rng(seed)
    edges = [line.split() for line in lines if line.startswith("EDGE")]
    poses, (metres, radians) = len(lines) - len(edges), (0.3, 0.1) if seed % 2 else (5.0, 2.0)
    while len(lines) < poses + len(edges) + len(edges) // 10:
        a, b = sorted(random.integers(poses, size=2))
        like = edges[random.integers(len(edges))]
        if is_3d:
            turn = gtsam.Rot3.Expmap(random.normal(0, radians, 3)).toQuaternion()
            motion = [*random.normal(0, metres, 3), turn.x(), turn.y(), turn.z(), turn.w()]
        else:
            motion = [*random.normal(0, metres, 2), random.normal(0, radians)]
        if b > a + 1:
            lines.append(" ".join(map(str, [like[0], a, b, *motion, *like[3 + len(motion) :]])))
    return "\n".join(lines) + "\n", len(edges) // 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fossor", default="target/release/fossor")
    parser.add_argument("--seeds", type=int, default=4)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        clean, bad, repaired = (Path(scratch, name) for name in ("clean.g2o", "bad.g2o", "repaired.g2o"))
        for name, is_3d in GRAPHS.items():
            path = Path(os.environ["FOSSOR_DATA"], "pose-graphs", f"{name}.g2o")
            ours = [optimize(arguments.fossor, path, clean) for _ in range(REPEATS)]
            peer_cost, peer_s = min((gtsam_optimum(path, is_3d) for _ in range(REPEATS)), key=lambda run: run[1])
            graph, values = gtsam.readG2o(str(clean), is_3d)
            solve_s, wall_s = (min(run[key] for run in ours) for key in ("solve_s", "wall_s"))
            print(
                f"{name}: cost {graph.error(values):.4f}, {graph.error(values) / peer_cost:.5f} of GTSAM's; "
                f"{1e3 * solve_s:.0f} ms ({1e3 * wall_s:.0f} ms as a process), GTSAM {1e3 * peer_s:.0f} ms"
            )
            for seed in range(1, arguments.seeds + 1):
                text, count = spoiled(path, is_3d, seed)
                bad.write_text(text)
                figures = optimize(arguments.fossor, bad, repaired, "--robust")
                offsets = positions(repaired, is_3d) - positions(clean, is_3d)
                error_m = np.sqrt((offsets**2).sum(axis=1).mean())
                print(
                    f"  seed {seed}: {figures['rejected']} edges rejected, of {count} false; "
                    f"{error_m:.4f} m from the clean optimum; {figures['wall_s']:.2f} s"
                )


if __name__ == "__main__":
    main()
