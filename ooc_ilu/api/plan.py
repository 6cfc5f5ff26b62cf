"""`plan`: what a factorization would choose and take, without making a store."""

import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from numpy.typing import ArrayLike, DTypeLike

from ooc_ilu import tuned
from ooc_ilu.chooser import footprint
from ooc_ilu.chooser.beginning import Beginning, begin
from ooc_ilu.chooser.cost import SECONDS
from ooc_ilu.matrix.intake import MatrixLike, as_stream
from ooc_ilu.planner.options import KAPPA, Compression, Form, Ordering, Request
from ooc_ilu.planner.problem import Problem
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.memory import Size, budget_of, format_size
from ooc_ilu.runtime.notebook import html_table
from ooc_ilu.runtime.progress import format_duration
from ooc_ilu.runtime.temporary import Scratch
from ooc_ilu.runtime.threads import thread_count


@dataclass(frozen=True)
class Plan:
    """What `plan` returns. Sizes are in bytes, and the memory figures are what the call adds to the process."""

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
    dropping: str = "rows"  # or "low rank", "none", or with a coarse level "all fill"
    predicted_steps: int | None = None  # of GMRES to 1e-6, for a random right-hand side
    exact_entries: int | None = None  # of the exact factor, if the analysis has counted them
    exact_multiplications: int | None = None
    shares: dict[str, int] | None = field(default=None, hash=False)  # who may take what of the cap while it factors
    factor_seconds: float | None = None  # roughly, on two cores, with the analysis
    solve_seconds: float | None = None  # of one solve

    def __repr__(self) -> str:
        steps = f"; about {self.predicted_steps} steps" if self.predicted_steps else ""
        return (
            f"<Plan for {self.n:,} unknowns, {self.symmetry}: {self.form} form, {self.levels} levels, "
            f"τ1 {self.tau1:g}, τ2 {self.tau2:g}, {self.dtype}; about {format_size(self.peak_memory)} of memory "
            f"(least cap {format_size(self.least_memory)}) and {format_size(self.disk_bytes)} of disk"
            f"{steps}{self._time}>"
        )

    @property
    def _time(self) -> str:
        return "" if self.factor_seconds is None else f"; roughly {format_duration(self.factor_seconds)} to factor"

    def _repr_html_(self) -> str:
        rows = {
            "matrix": f"{self.matrix_entries:,} entries, {self.symmetry}",
            "factor": f"{self.form} form, {self.levels} levels, {self.ordering} ordering, {self.dtype}",
            "dropping": f"{self.dropping}, τ1 {self.tau1:g}, τ2 {self.tau2:g}",
            "predicted steps": self.predicted_steps or "",
            "time": self._time.removeprefix("; "),
            "memory": f"about {format_size(self.peak_memory)}, under a cap of {format_size(self.memory)}",
            "least workable cap": format_size(self.least_memory),
            "shares of the cap": "\n".join(
                f"{part}: {format_size(size)}" for part, size in (self.shares or {}).items()
            ),
            "disk": f"about {format_size(self.disk_bytes)}, and {format_size(self.scratch_bytes)} of scratch",
        }
        return html_table(f"Plan for {self.n:,} unknowns", rows)


def plan(
    M: MatrixLike,
    *,
    coords: ArrayLike | None = None,
    near_null: ArrayLike | None = None,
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
    solves: int = 1,
    threads: int | None = None,
    progress: bool = False,
) -> Plan:
    """Predict what `factor` would do with the same arguments, by factoring samples in a temporary folder.

    It takes the store to be on the disk of the current folder.

    Returns:
        The first settings, and the predicted memory, disk, steps and time. It cannot foresee a second attempt.

    Examples:
        >>> ooc_ilu.plan(ooc_ilu.gallery.poisson(30, 2)).dropping
        'none'
    """
    asked = Request(
        coords, blocks, tau1, tau2, form, dtype, symmetric, ordering, shift, kappa, compression, solves, near_null
    )
    budget = budget_of(memory)
    threads = thread_count(threads)
    stream = as_stream(M, budget)
    problem = Problem(stream, asked.checked(stream.shape[0]), budget, progress)
    with disk.writing(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory(prefix="ooc-ilu-") as name:
        scratch = Scratch(lambda: Path(name))
        problem.take_in(scratch)
        free = shutil.disk_usage(Path.cwd()).free
        return _predicted(begin(problem, scratch, threads, free, wanted=footprint.panels_needed), threads)


def _predicted(beginning: Beginning, threads: int) -> Plan:
    outset = beginning.outset
    problem = outset.problem
    costs = outset.analysis.costs
    settings = beginning.candidate.settings
    layout = footprint.in_small_levels(outset.layout, settings, beginning.candidate.forecast.nbytes, problem.options)
    expected = footprint.factor_size(outset, beginning.candidate)
    shares = settings.shares(problem.budget, layout.triangles, threads)
    model = outset.model
    analysing = problem.entries * tuned.ENTRY_ANALYSED + layout.n * tuned.UNKNOWN_ORDERED * (not settings.coarse)
    return Plan(
        n=layout.n,
        matrix_entries=problem.entries,
        symmetry=layout.symmetry,
        ordering=layout.ordering,
        form=settings.form,
        tau1=settings.tau1,
        tau2=settings.tau2,
        dtype=settings.dtype,
        levels=len(layout.levels),
        memory=problem.budget.total,
        least_memory=problem.least,
        peak_memory=footprint.peak_memory(outset, settings, expected, threads),
        disk_bytes=expected.disk_bytes,
        scratch_bytes=footprint.scratch_bytes(outset, settings),
        dropping=settings.dropping,
        predicted_steps=beginning.outlook.steps,
        exact_entries=int(costs.exact_entries) if costs else None,
        exact_multiplications=int(costs.exact_multiplications) if costs else None,
        shares=shares.by_part if shares else None,
        factor_seconds=_rounded((analysing + model.factoring(beginning.candidate)) * SECONDS),
        solve_seconds=_rounded(model.solving(beginning.candidate) / model.solves * SECONDS),
    )


def _rounded(seconds: float) -> float:
    return float(f"{seconds:.2g}")
