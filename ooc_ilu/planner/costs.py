"""What a factor will hold and take, counted from its skeleton."""

from typing import NamedTuple

import numpy as np

from ooc_ilu.planner.supernodes import Skeleton

GRADED_WIDTH, GRADED_HEIGHT = 48, 600  # a smaller panel gains nothing from low rank
_NEAR_ROWS = 4  # times the width: about so many rows of a graded panel are kept in full
_MEAN_RANK = 2.0  # times the root of the width: that of its other rows


class Costs(NamedTuple):
    """Those of the exact factor are counted. Those of the graded one are estimates."""

    exact_entries: float
    exact_multiplications: float
    graded_entries: float
    graded_multiplications: float
    largest_panel: float  # entries
    indices: float


def costs_of(skeleton: Skeleton, triangles: int) -> Costs:
    w, h = skeleton.widths.astype(float), skeleton.heights.astype(float)
    entries, multiplications = w * (w + triangles * h), w * (w * w + triangles * h * (h / 2 + 1.5 * w))
    graded = (w >= GRADED_WIDTH) & (h >= GRADED_HEIGHT)
    near, rank = np.minimum(h, _NEAR_ROWS * w), _MEAN_RANK * np.sqrt(w)
    thin_entries = w * w + triangles * (near * w + (h - near) * rank)
    thin_multiplications = w**3 + triangles * (
        near**2 * w / 2 + (h * h - near**2) * rank / 2 + 3 * h * w * w + 50 * w**3
    )
    return Costs(
        float(entries.sum()),
        float(multiplications.sum()),
        float(np.where(graded, thin_entries, entries).sum()),
        float(np.where(graded, thin_multiplications, multiplications).sum()),
        float(entries.max()),
        float((w + triangles * (h + 1) + 1).sum()),
    )
