"""What the analysis of a matrix finds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.matrix.entries import Batch
from ooc_ilu.matrix.survey import Survey
from ooc_ilu.planner.costs import Costs
from ooc_ilu.planner.graph import find_hubs
from ooc_ilu.planner.layout import Layout


@dataclass(frozen=True)
class Traits:
    positive: bool  # Hermitian, with a positive diagonal
    dominant: bool  # the diagonal about outweighs the rest of a typical row
    weak_diagonal: bool  # it had to be strengthened by a matching


@dataclass(frozen=True)
class Analysis:
    layout: Layout
    traits: Traits
    graph_bytes: int  # that the ordering held
    costs: Costs | None = None  # counted along a tree, and estimated for parts
    is_taken_for_near_field: bool = False  # and has compact panels for no other reason


def is_dominant(passes: Callable[[], Iterable[Batch]], survey: Survey) -> bool:
    """Whether the diagonal dominates most rows. Hubs go last and cause no fill, so their entries do not count."""
    excess = survey.weight - tuned.DOMINANT_ROW * survey.diagonal
    if np.mean(excess <= 0) <= 0.5 and (is_hub := find_hubs(survey)).any():
        for rows, columns, values, _ in passes():
            for these, others in (rows, columns), (columns, rows):
                to_hub = is_hub[others]
                np.subtract.at(excess, these[to_hub], abs(values[to_hub].real) + abs(values[to_hub].imag))
    return bool(np.mean(excess <= 0) > 0.5)
