"""The levels as a graph of tasks. A task reads the levels that it needs from the store, and commits its own there.

So a task can run in any process that sees the store, and any number of times. Only small notes pass between tasks.
"""

import threading
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ooc_ilu.errors import StoreError
from ooc_ilu.factorization.driver import factor_levels
from ooc_ilu.factorization.outgrowth import Watch
from ooc_ilu.factorization.work import Work
from ooc_ilu.planner.budget import Budget, Shares
from ooc_ilu.planner.layout import Layout
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.planner.staged import Shared, Staged
from ooc_ilu.runtime import cluster, disk
from ooc_ilu.runtime.memory import release_freed
from ooc_ilu.store.folder import Store
from ooc_ilu.store.level import GrowingLevel, Level
from ooc_ilu.store.plan import StoredPlan

_READ_BYTES = 2**21  # of a finished level at a time, to find its rows


class Footprint(NamedTuple):
    """What a finished level of the Schur form means for later ones."""

    reaches: frozenset[int]  # the levels that its rows lie in
    defers: bool


Notes: TypeAlias = dict[int, Footprint]


@dataclass(frozen=True)
class TaskContext:
    """What a worker needs to find the rest in the store."""

    store: str
    token: str  # of the writer
    seal: str  # of the plan
    staged: Staged
    budget: Budget
    front: int
    threads: int | None


def make_level(store: Store, plan: StoredPlan, matrix: OrderedMatrix, shares: Shares, m: int, notes: Notes) -> Notes:
    """Make level m unless it is there. `notes` may tell of earlier levels; the result tells of m too."""
    layout = plan.layout
    if not store.holds_level(m, plan):
        earlier = {k: store.read_level(k, plan) for k in _needed(plan, m, notes)}
        with store.building_level(m, plan) as folder:

            def grow(number: int) -> GrowingLevel:
                return GrowingLevel(folder, number, plan)

            work = Work(matrix, plan.settings, shares, weigh=Watch(plan, earlier.values()).add)
            with closing(factor_levels(work, earlier, range(m, m + 1), grow)) as levels:
                level = next(levels)
                level.commit()
            if plan.settings.form == "schur":
                notes = notes | {m: _footprint(layout, level)}
        release_freed()
    return notes


def in_turn(store: Store, plan: StoredPlan, matrix: OrderedMatrix, shares: Shares, todo: list[int]) -> Iterator[int]:
    """Run the graph in this process. Yields each level's number when it is committed."""
    notes: Notes = {}
    for m in todo:
        notes = make_level(store, plan, matrix, shares, m, notes)
        yield m


def on_cluster(client: cluster.Client, context: TaskContext, layout: Layout, todo: list[int]) -> Iterator[int]:
    """Hand the graph to Dask, which runs each level when those before it in its subtree are done."""
    cluster.workers(client)
    firsts = layout.first_needed()
    futures = dict[int, cluster.Future]()
    try:
        for m in todo:
            inputs = []
            k = m - 1
            while k >= firsts[m]:  # a level stands for those that it has waited for itself
                if k in futures:
                    inputs.append(futures[k])
                    k = firsts[k] - 1
                else:
                    k -= 1
            futures[m] = cluster.submit(client, _level_task, context, m, *inputs, priority=-m)
        yield from (m for m, _ in cluster.as_finished(client, futures.values()))
    finally:
        cluster.tell_workers(client, _forget, context.token)


def _needed(plan: StoredPlan, m: int, notes: Notes) -> list[int]:
    """The earlier levels that level m is made from.

    In the Schur form only those that reach m matter, unless unknowns were deferred, which go anywhere.
    """
    earlier = range(plan.layout.first_needed()[m], m)
    if any(k not in notes or notes[k].defers for k in earlier):
        return list(earlier)
    return [k for k in earlier if m in notes[k].reaches]


def _footprint(layout: Layout, level: Level) -> Footprint:
    bounds = layout.panel_starts[layout.level_starts]
    reaches = set[int]()
    for first, last, _ in level.runs(_READ_BYTES):
        rows = np.concatenate([panel.positions for panel in level.read(first, last)])
        reaches.update(np.flatnonzero(np.bincount(bounds.searchsorted(rows, side="right") - 1)).tolist())
    eliminated = sum(extent.width for extent in level.extents)
    return Footprint(frozenset(reaches), eliminated != bounds[level.number + 1] - bounds[level.number])


class _Opened:
    """A factorization on a worker. Its tasks share the plan, the matrix and the cap."""

    def __init__(self, context: TaskContext) -> None:
        self.store = Store(context.store, context.token)
        self.store.require_shared()
        self.plan = self.store.read_plan(context.budget.total)
        if self.plan.seal != context.seal:
            raise StoreError(f"the plan of {context.store} was replaced while this task waited")
        self.matrix = Shared(self.plan.layout, self.store.scratch / "sorted", context.staged, None, read_only=True)
        settings = self.plan.settings
        triangles = self.plan.layout.triangles
        threads = cluster.worker_threads()
        # As many levels at once as leave each the front that one process has.
        for slots in range(threads, 0, -1):
            budget = replace(context.budget, total=context.budget.total // slots)
            shares = settings.shares(budget, triangles, context.threads or threads // slots)
            if shares is not None and shares.front >= context.front:
                break
        assert shares is not None, "the driver has checked the whole cap"
        self.shares = replace(shares, front=context.front)
        self.slots = threading.Semaphore(slots)


_opened: dict[tuple[str, str], _Opened] = {}
_opening = threading.Lock()


def _level_task(context: TaskContext, m: int, *inputs: tuple[int, Notes]) -> tuple[int, Notes]:
    with _opening:
        if (context.token, context.seal) not in _opened:
            _opened.clear()  # of a driver that was killed
            _opened[context.token, context.seal] = _Opened(context)
        opened = _opened[context.token, context.seal]
    notes = {k: footprint for _, earlier in inputs for k, footprint in earlier.items()}
    with opened.slots, disk.writing(opened.store.path):
        return m, make_level(opened.store, opened.plan, opened.matrix, opened.shares, m, notes)


def _forget(token: str) -> None:
    for key in [key for key in list(_opened) if key[0] == token]:
        _opened.pop(key, None)
    release_freed()
