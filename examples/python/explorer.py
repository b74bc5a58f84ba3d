"""An explorer that goes to the nearest roomy spot near unknown ground, and never twice to one place.

fossor run room --use exploration=external --set exploration.command="python3 examples/python/explorer.py"
"""

import fossor
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

visited: list[NDArray[np.float64]] = []


def share_around(cells: NDArray[np.bool_], radius: int) -> NDArray[np.float64]:
    """For each cell, the share of a square around it that is set."""
    shares = np.pad(cells, radius, mode="edge").astype(np.float64)
    for axis in (0, 1):
        shares = sliding_window_view(shares, 2 * radius + 1, axis).mean(axis=-1)
    return shares


def choose(outlook: fossor.Outlook) -> NDArray[np.float64]:
    grid, reach = np.pad(outlook.occupancy, 1), round(0.4 / outlook.cell_m)
    is_roomy = share_around(grid == fossor.FREE, reach) > 0.999
    cells = np.argwhere(is_roomy & (share_around(grid == fossor.UNKNOWN, 2 * reach) > 0.05))[:, ::-1]
    spots = outlook.corner_m + (cells - 0.5) * outlook.cell_m
    for place in visited:
        spots = spots[np.linalg.norm(spots - place, axis=1) > 1]
    nearest = spots[np.argsort(np.linalg.norm(spots - outlook.map_from_base[:2, 3], axis=1))[:1]]
    visited.extend(nearest)
    return np.asarray(nearest, np.float64)


fossor.serve(exploration=choose)
