"""The ground by height, and one cluster for each square metre of what stands on it."""

import fossor
import numpy as np
from numpy.typing import NDArray


def ground(scan: fossor.Scan) -> NDArray[np.bool_]:
    heights = scan.points @ scan.up
    return np.asarray(heights < np.quantile(heights, 0.05) + 0.08)


def clusters(scan: fossor.Scan) -> NDArray[np.int64]:
    _, squares = np.unique(np.floor(scan.points[:, :2]), axis=0, return_inverse=True)
    return np.where(scan.ground, 0, squares.ravel() + 1)


fossor.serve(ground=ground, clusters=clusters)
