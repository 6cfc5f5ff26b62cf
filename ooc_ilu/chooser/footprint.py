"""The size of a factor and the peak memory of making it, predicted from its first part."""

from typing import NamedTuple

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.chooser.candidate import Candidate
from ooc_ilu.chooser.outset import Outset
from ooc_ilu.errors import BreakdownError
from ooc_ilu.factorization.archive import useful_cache
from ooc_ilu.factorization.sample import Sampler
from ooc_ilu.kernels.front import Front, Overflow
from ooc_ilu.planner.budget import LEVEL_BYTES, MIB
from ooc_ilu.planner.layout import Layout, PanelKind
from ooc_ilu.planner.options import Options
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.planner.staged import OnDisk
from ooc_ilu.store.plan import BYTES_PER_UNKNOWN, Settings


class Footprint(NamedTuple):
    disk_bytes: int
    largest_panel: int


def panels_needed(layout: Layout) -> list[range]:
    """The first part, and then single panels spread over the rest."""
    if layout.panel_kind is PanelKind.PARTS:
        return []
    count = len(layout.subtree_starts)
    unknowns = max(tuned.LEAST_FIRST_PART, layout.n // tuned.FIRST_PART_SHARE)
    first = min(-(-count * unknowns // layout.n), count)
    spread = np.unique(np.linspace(first, count - 1, tuned.SPREAD_PANELS).astype(int)).tolist() if first < count else []
    return [range(first), *(range(panel, panel + 1) for panel in spread)]


def in_small_levels(layout: Layout, settings: Settings, nbytes: float, options: Options) -> Layout:
    """The layout, with its levels cut further if a factor of so many bytes would fill them beyond their planned size.

    In the inverse form, and between two tolerances, the levels shape the factor. They then stay as they are.
    """
    pieces = round(nbytes / (len(layout.levels) * LEVEL_BYTES))
    is_free = options.blocks is None and settings.form == "schur" and settings.tau1 == settings.tau2
    return layout.with_levels_cut(pieces) if pieces > 1 and is_free and not settings.coarse else layout


def factor_size(outset: Outset, candidate: Candidate) -> Footprint:
    settings = candidate.settings
    if outset.layout.panel_kind is PanelKind.COMPACT:
        return _from_first_part(outset.sampler, settings)
    nbytes = BYTES_PER_UNKNOWN * outset.layout.n + candidate.forecast.nbytes
    costs = outset.analysis.costs
    if costs is None or settings.dropping in ("rows", "all fill"):
        return Footprint(int(nbytes), MIB)
    return Footprint(int(nbytes + 4 * costs.indices), int(costs.largest_panel * np.dtype(settings.dtype).itemsize))


def _from_first_part(sampler: Sampler, settings: Settings) -> Footprint:
    """Factor the first part, and suppose that the rest fills in by the same ratio."""
    layout = sampler.matrix.layout
    first, *spread = panels_needed(layout)
    planned = [range(level.start, min(level.stop, first.stop)) for level in layout.levels if level.start < first.stop]
    try:
        factored = sampler.run(settings, planned, layout.n)
    except BreakdownError:
        factored = None
    unfilled = _unfilled(sampler.matrix, settings, first)
    in_a_panel = sum(_unfilled(sampler.matrix, settings, panels) for panels in spread) / max(len(spread), 1)
    whole_over_first = 1 + in_a_panel * (len(layout.subtree_starts) - len(first)) / unfilled
    made = 2 * unfilled * np.dtype(settings.dtype).itemsize
    largest = MIB
    if factored is not None:
        made = sum(level.disk_bytes for level in factored.levels)
        largest = max((extent.widened_bytes for level in factored.levels for extent in level.extents), default=MIB)
    return Footprint(int(BYTES_PER_UNKNOWN * layout.n + made * whole_over_first), largest)


def scratch_bytes(outset: Outset, settings: Settings) -> int:
    """A coarse level has a further copy of the matrix, and about as much in its prolongation and its coarse matrix."""
    problem = outset.problem
    triangles = outset.layout.triangles
    copy = triangles * problem.entries * (4 + problem.budget.itemsize(double=True))
    return problem.scratch_bytes(triangles) + (2 * copy if settings.coarse else 0)


def peak_memory(outset: Outset, settings: Settings, footprint: Footprint, threads: int) -> int:
    """What the phases typically use of their shares. The constants are fitted to the runs of bench/cap.py."""
    budget = outset.problem.budget
    layout = outset.layout
    shares = settings.shares(budget, layout.triangles, threads)
    if shares is None:
        return budget.total
    if settings.coarse:  # it keeps as much of the matrix in memory as the cap allows
        least = budget.least_to_coarsen(1)
        return min(least + 24 * layout.triangles * budget.entries, least + (budget.total - least) * 3 // 4)
    is_staged = isinstance(outset.sampler.matrix, OnDisk)
    entry = 8 + budget.value_size

    batch = min(budget.batch(), budget.entries) * (3 * entry if is_staged else 8)
    reading = 90 * layout.n + batch + outset.analysis.graph_bytes * 3 // 4

    groups = min(7 * budget.group(), 2 * budget.entries) * layout.triangles * entry if is_staged else 0
    cache = min(useful_cache(footprint.largest_panel), shares.cache)
    panels = min(cache + shares.window, footprint.disk_bytes)
    workers = shares.threads * (3 * footprint.largest_panel + 8 * layout.n)
    factoring = 50 * layout.n + groups + panels * 5 // 4 + workers
    return min(6 * MIB + budget.held + max(reading, factoring), budget.total)


def _unfilled(matrix: OrderedMatrix, settings: Settings, panels: range) -> int:
    """The entries that these panels would have with no fill and no dropping."""
    layout = matrix.layout
    total = 0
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
