"""The threads that make the panels, ahead of the driver that writes them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ooc_ilu.factorization.archive import Record
from ooc_ilu.factorization.inverse import InverseForm
from ooc_ilu.factorization.schedule import Job
from ooc_ilu.factorization.schur import SchurForm
from ooc_ilu.factorization.work import Work
from ooc_ilu.kernels.front import Front
from ooc_ilu.runtime.threads import serial_blas


@contextmanager
def panels_in_order(work: Work, todo: range) -> Iterator[Callable[[int], Iterator[Record]]]:
    """Start the threads, and yield a function that gives a level's panels as they come. Ask for each level in turn."""
    layout = work.layout
    settings = work.settings
    panels = range(work.levels[0].start, work.levels[-1].stop)
    work.matrix.order_lines(settings.form == "inverse")  # Q Γ′ sums along them
    form = InverseForm(work, panels) if settings.form == "inverse" else SchurForm(work, panels)
    jobs: list[Job[list[Front]]] = []
    jobs_of_level = {}
    for m in todo:
        first = len(jobs)
        jobs += form.jobs(work.levels[m], first)
        jobs_of_level[m] = range(first, len(jobs))
    threads = min(work.shares.threads, max(len(jobs) - 1, 1))  # the last job waits for all others
    fronts = work.make_fronts(layout.triangles + form.spare_fronts, threads)
    with serial_blas(), work.schedule.running(jobs, fronts):
        yield lambda m: (record for job in jobs_of_level[m] for record in work.schedule.collect(job))
