"""The levels of a factor that has a coarse level, and its coarse matrix."""

import logging
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ooc_ilu.arrays import Array, Sparse
from ooc_ilu.coarse.blocks import Blocks
from ooc_ilu.coarse.galerkin import Galerkin
from ooc_ilu.coarse.lines import blocks_of
from ooc_ilu.coarse.matrix import CoarseMatrix
from ooc_ilu.coarse.modes import affordable, most_modes, slow_modes
from ooc_ilu.coarse.space import PASSES, Space, aggregates, links_of, relaxed
from ooc_ilu.planner.options import Options
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.planner.parts import worker_bytes
from ooc_ilu.planner.problem import Problem
from ooc_ilu.runtime.memory import release_freed, require
from ooc_ilu.runtime.milestones import Milestones
from ooc_ilu.runtime.progress import meter
from ooc_ilu.runtime.temporary import Scratch
from ooc_ilu.runtime.threads import in_order
from ooc_ilu.store.folder import Store
from ooc_ilu.store.level import CoarseSpace, GrowingLevel, Level
from ooc_ilu.store.plan import StoredPlan

log = logging.getLogger("ooc_ilu")


def coarsen(
    problem: Problem,
    matrix: OrderedMatrix,
    plan: StoredPlan,
    store: Store,
    done: dict[int, Level],
    threads: int,
    scratch: Scratch,
) -> tuple[list[Level], CoarseMatrix, Options]:
    """Make the levels that are not `done`. Their coarse matrix comes with the options for factoring it."""
    with closing(_Coarsening(problem, matrix, plan, threads, scratch / "coarse")) as coarsening:
        space = coarsening.space
        name = CoarseSpace(space.size, space.checksum)
        done = {m: level for m, level in done.items() if level.coarse == name}  # another machine may round otherwise
        store.keep_only(list(done), plan)
        coarsening.make_levels(store, name, [m for m in range(len(plan.layout.levels)) if m not in done])
        key = f"{plan.seal} {name.checksum:016x}"
        entries = CoarseMatrix(scratch / "coarse-matrix", key, plan, space.size)
        entries.gather(coarsening.shares, problem.progress)
        options = _coarse_options(problem.options, space, entries.is_symmetric)
    levels = [store.read_level(m, plan) for m in range(len(plan.layout.levels))]
    return levels, entries, options


def _coarse_options(options: Options, space: Space, is_symmetric: bool) -> Options:
    return replace(
        options,
        coords=None,
        blocks=None,
        tau1=None,
        tau2=None,
        symmetric=is_symmetric,
        shift=0j,
        near_null=space.coarse_modes,
        is_coarse=True,
    )


class _Coarsening:
    """Each part is made when it is first needed, so a run that resumes skips what its store or scratch folder has."""

    def __init__(self, problem: Problem, matrix: OrderedMatrix, plan: StoredPlan, threads: int, folder: Path) -> None:
        budget = problem.budget
        self._options = affordable(problem.options, budget)
        least = budget.least_to_coarsen(most_modes(self._options))
        require(least, budget.total, f"a coarse level for {problem.stream.name}")
        worker = worker_bytes(budget.complex_factor)
        self.threads = min(threads, 1 + (budget.total - least) // worker)
        self.plan = plan
        self._room = (budget.total - least - (self.threads - 1) * worker) * 3 // 4
        self._problem = problem
        self._matrix = matrix
        self._folder = folder
        self._opened: list[Blocks] = []

    @cached_property
    def triangles(self) -> list[Blocks]:
        layout = self.plan.layout
        room = self._room // (2 * layout.triangles)
        triangles = [self._open(f"lines-{triangle}", room) for triangle in range(layout.triangles)]
        nothing = np.zeros(layout.n, bool)
        with meter(self._problem.progress, "sorting", layout.n, "unknowns") as advance:
            for panel in range(len(layout.subtree_starts)):
                blocks = blocks_of(self._matrix, panel, self.plan.settings.shift)
                for lines, block in zip(triangles, blocks, strict=True):
                    lines.append(block)
                self._matrix.keep(range(block.span.stop, layout.n), nothing)
                advance(block.height)
        release_freed()
        return triangles

    @cached_property
    def space(self) -> Space:
        milestones = Milestones(self._folder / "milestones", self.plan.seal)

        def relax() -> list[Array]:
            rows = self.triangles[-1]
            return relaxed(rows, slow_modes(self._options, self.plan.layout, rows[len(rows) // 2]), advance)

        with meter(self._problem.progress, "aggregating", PASSES, "passes") as advance:
            modes, directions = milestones.reached("modes", relax)
            links = links_of(directions)
            (aggregate_of,) = milestones.reached(
                "aggregates", lambda: aggregates(self.triangles[-1], links, self.threads, advance)
            )
        return Space(modes, aggregate_of, links, self._options.is_coarse)

    @cached_property
    def galerkin(self) -> Galerkin:
        transfers = []
        for triangle, lines in enumerate(self.triangles):
            transfers.append(self._open(f"transfer-{triangle}", self._room // (2 * len(self.triangles))))
            for block in in_order(self.space.prolongation, lines.in_turn(), self.threads):
                transfers[-1].append(block)
        return Galerkin(self.triangles, transfers, self.space.size, self.plan.layout.symmetry)

    def make_levels(self, store: Store, name: CoarseSpace, todo: list[int]) -> None:
        if not todo:
            return
        layout = self.plan.layout
        levels = layout.levels
        make = partial(self.galerkin.bundle, dtype=np.dtype(self.plan.settings.dtype))
        unknowns = sum(len(layout.span(levels[m])) for m in todo)
        with (
            meter(self._problem.progress, "factoring", layout.n, "unknowns", layout.n - unknowns) as advance,
            closing(in_order(make, [panel for m in todo for panel in levels[m]], self.threads)) as bundles,
        ):
            for m in todo:
                with store.building_level(m, self.plan) as folder, closing(GrowingLevel(folder, m, self.plan)) as level:
                    level.coarse = name
                    for _ in levels[m]:
                        level.append(next(bundles))
                    level.commit()
                log.info("level %d of %d is on disk", m + 1, len(levels))
                advance(len(layout.span(levels[m])))

    def shares(self, first: int) -> Iterator[Sparse]:
        """Each block's share of the coarse matrix, from this one on."""
        return in_order(self.galerkin.coarse_entries, range(first, len(self.triangles[0])), self.threads)

    def close(self) -> None:
        for blocks in self._opened:
            blocks.close()
        vars(self).clear()

    def _open(self, name: str, room: int) -> Blocks:
        self._opened.append(Blocks(self._folder / name, room))
        return self._opened[-1]
