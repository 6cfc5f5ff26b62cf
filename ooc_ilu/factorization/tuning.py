"""The settings that the caller left open, where the exact factor is not known: chosen on a sample, and revised if
the finished factor is poor.

Every rule counts operations and bytes, never seconds, so the same matrix always gets the same settings.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ooc_ilu.errors import BreakdownError
from ooc_ilu.factorization.probe import Probe
from ooc_ilu.factorization.sample import Sampler, Trial
from ooc_ilu.planner.costs import Costs
from ooc_ilu.planner.options import Options
from ooc_ilu.planner.problem import Problem
from ooc_ilu.runtime.disk import Json
from ooc_ilu.runtime.memory import format_size
from ooc_ilu.store.plan import Settings, StoredPlan

# On surface integral equations, a probe under GOOD gives about the steps of an exact factor; above POOR they climb.
GOOD, POOR = 0.2, 0.3
_FEW_STEPS, MANY_STEPS, TOO_MANY_STEPS = 10, 80, 150  # many are worth a stronger factor, and too many a warning
_LONG_ROW = 40  # entries: with fewer it is no near field, which would stand for another matrix
_LOOSEST, _BY_DEGREE = 0.1, 0.01
_WEAK_DIAGONAL = 0.1  # such a matrix is indefinite, and gets this much of the tolerance and of the probe's bounds
_MOST_TRIALS = 12
# For waves in a volume, only a nearly exact factor is stable, at many times the matrix's entries. If the matrix has
# losses, then adding a little more of them makes a sparse factor stable, for the price of some steps.
_DEAR_FILL, SHIFTED_TAU, _FIRST_SHIFT, _LAST_SHIFT = 15, 0.04, 0.02, 0.2
_NEGLIGIBLE = 1e9  # multiplications that nobody waits for
EXACT_ENOUGH = 1e-2  # the probe of a factor that drops nothing, if its precision suffices
EXACT_STEPS = {False: 3, True: 1}  # in single and in double precision
SINGULAR = 0.05  # such a probe in double precision: no digit of a solution can be trusted
_GRADED_TAU = 1e-4, 1e-3  # for a real and for a complex matrix
FINAL = -1  # in place of the number of revisions
_NO_NEAR_FIELD = 0.004  # a τ that no integral equation has needed
_SPARSE = 1.0  # couplings no larger than the pivot blocks
_TYPICAL_STEPS = 50
_MULTIPLICATIONS_PER_BYTE = 2.0  # what a core does, in real single precision, while one byte comes from memory


class Choice(NamedTuple):
    settings: Settings
    reasons: list[str]
    nbytes: float | None  # expected
    outlook: Json


class WrongGuess(Exception):
    """The matrix was taken for the near field of an integral equation, and is none."""


def starting_settings(problem: Problem, by_tree: bool) -> Settings:
    options = problem.options
    tau = _BY_DEGREE if by_tree else _LOOSEST * _strictness(problem)
    return Settings(
        form="inverse" if options.form == "inverse" else "schur",
        tau1=tau if options.tau1 is None else options.tau1,
        tau2=tau if options.tau2 is None else options.tau2,
        dtype=dtype_name(problem.budget.complex_factor, bool(options.double)),
        kappa=min(options.kappa, 1e30),
        shift_real=options.shift.real,
        shift_imag=options.shift.imag,
        front=problem.budget.front(),
        compression=options.compression,
        pivoting="threshold" if by_tree else "growth",
        pins=not options.is_exact,
        positive=problem.positive,
        may_pack=options.double is None,
    )


def as_given(problem: Problem, settings: Settings, costs: Costs | None, sampler: Sampler, sample: range) -> Choice:
    """For a layout of narrow panels, where the tolerance is the caller's or the graph has no geometry."""
    itemsize = np.dtype(settings.dtype).itemsize
    if costs and settings.dropping == "none":
        settings = replace(settings, tentative=problem.options.double is None)
        return Choice(settings, [], costs.exact_entries * itemsize, {"steps": EXACT_STEPS[settings.double]})
    reasons = [] if costs else ["the graph has no small separator, so the exact factor is out of reach"]
    trial, unknowns = sampler.trial(settings, sample, steps=_FEW_STEPS), len(sampler.matrix.layout.span(sample))
    return _foretold(settings, reasons, trial, problem.budget.n / max(unknowns, 1))


def choose(problem: Problem, settings: Settings, sampler: Sampler, sample: range) -> Choice:
    options, layout, strictness = problem.options, sampler.matrix.layout, _strictness(problem)
    everything, unknowns = range(len(layout.subtree_starts)), len(layout.span(sample))
    reasons = []
    if problem.cap_for_tree:
        more = format_size(problem.cap_for_tree - problem.budget.total)
        reasons.append(f"the matrix's graph does not fit the cap: {more} more would allow a much better ordering")
    if options.tau1 is None and is_small(problem.entries) and _exact_is_negligible(sampler, settings):
        settings = replace(settings, tau1=0.0, tau2=0.0)
        return Choice(settings, ["τ = 0: the exact factor costs next to nothing"], None, {"steps": 3})
    if sample == everything and options.form != "auto":
        return Choice(settings, reasons, None, {})

    # The inverse form is tried at the size of its levels, but on enough of them to show how far Γ′ reaches.
    levels = max(len(layout.levels) * unknowns // layout.n, 4)
    entries_per_unknown, trial = problem.entries / layout.n, None
    steps = 2 if problem.looks_like_near_field(problem.entries) else _FEW_STEPS
    for _ in range(_MOST_TRIALS):
        trial = sampler.trial(settings, sample, levels if settings.form == "inverse" else 1, steps=steps)
        if trial is None or options.tau1 is not None:
            break
        reasons.append(f"a sample of {unknowns:,} unknowns gave a probe of {trial.probe:.2g} at {name(settings)}")
        fill = trial.entries / unknowns / entries_per_unknown
        if not settings.shift and settings.tau1 < _LOOSEST and fill > _DEAR_FILL and sampler.losses:
            settings = replace(settings, tau1=SHIFTED_TAU, tau2=SHIFTED_TAU, shift_imag=sampler.losses * _FIRST_SHIFT)
        elif trial.probe > GOOD * strictness:
            settings = _stronger(settings, options, trial.probe / strictness, most=4)
        else:
            break
        is_too_tight = settings.tau1 < _NO_NEAR_FIELD * problem.stream.strictness**2
        if problem.may_follow_tree and (is_too_tight or settings.shift != options.shift):
            raise WrongGuess
    if trial and options.form == "auto" and len(layout.levels) > 1:
        inverse = replace(settings, form="inverse")
        if rival := _inverse_if_it_wins(sampler, inverse, sample, levels, trial):
            settings, trial = inverse, rival
            reasons.append(f"inverse form: on the sample Γ′ stays sparse, and {_TYPICAL_STEPS} steps cost no more")
        else:
            reasons.append(f"Schur form: on the sample Γ′ is not sparse, or {_TYPICAL_STEPS} steps would cost more")
    return _foretold(settings, reasons, trial, layout.n / max(unknowns, 1))


def _foretold(settings: Settings, reasons: list[str], trial: Trial | None, scale: float) -> Choice:
    """From a sample that is `scale` times smaller. Steps that are more than a few grow with the diameter."""
    if trial is None:
        return Choice(settings, reasons, None, {})
    steps = round(trial.steps * scale ** (0.1 if trial.steps <= _FEW_STEPS else 1 / 3))
    return Choice(settings, reasons, trial.nbytes * scale, {"steps": steps})


def _strictness(problem: Problem) -> float:
    return min(_WEAK_DIAGONAL if problem.weak_diagonal else 1, problem.stream.strictness)


def _inverse_if_it_wins(sampler: Sampler, inverse: Settings, sample: range, levels: int, schur: Trial) -> Trial | None:
    if schur.coupling > _SPARSE:  # Γ′ holds at least what the Schur form's couplings do
        return None
    cost = schur.operations + 2 * _sweeps(schur, inverse)
    trial = sampler.trial(inverse, sample, levels, most_operations=cost - _sweeps(schur, inverse))
    if trial is None or trial.coupling > _SPARSE or trial.probe > max(1.1 * schur.probe, GOOD / 4):
        return None
    return trial if trial.operations + _sweeps(trial, inverse) <= cost else None


def is_small(entries: int) -> bool:
    """Whether the exact factor is worth a try."""
    return 2000 * entries < _NEGLIGIBLE


def is_poor(plan: StoredPlan, size: float, steps: int, singular: bool) -> bool:
    """The size of the probe says little of a factor that was chosen by its steps, or that is of another matrix."""
    settings = plan.settings
    too_large = size > (EXACT_ENOUGH if settings.dropping == "none" else POOR)
    if plan.format == 1:
        return too_large
    by_time = (
        plan.outlook.get("revisions") == FINAL
        or settings.graded
        or ("ladder" in plan.outlook and (plan.options["dtype"] is None or settings.dropping != "none"))
    )
    is_sparse = plan.options["tau1"] is None and plan.matrix["entries"] < _LONG_ROW * plan.layout.n
    by_steps = singular or by_time or plan.layout.ordering == "degree"
    by_steps |= is_sparse and settings.dropping != "none" and steps <= _FEW_STEPS
    if by_steps or settings.shift != complex(plan.options["shift"]):
        return steps > TOO_MANY_STEPS
    return too_large or steps > TOO_MANY_STEPS


def revise(plan: StoredPlan, options: Options, probe: Probe | None) -> StoredPlan | None:
    """Better settings after a poor probe, or a breakdown (None), if the options leave any open."""
    if probe and not is_poor(plan, probe.size, probe.steps, probe.singular):
        is_slow = probe.steps > MANY_STEPS and options.tau1 is None and plan.format > 1
        if not (is_slow or (probe.singular and options.is_exact)):
            return None
    revisions = plan.outlook.get("revisions", 0)
    if revisions == FINAL or (settings := _revised(plan, options, probe, revisions)) is None:
        return None
    return replace(plan, settings=settings, outlook={"revisions": revisions + 1})


def _revised(plan: StoredPlan, options: Options, probe: Probe | None, revisions: int) -> Settings | None:
    """Each step costs several times the one before it, so that the abandoned ones stay under the last."""
    settings = replace(plan.settings, tentative=False, pins=not options.is_exact)
    if settings.form == "inverse" and options.form == "auto":
        return replace(settings, form="schur")
    is_complex, is_open = settings.dtype.startswith("complex"), options.tau1 is None
    drops_rows, may_double = settings.dropping == "rows", not settings.double and options.double is None
    if may_double and (probe is None or not drops_rows or (not is_open and max(settings.tau1, settings.tau2) <= 1e-3)):
        settings = replace(settings, dtype=dtype_name(is_complex, double=True))
        return replace(settings, tau1=0.0, tau2=0.0, graded=False) if settings.graded else settings
    if settings.pins and settings.pivoting == "growth" and (probe is None or settings.dropping == "none"):
        return replace(settings, pivoting="threshold")
    if not is_open or settings.dropping == "none":
        return None
    if plan.layout.ordering == "degree":
        return _stronger(settings, options, np.inf, most=10) if revisions < 2 else None
    # A factor that is a little too loose, or not shifted enough to be stable, gets one more try of its kind.
    is_shifted = settings.shift != options.shift
    if probe and revisions == 0 and (probe.size > 1 if is_shifted else probe.steps <= MANY_STEPS):
        return _stronger(settings, options, probe.size, most=10)
    tau = 0.0 if settings.graded or settings.form == "inverse" else _GRADED_TAU[is_complex]
    changes: Json = {"tau1": tau, "tau2": tau, "graded": tau > 0, "shift_imag": options.shift.imag}
    return replace(settings, **changes, pivoting="threshold", tentative=may_double)


def _exact_is_negligible(sampler: Sampler, settings: Settings) -> bool:
    layout, exact = sampler.matrix.layout, replace(settings, tau1=0.0, tau2=0.0, form="schur")
    try:
        return sampler.run(exact, [range(len(layout.subtree_starts))], layout.n, _NEGLIGIBLE) is not None
    except BreakdownError:  # it came to the end cheaply; the real run will look into the cause
        return True


def _stronger(settings: Settings, options: Options, probe: float, most: float) -> Settings:
    """A small probe falls in proportion to the tolerance, and a large one faster: hence the limit on one step."""
    if settings.shift != options.shift and abs(settings.shift) < _LAST_SHIFT:
        return replace(settings, shift_imag=1.5 * settings.shift_imag)
    tau = float(f"{settings.tau1 * min(max(0.9 * GOOD / probe, 1 / most), 0.7):.2g}")
    return replace(settings, tau1=tau, tau2=tau) if tau > 1e-6 else replace(settings, tau1=0.0, tau2=0.0)


def name(settings: Settings) -> str:
    shift = f"{settings.shift:.2g}" if settings.shift_real else f"{settings.shift_imag:.2g}j"
    return (
        "low rank with " * settings.graded
        + f"τ = {settings.tau1:g}"
        + (f" and a shift of {shift}" if settings.shift else "")
    )


def _sweeps(trial: Trial, settings: Settings) -> float:
    """The cost, in multiplications, of reading the factor once in each step of a typical solve."""
    dtype = np.dtype(settings.dtype)
    real_singles = dtype.itemsize / 4 * (2 if dtype.kind == "c" else 1)  # in one of the factor's multiplications
    return _TYPICAL_STEPS * trial.nbytes * _MULTIPLICATIONS_PER_BYTE / real_singles


def dtype_name(is_complex: bool, double: bool) -> str:
    return np.dtype("fdFD"[2 * is_complex + double]).name
