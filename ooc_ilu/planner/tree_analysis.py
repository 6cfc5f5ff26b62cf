"""The analysis of a sparse matrix along its elimination tree: its exact factor is known before any arithmetic."""

import math
from dataclasses import replace

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices
from ooc_ilu.matrix.survey import Survey, Symmetry
from ooc_ilu.planner import ordering
from ooc_ilu.planner.analysis import lay_out
from ooc_ilu.planner.budget import Budget
from ooc_ilu.planner.costs import Costs, costs_of
from ooc_ilu.planner.dissection import NoSmallSeparator
from ooc_ilu.planner.graph import find_hubs
from ooc_ilu.planner.layout import Layout
from ooc_ilu.planner.options import Options
from ooc_ilu.planner.pattern import Pattern
from ooc_ilu.planner.scaling import Scaling
from ooc_ilu.planner.supernodes import Skeleton, after_partners, skeleton_of
from ooc_ilu.runtime.memory import release_freed


def analyse_tree(
    pattern: Pattern,
    survey: Survey,
    scaling: Scaling,
    symmetry: Symmetry,
    budget: Budget,
    options: Options,
    threads: int,
    dominant: bool,
) -> tuple[Layout, Costs | None]:
    """The layout, and its costs if an exact factor is within reach."""
    is_hub = np.zeros(len(pattern.weights), bool)
    is_hub[pattern.vertex_of[find_hubs(survey, scaling.column_of)]] = True
    try:
        order = pattern.dissected(is_hub, threads, _largest_separator(options, dominant))
    except NoSmallSeparator:
        return _by_degree(pattern, scaling, symmetry, options.blocks or budget.levels(width=1)), None
    release_freed()
    if scaling.partner is not None and scaling.is_weak is not None:
        order = after_partners(order, pattern, scaling.partner, scaling.is_weak)

    triangles = 2 if symmetry == "general" else 1
    itemsize = budget.itemsize(False)
    widest = budget.n // (options.blocks or 1)
    skeleton = skeleton_of(pattern, order, widest, budget.front(triangles) * 7 // (8 * itemsize), scaling.partner)
    costs = costs_of(skeleton, triangles)
    entries = skeleton.entries(triangles)

    levels = options.blocks or _levels(costs.exact_entries * itemsize, budget)
    in_a_level = int(costs.exact_entries) // levels
    bundle = min(
        tuned.BUNDLE_ENTRIES, budget.front(triangles) // (8 * itemsize), in_a_level if levels == 1 else in_a_level // 8
    )
    jobs = skeleton.jobs(triangles, bundle)
    if len(jobs) <= levels:
        jobs = np.arange(len(entries) + 1, dtype=np.int32)
    return _layout("multilevel", skeleton, jobs, entries, levels, scaling, symmetry), costs


def _largest_separator(options: Options, dominant: bool) -> float:
    if options.tau1 is not None and options.tau1 < tuned.NEARLY_EXACT_TAU:
        return math.inf
    return tuned.DOMINANT_SEPARATOR if dominant else tuned.WEAK_SEPARATOR


def _levels(nbytes: float, budget: Budget) -> int:
    """As many as the cap asks for; and several in any case, so that two threads can apply the factor in halves."""
    several = min(int(nbytes // tuned.LEAST_LEVEL_BYTES), tuned.SEVERAL_LEVELS)
    return max(math.ceil(nbytes / budget.level_bytes()), several)


def _by_degree(pattern: Pattern, scaling: Scaling, symmetry: Symmetry, levels: int) -> Layout:
    """For an entry-by-entry incomplete factor: each vertex is a panel, and those with few neighbours go first."""
    degrees = pattern.degrees.astype(np.int64) + 1
    vertices = np.argsort(degrees, kind="stable")
    turn = np.argsort(vertices)[pattern.vertex_of]
    order = np.argsort(turn, kind="stable").astype(np.int32)

    outer = len(vertices) - tuned.CORE_VERTICES
    starts = np.append(0, np.cumsum(pattern.weights[vertices]))
    starts = np.concatenate([starts[:outer], starts[outer :: tuned.CORE_WIDTH]]).astype(np.int32)
    edges = np.add.reduceat(degrees[vertices], np.r_[:outer, outer : len(vertices) : tuned.CORE_WIDTH])
    bundle = max(min(tuned.BUNDLE_EDGES, edges[:outer].sum() // levels), 1)
    jobs = np.r_[np.flatnonzero(np.diff(np.cumsum(edges[:outer]) // bundle, prepend=-1)), outer : len(starts)]
    nothing = np.zeros(len(edges), np.int32)
    skeleton = Skeleton(order, starts, nothing.astype(np.int64), nothing)
    return _layout("degree", skeleton, jobs.astype(np.int32), edges, levels, scaling, symmetry)


def _layout(
    name: str, skeleton: Skeleton, jobs: Indices, sizes: Array, levels: int, scaling: Scaling, symmetry: Symmetry
) -> Layout:
    first_panels = np.minimum.reduceat(skeleton.firsts, jobs[:-1])
    subtree_starts = (jobs.searchsorted(first_panels, side="right") - 1).astype(np.int32)
    level_starts = ordering.subtree_runs(np.add.reduceat(sizes, jobs[:-1]), subtree_starts, min(levels, len(jobs) - 1))
    layout = lay_out(name, symmetry, scaling, skeleton.order, skeleton.starts[jobs], subtree_starts, level_starts)
    firsts = None if skeleton.delays is None else skeleton.starts[skeleton.firsts]
    return replace(layout, narrow_starts=skeleton.starts, narrow_firsts=firsts, narrow_delays=skeleton.delays)
