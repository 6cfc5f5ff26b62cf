"""Level by level: compute a level's panels, streaming the earlier ones back, and write it."""

import math
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ooc_ilu.factorization.archive import RESTORED, Archive, Record
from ooc_ilu.factorization.inverse import InverseForm
from ooc_ilu.factorization.ldu import Work
from ooc_ilu.factorization.schedule import Job, Schedule
from ooc_ilu.factorization.schur import SchurForm
from ooc_ilu.kernels.front import Front
from ooc_ilu.planner.budget import Shares
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.store.level import GrowingLevel, Level
from ooc_ilu.store.recipe import Settings
from ooc_ilu.threads import serial_blas


class TooDear(Exception):
    pass


class Outcome(NamedTuple):
    levels: list[Level]
    operations: float  # multiplications


def factor_levels(
    matrix: OrderedMatrix,
    settings: Settings,
    shares: Shares,
    planned: list[range],
    done: Mapping[int, Level],
    todo: range,
    grow: Callable[[int], GrowingLevel],
    commit: Callable[[GrowingLevel], object],
    advance: Callable[[int], object] = lambda unknowns: None,
    rows_end: int | None = None,
    affordable: float = math.inf,
) -> Outcome:
    """Make the levels `todo` of those `planned`. `done` holds all the earlier ones that they depend on.

    For a sample, the levels are only some of the layout's: the rows before them and from `rows_end` on are left out,
    and TooDear ends the work when it passes `affordable` multiplications.
    """
    layout, levels = matrix.layout, list[Level]()
    matrix.order_lines(settings.form == "inverse")  # Q Γ′ is such a sum
    archive, schedule = Archive(layout, shares.cache), Schedule[Record](shares.window, matrix.lookahead)
    work = Work(
        layout, settings, matrix, archive, schedule, np.zeros(layout.n, bool), shares.front, rows_end or layout.n
    )
    panels = range(planned[0].start, planned[-1].stop)
    form = InverseForm(work, panels) if settings.form == "inverse" else SchurForm(work, panels)
    _restore(work, done, planned)

    jobs: list[Job[list[Front]]] = []
    jobs_of_level = {}
    for m in todo:
        first = len(jobs)
        jobs += form.jobs(planned[m], first)
        jobs_of_level[m] = range(first, len(jobs))
    workspaces = [
        [
            Front(layout.n, work.dtype, shares.front, work.deferred, tracks_growth=settings.pivoting == "growth")
            for _ in range(layout.sides + form.spare_fronts)
        ]
        for _ in range(shares.threads)
    ]

    if rows_end is None:
        matrix.keep(layout.span(planned[todo.start]), work.deferred)
    with serial_blas(), schedule.running(jobs, workspaces):
        for m, its_jobs in jobs_of_level.items():
            with closing(grow(m)) as level:
                for job in its_jobs:
                    for record in schedule.collect(job):
                        index = level.append(archive.fetch(record), record.packed)
                        archive.written(record, level, index)
                        advance(0 if record.is_strip else level.extents[index].width)
                    if affordable < math.inf and _operations(workspaces) > affordable:
                        raise TooDear
                commit(level)
            levels.append(level)
            if rows_end is None:
                matrix.keep(range(layout.span(planned[m]).stop, layout.n), work.deferred)
    return Outcome(levels, _operations(workspaces))


def _operations(workspaces: list[list[Front]]) -> float:
    return sum(front.operations for fronts in workspaces for front in fronts)


def _restore(work: Work, done: Mapping[int, Level], planned: list[range]) -> None:
    """All that the later levels need is in the finished ones: an unknown that none of them eliminates is deferred."""
    for m, level in sorted(done.items()):
        span = work.layout.span(planned[m])
        work.deferred[span.start : span.stop] = True
        for index, panel in enumerate(level.panels()):
            work.archive.written(work.archive.add(RESTORED, panel), level, index)
            if not panel.is_strip:
                work.deferred[panel.columns] = False
