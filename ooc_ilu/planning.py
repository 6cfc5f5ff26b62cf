"""`plan`: what a factorization would choose and take, without making a store."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from numpy.typing import ArrayLike, DTypeLike

from ooc_ilu import disk
from ooc_ilu.factorization import forecast, tuning
from ooc_ilu.factorization.sample import Sampler, hardest_part
from ooc_ilu.matrix.intake import MatrixLike, as_stream
from ooc_ilu.memory import Size, budget_of, format_size
from ooc_ilu.notebook import html_table
from ooc_ilu.options import KAPPA, Compression, Form, Ordering, check_options
from ooc_ilu.planner.problem import Problem
from ooc_ilu.threads import thread_count


@dataclass(frozen=True)
class Plan:
    """Sizes are in bytes. The memory figures are what the call adds to the process."""

    n: int
    matrix_entries: int
    symmetry: str
    ordering: str
    form: str
    tau1: float
    tau2: float
    dtype: str
    levels: int
    memory: int  # the cap
    least_memory: int  # the least workable cap
    peak_memory: int  # predicted
    disk_bytes: int  # of the finished store, predicted
    scratch_bytes: int  # taken beside that until the store is finished

    def __repr__(self) -> str:
        return (
            f"<Plan for {self.n:,} unknowns, {self.symmetry}: {self.form} form, {self.levels} levels, "
            f"τ1 {self.tau1:g}, τ2 {self.tau2:g}, {self.dtype}; about {format_size(self.peak_memory)} of memory "
            f"(least cap {format_size(self.least_memory)}) and {format_size(self.disk_bytes)} of disk>"
        )

    def _repr_html_(self) -> str:
        rows = {
            "matrix": f"{self.matrix_entries:,} entries, {self.symmetry}",
            "factor": f"{self.form} form, {self.levels} levels, {self.ordering} ordering, {self.dtype}",
            "dropping": f"τ1 {self.tau1:g}, τ2 {self.tau2:g}",
            "memory": f"about {format_size(self.peak_memory)}, under a cap of {format_size(self.memory)}",
            "least workable cap": format_size(self.least_memory),
            "disk": f"about {format_size(self.disk_bytes)}, and {format_size(self.scratch_bytes)} of scratch",
        }
        return html_table(f"Plan for {self.n:,} unknowns", rows)


def plan(
    M: MatrixLike,
    *,
    coords: ArrayLike | None = None,
    memory: Size | None = None,
    blocks: int | None = None,
    tau1: float | None = None,
    tau2: float | None = None,
    form: Form = "auto",
    dtype: DTypeLike | None = None,
    symmetric: bool | None = None,
    ordering: Ordering | ArrayLike = "auto",
    shift: complex = 0,
    kappa: float = KAPPA,
    compression: Compression = "none",
    threads: int | None = None,
    progress: bool = False,
) -> Plan:
    """Predict what `factor` would do with the same arguments, by factoring samples in a temporary folder."""
    asked = dict(locals())
    budget, threads = budget_of(memory), thread_count(threads)
    stream = as_stream(M, budget)
    problem = Problem(stream, check_options(stream.shape[0], asked), budget, progress)
    with disk.writing(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory(prefix="ooc-ilu-") as name:
        scratch = Path(name)
        problem.spool_to(scratch)
        layout = problem.analyse()
        entries, digest = problem.survey.entries, problem.survey.digest
        sample = hardest_part(layout, problem.survey.column_counts[layout.column_order])
        needed = [layout.span(panels) for panels in (sample, *forecast.panels_needed(layout))]
        matrix = problem.ordered(layout, scratch, digest, only=None if tuning.is_small(entries) else needed)
        sampler = Sampler(matrix, problem.budget, threads, scratch / "sample")
        settings = tuning.choose(problem, sampler, sample).settings
        expected = forecast.factor_size(sampler, settings)
    return Plan(
        n=layout.n,
        matrix_entries=entries,
        symmetry=layout.symmetry,
        ordering=layout.ordering,
        form=settings.form,
        tau1=settings.tau1,
        tau2=settings.tau2,
        dtype=settings.dtype,
        levels=len(layout.levels),
        memory=budget,
        least_memory=problem.least,
        peak_memory=forecast.peak_memory(problem, matrix, settings, expected, threads),
        disk_bytes=expected.disk_bytes,
        scratch_bytes=problem.scratch_bytes(layout.sides),
    )
