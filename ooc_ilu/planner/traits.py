"""What the analysis of a matrix finds."""

from dataclasses import dataclass

from ooc_ilu.planner.costs import Costs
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
