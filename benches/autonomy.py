"""The studies of autonomy: twenty seeds of each mission, and a plot of coverage against distance.

    cargo build --release
    python benches/autonomy.py --out out/study              # all, which takes about three hours on two cores
    python benches/autonomy.py --out out/study survey campus

Runs that the folder holds already are not repeated.
"""

import argparse
import csv
import statistics
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

Row = dict[str, str]

# For each study: the scene with its options, and the metrics to show.
STUDIES: dict[str, tuple[str, list[str]]] = {
    "tour": ("catacomb", ["coverage", "path_m", "shortest_walk_m", "ate_m", "false_loops"]),
    "frontier": ("catacomb --use exploration=frontier --use homing=planned", ["coverage", "path_m", "ate_m"]),
    "predictive": ("catacomb --use exploration=predictive", ["coverage", "path_m", "ate_m"]),
    "next-best-view": ("catacomb --use exploration=next-best-view --use volume=voxels", ["coverage", "path_m"]),
    "rgbd": ("catacomb-rgbd", ["coverage", "path_m", "ate_m"]),
    "broken-map": ("broken-map", ["inconsistent_scans"]),
    "broken-map-planned": ("broken-map --use homing=planned", []),
    "low-battery": ("low-battery", ["battery_left"]),
    "roof-fall": ("roof-fall", ["path_m"]),
    "survey": ("survey", ["surface_seen"]),
    "campus": ("campus", ["goal_error_m", "plan_radius_m"]),
}
EXPLORERS = ["tour", "frontier", "predictive", "next-best-view"]


def rows_of(fossor: Path, folder: Path, arguments: list[str], seeds: str) -> list[Row]:
    command = [str(fossor), "sweep", *arguments, "--seeds", seeds, "--out", str(folder)]
    # Status 1 only says that some seed missed the scene's expectations.
    if subprocess.run(command, stdout=subprocess.DEVNULL, check=False).returncode > 1:
        raise SystemExit(f"{' '.join(command)} failed")
    with (folder / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def summary(rows: list[Row], metrics: list[str]) -> str:
    home = sum(row["outcome"] == "home" and float(row["home_error_m"]) <= 0.5 for row in rows)
    collided = sum(float(row["collisions"] or 0) > 0 for row in rows)
    passed = sum(row["passed"] == "true" for row in rows)
    parts = [f"of {len(rows)}: {home} truly home, {collided} collided, {passed} passed"]
    for metric in metrics:
        values = [float(row[metric]) for row in rows if row.get(metric)]
        parts.append(f"{metric} {min(values):.3f} to {max(values):.3f}, mean {statistics.mean(values):.3f}")
    return "\n    ".join(parts)


def plot(out: Path) -> None:
    """Draws the mean of each explorer's runs, and the band between their least and most."""
    plt.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "fossor"}
    figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
    for name in EXPLORERS:
        runs = [np.genfromtxt(file, delimiter=",", names=True) for file in sorted(out.glob(f"{name}/*/series.csv"))]
        if runs:
            metres = np.arange(0, np.mean([run["distance_m"][-1] for run in runs]), 5.0)
            curves = np.array([np.interp(metres, run["distance_m"], run["coverage"]) for run in runs])
            (line,) = axes.plot(metres, curves.mean(axis=0), label=f"{name} ({len(runs)} seeds)")
            axes.fill_between(metres, curves.min(axis=0), curves.max(axis=0), color=line.get_color(), alpha=0.12)
    axes.set(xlabel="Distance driven, up to the mean length of a mission (m)", ylabel="Coverage", ylim=(0, 1.02))
    axes.legend(loc="lower right")
    figure.savefig(out / "coverage.svg", metadata={"Date": None, "Creator": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", help=f"only these of: {', '.join(STUDIES)}")
    parser.add_argument("--out", type=Path, required=True, help="the folder for every run, and coverage.svg")
    parser.add_argument("--seeds", default="1..21", help="as `fossor sweep` takes them")
    parser.add_argument("--fossor", type=Path, default=Path("target/release/fossor"), help="the binary")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"there is no study called {', '.join(sorted(unknown))}")
    names = arguments.studies or list(STUDIES)
    for name in names:
        scene, metrics = STUDIES[name]
        rows = rows_of(arguments.fossor, arguments.out / name, scene.split(), arguments.seeds)
        print(name, summary(rows, metrics), flush=True)
    if set(names) & set(EXPLORERS):
        plot(arguments.out)


if __name__ == "__main__":
    main()
