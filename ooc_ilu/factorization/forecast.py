"""The size of a factor and the peak memory of making it, predicted from its first part."""

from typing import NamedTuple

import numpy as np

from ooc_ilu.errors import BreakdownError
from ooc_ilu.factorization.archive import useful_cache
from ooc_ilu.factorization.sample import Sampler
from ooc_ilu.factorization.tuning import Choice
from ooc_ilu.kernels.front import Front, Overflow
from ooc_ilu.planner.budget import MIB
from ooc_ilu.planner.costs import Costs
from ooc_ilu.planner.layout import Layout
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.planner.problem import Problem
from ooc_ilu.planner.staged import OnDisk
from ooc_ilu.store.plan import Settings

_FIRST_PART = 10_000  # unknowns, or a 16th of them if that is more
_SPREAD = 200  # panels


class Expected(NamedTuple):
    disk_bytes: int
    largest_panel: int


def panels_needed(layout: Layout) -> list[range]:
    """The first part, and then single panels spread over the rest."""
    count = len(layout.subtree_starts)
    first = min(-(-count * max(_FIRST_PART, layout.n // 16) // layout.n), count)
    spread = np.unique(np.linspace(first, count - 1, _SPREAD).astype(int)).tolist() if first < count else []
    return [range(first), *(range(panel, panel + 1) for panel in spread)]


def factor_size(sampler: Sampler, choice: Choice, costs: Costs | None) -> Expected:
    layout, itemsize = sampler.matrix.layout, np.dtype(choice.settings.dtype).itemsize
    if layout.narrow_starts is None:
        return _from_first_part(sampler, choice.settings)
    nbytes = choice.nbytes or sampler.budget.entries * itemsize
    if costs and choice.settings.dropping != "rows":
        return Expected(int(24 * layout.n + nbytes + 4 * costs.indices), int(costs.largest_panel * itemsize))
    return Expected(int(24 * layout.n + nbytes), MIB)


def _from_first_part(sampler: Sampler, settings: Settings) -> Expected:
    """Factor the first part, and suppose that the rest fills in by the same ratio."""
    layout, itemsize = sampler.matrix.layout, np.dtype(settings.dtype).itemsize
    first, *spread = panels_needed(layout)
    planned = [range(level.start, min(level.stop, first.stop)) for level in layout.levels if level.start < first.stop]
    try:
        outcome = sampler.run(settings, planned, layout.n)
    except BreakdownError:
        outcome = None
    unfilled = itemsize * _unfilled(sampler.matrix, settings, first)
    made = sum(level.disk_bytes for level in outcome.levels) if outcome else 2 * unfilled
    rest = itemsize * sum(_unfilled(sampler.matrix, settings, panels) for panels in spread) / max(len(spread), 1)
    rest *= len(layout.subtree_starts) - len(first)
    extents = [extent.widened_bytes for level in outcome.levels for extent in level.extents] if outcome else []
    return Expected(int(24 * layout.n + made * (1 + rest / unfilled)), max(extents, default=MIB))


def peak_memory(problem: Problem, matrix: OrderedMatrix, settings: Settings, expected: Expected, threads: int) -> int:
    """What the phases typically use of their shares. The constants are fitted to the runs of bench/cap.py."""
    budget, layout, staged = problem.budget, matrix.layout, isinstance(matrix, OnDisk)
    entry = 8 + budget.value_size
    batch = min(budget.batch(), budget.entries) * (3 * entry if staged else 8)
    reading = budget.held + 90 * layout.n + batch + (problem.graph_bytes or budget.graph(problem.options)) * 3 // 4
    shares = settings.shares(budget, layout.triangles, threads)
    if shares is None:
        return budget.total
    groups = min(7 * budget.group(), 2 * budget.entries) * layout.triangles * entry * staged
    panels = min(min(useful_cache(expected.largest_panel), shares.cache) + shares.window, expected.disk_bytes)
    workers = shares.threads * (3 * expected.largest_panel + 8 * layout.n)
    factoring = budget.held + 50 * layout.n + groups + panels * 5 // 4 + workers
    return min(6 * MIB + max(reading, factoring), budget.total)


def _unfilled(matrix: OrderedMatrix, settings: Settings, panels: range) -> int:
    """The entries that these panels would have with no fill and no dropping."""
    layout, total = matrix.layout, 0
    front = Front(layout.n, np.dtype(settings.dtype), settings.front, np.zeros(layout.n, bool))
    for panel in panels:
        span = layout.span(range(panel, panel + 1))
        columns = np.arange(span.start, span.stop, dtype=np.int32)
        for triangle in range(layout.triangles if span else 0):
            try:
                front.open(len(span), span.stop, layout.n, columns)
                for lines, numbers, part in matrix.lines(columns, triangle):
                    front.load(lines, numbers, columns[part], part.start)
            except Overflow:
                pass  # then what fits is the estimate
            total += front.count * len(span)
    return max(total, 1)
