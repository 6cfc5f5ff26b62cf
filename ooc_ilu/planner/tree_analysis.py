"""The analysis of a sparse matrix whose graph fits in memory: its exact factor is known before any arithmetic."""

import math
from typing import NamedTuple

import numpy as np

from ooc_ilu.arrays import Array, Indices
from ooc_ilu.matrix.survey import Survey, Symmetry
from ooc_ilu.planner import ordering
from ooc_ilu.planner.analysis import find_hubs, lay_out
from ooc_ilu.planner.budget import MIB, Budget
from ooc_ilu.planner.costs import Costs, costs_of
from ooc_ilu.planner.dissection import NoSmallSeparator, nested_dissection
from ooc_ilu.planner.layout import Layout
from ooc_ilu.planner.options import Options
from ooc_ilu.planner.pattern import Pattern
from ooc_ilu.planner.scaling import Scaling
from ooc_ilu.planner.supernodes import BUNDLE_ENTRIES, Skeleton, after_partners, skeleton_of

_LEAST_LEVEL, _SEVERAL = MIB, 6  # a factor of several such levels can be applied in halves
_CORE, _CORE_WIDTH = 256, 64  # the busiest unknowns of a graph with no geometry go in wide panels
_BUNDLE_EDGES = 2**13
# The separator that is worth factoring where the graph has no geometry, by whether the diagonal dominates. If it does
# not, an incomplete factor may fill in completely, one entry at a time.
_REACH = {True: 3000, False: 25_000}
_NEARLY_EXACT = 1e-4  # a τ under which narrow panels would be slower than any separator


class Analysis(NamedTuple):
    layout: Layout
    costs: Costs | None  # None if they are unknown, or if no exact factor is within reach


def analyse_tree(
    pattern: Pattern,
    survey: Survey,
    scaling: Scaling,
    symmetry: Symmetry,
    budget: Budget,
    options: Options,
    threads: int,
    dominant: bool,
) -> Analysis:
    graph, triangles, itemsize = pattern.graph, 1 + (symmetry == "general"), budget.itemsize(False)
    blocks, is_hub = options.blocks, np.zeros(len(graph), bool)
    is_hub[pattern.vertex_of[find_hubs(survey, scaling)]] = True
    nearly_exact = options.tau1 is not None and options.tau1 < _NEARLY_EXACT
    try:
        order = nested_dissection(graph, is_hub, threads, np.inf if nearly_exact else _REACH[dominant])
    except NoSmallSeparator:
        return Analysis(_by_degree(pattern, scaling, symmetry, blocks or budget.levels(width=1)), None)
    if scaling.partner is not None:
        order = after_partners(order, pattern, scaling.partner, scaling.is_weak(survey))
    widest = budget.n // (blocks or 1)
    skeleton = skeleton_of(pattern, order, widest, budget.front() * 7 // (8 * itemsize), scaling.partner)
    costs, entries = costs_of(skeleton, triangles), skeleton.entries(triangles)

    nbytes = costs.exact_entries * itemsize
    levels = blocks or max(math.ceil(nbytes / budget.level_bytes()), min(int(nbytes // _LEAST_LEVEL), _SEVERAL))
    bundle = min(BUNDLE_ENTRIES, budget.front() // (8 * itemsize), int(costs.exact_entries) // levels)
    jobs = skeleton.jobs(triangles, bundle if levels == 1 else min(bundle, int(costs.exact_entries) // (8 * levels)))
    if len(jobs) <= levels:
        jobs = np.arange(len(entries) + 1, dtype=np.int32)
    return Analysis(_layout("multilevel", skeleton, jobs, entries, levels, scaling, symmetry), costs)


def _by_degree(pattern: Pattern, scaling: Scaling, symmetry: Symmetry, levels: int) -> Layout:
    """For an entry-by-entry incomplete factor: each vertex is a panel, and those with few neighbours go first."""
    graph = pattern.graph
    degrees = np.diff(graph.starts) + 1
    vertices = np.argsort(degrees, kind="stable")
    turn = np.argsort(vertices)[pattern.vertex_of]
    starts = np.append(0, np.cumsum(graph.weights[vertices]))
    outer = len(vertices) - _CORE
    starts = np.concatenate([starts[:outer], starts[outer::_CORE_WIDTH]]).astype(np.int32)
    edges = np.add.reduceat(degrees[vertices], np.r_[:outer, outer : len(vertices) : _CORE_WIDTH])
    bundle = max(min(_BUNDLE_EDGES, edges[:outer].sum() // levels), 1)
    jobs = np.r_[np.flatnonzero(np.diff(np.cumsum(edges[:outer]) // bundle, prepend=-1)), outer : len(starts)]
    order, nothing = np.argsort(turn, kind="stable").astype(np.int32), np.zeros(len(edges), np.int32)
    skeleton = Skeleton(order, starts, nothing.astype(np.int64), nothing)
    return _layout("degree", skeleton, jobs.astype(np.int32), edges, levels, scaling, symmetry)


def _layout(
    name: str, skeleton: Skeleton, jobs: Indices, sizes: Array, levels: int, scaling: Scaling, symmetry: Symmetry
) -> Layout:
    firsts = np.minimum.reduceat(skeleton.firsts, jobs[:-1])
    subtree_starts = (jobs.searchsorted(firsts, side="right") - 1).astype(np.int32)
    level_starts = ordering.subtree_runs(np.add.reduceat(sizes, jobs[:-1]), subtree_starts, min(levels, len(jobs) - 1))
    return lay_out(
        name, symmetry, scaling, skeleton.order, skeleton.starts[jobs], subtree_starts, level_starts, skeleton.starts
    )
