"""What a factor will hold and take, counted from its skeleton."""

from typing import NamedTuple

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Reals
from ooc_ilu.planner.supernodes import Skeleton


class Costs(NamedTuple):
    """The costs of the exact factor, which are counted, and estimates of those of a low-rank one."""

    exact_entries: float
    exact_multiplications: float
    low_rank_entries: float
    low_rank_multiplications: float
    largest_panel: float  # entries
    indices: float


def costs_of(skeleton: Skeleton, triangles: int) -> Costs:
    return costs_of_panels(skeleton.widths.astype(float), skeleton.heights.astype(float), triangles)


def costs_of_panels(w: Reals, h: Reals, triangles: int, repeats: Reals | float = 1) -> Costs:
    """The costs of panels of widths w and heights h, each of which occurs so many times."""
    entries = w * (w + triangles * h)
    multiplications = w * (w * w + triangles * h * (h / 2 + 1.5 * w))

    is_low_rank = (w >= tuned.LOW_RANK_WIDTH) & (h >= tuned.LOW_RANK_HEIGHT)
    near = np.minimum(h, tuned.LOW_RANK_NEAR_ROWS * w)
    rank = tuned.LOW_RANK_MEAN_RANK * np.sqrt(w)
    thin_entries = w * w + triangles * (near * w + (h - near) * rank)
    updating = near**2 * w / 2 + (h * h - near**2) * rank / 2
    compressing = 3 * h * w * w + tuned.LOW_RANK_BASIS_WORK * w**3
    thin_multiplications = w**3 + triangles * (updating + compressing)
    return Costs(
        float(np.sum(repeats * entries)),
        float(np.sum(repeats * multiplications)),
        float(np.sum(repeats * np.where(is_low_rank, thin_entries, entries))),
        float(np.sum(repeats * np.where(is_low_rank, thin_multiplications, multiplications))),
        float(entries.max()),
        float(np.sum(repeats * (w + triangles * (h + 1) + 1))),
    )
