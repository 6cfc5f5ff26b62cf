"""The settings that the caller left open: chosen on a sample, and revised if the finished factor is poor.

Every rule counts operations and bytes, never seconds, so the same matrix always gets the same settings.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ooc_ilu.errors import BreakdownError
from ooc_ilu.factorization.sample import Sampler, Trial
from ooc_ilu.options import Options
from ooc_ilu.planner.problem import Problem
from ooc_ilu.store.recipe import Settings

# On surface integral equations, a probe under GOOD gives about the steps of an exact factor; above POOR they climb.
GOOD, POOR = 0.2, 0.3
_LOOSEST = 0.1
_WEAK_DIAGONAL = 0.1  # such a matrix is indefinite, and gets this much of the tolerance and of the probe's bounds
HEAVY_FILL = 3  # with less, the probe's second step on the sample stands for that on the whole
_MOST_TRIALS = 12
# For waves in a volume, only a nearly exact factor is stable, at many times the matrix's entries. If the matrix has
# losses, then adding a little more of them makes a sparse factor stable, for the price of some steps.
_DEAR_FILL, _SHIFTED_TAU, _FIRST_SHIFT, _LAST_SHIFT = 15, 0.04, 0.02, 0.2
_TRIFLE = 1e9  # multiplications that nobody waits for
_EXACT_ENOUGH = 1e-2  # the probe of a factor that drops nothing, if its precision suffices
SINGULAR = 0.05  # such a probe in double precision: no digit of a solution can be trusted
_SPARSE = 1.0  # couplings no larger than the pivot blocks
_TYPICAL_STEPS = 50
_MULTIPLICATIONS_PER_BYTE = 2.0  # what a core does, in real single precision, while one byte comes from memory


class Choice(NamedTuple):
    settings: Settings
    reasons: list[str]
    bytes_per_unknown: float | None = None  # in the sample


def choose(problem: Problem, sampler: Sampler, sample: range) -> Choice:
    options, layout = problem.options, sampler.matrix.layout
    strictness = _WEAK_DIAGONAL if problem.weak_diagonal else 1
    settings = Settings(
        form="inverse" if options.form == "inverse" else "schur",
        tau1=_LOOSEST * strictness if options.tau1 is None else options.tau1,
        tau2=_LOOSEST * strictness if options.tau2 is None else options.tau2,
        dtype=_dtype(problem.budget.complex_factor, bool(options.double)),
        kappa=min(options.kappa, 1e30),
        shift_real=options.shift.real,
        shift_imag=options.shift.imag,
        front=problem.budget.front(),
        compression=options.compression,
    )
    everything, unknowns = range(len(layout.subtree_starts)), len(layout.span(sample))
    reasons: list[str] = []
    if options.tau1 is None and is_small(problem.entries) and _exact_is_a_trifle(sampler, settings):
        return Choice(replace(settings, tau1=0.0, tau2=0.0), ["τ = 0: the exact factor costs next to nothing"])
    if sample == everything and options.form != "auto":
        return Choice(settings, reasons)

    # The inverse form is tried at the size of its levels, but on enough of them to show how far Γ′ reaches.
    levels = max(len(layout.levels) * unknowns // layout.n, 4)
    entries_per_unknown, trial = problem.entries / layout.n, None
    for _ in range(_MOST_TRIALS):
        trial = sampler.trial(settings, sample, levels if settings.form == "inverse" else 1)
        if trial is None or options.tau1 is not None:
            break
        reasons.append(f"a sample of {unknowns:,} unknowns gave a probe of {trial.probe:.2g} at {name(settings)}")
        fill = trial.nbytes / np.dtype(settings.dtype).itemsize / unknowns / entries_per_unknown
        if not settings.shift and settings.tau1 < _LOOSEST and fill > _DEAR_FILL and sampler.losses:
            settings = replace(settings, tau1=_SHIFTED_TAU, tau2=_SHIFTED_TAU, shift_imag=sampler.losses * _FIRST_SHIFT)
        elif trial.probe > GOOD * strictness:
            settings = _stronger(settings, options, trial.probe / strictness, most=4)
        else:
            break
    if trial and options.form == "auto" and len(layout.levels) > 1:
        inverse = replace(settings, form="inverse")
        if rival := _inverse_if_it_wins(sampler, inverse, sample, levels, trial):
            settings, trial = inverse, rival
            reasons.append(f"inverse form: on the sample Γ′ stays sparse, and {_TYPICAL_STEPS} steps cost no more")
        else:
            reasons.append(f"Schur form: on the sample Γ′ is not sparse, or {_TYPICAL_STEPS} steps would cost more")
    return Choice(settings, reasons, trial.nbytes / unknowns if trial else None)


def _inverse_if_it_wins(sampler: Sampler, inverse: Settings, sample: range, levels: int, schur: Trial) -> Trial | None:
    if schur.coupling > _SPARSE:  # Γ′ holds at least what the Schur form's couplings do
        return None
    cost = schur.operations + 2 * _sweeps(schur, inverse)
    trial = sampler.trial(inverse, sample, levels, affordable=cost - _sweeps(schur, inverse))
    if trial is None or trial.coupling > _SPARSE or trial.probe > max(1.1 * schur.probe, GOOD / 4):
        return None
    return trial if trial.operations + _sweeps(trial, inverse) <= cost else None


def is_small(entries: int) -> bool:
    """Whether the exact factor is worth a try."""
    return 2000 * entries < _TRIFLE


def is_poor(settings: Settings, probe: float) -> bool:
    return probe > (POOR if settings.tau1 or settings.tau2 else _EXACT_ENOUGH)


def revise(settings: Settings, options: Options, probe: float | None) -> Settings | None:
    """Better settings after a poor probe, or a breakdown (None), if the options leave any open."""
    if settings.form == "inverse" and options.form == "auto":
        return replace(settings, form="schur")
    tolerance = max(settings.tau1, settings.tau2)
    if not settings.double and options.double is None and (probe is None or tolerance <= 1e-3):
        return replace(settings, dtype=_dtype(settings.dtype.startswith("complex"), double=True))
    if options.tau1 is None and tolerance > 0:
        return _stronger(settings, options, np.inf if probe is None else probe, most=10)
    return None


def _exact_is_a_trifle(sampler: Sampler, settings: Settings) -> bool:
    layout, exact = sampler.matrix.layout, replace(settings, tau1=0.0, tau2=0.0, form="schur")
    try:
        return sampler.run(exact, [range(len(layout.subtree_starts))], layout.n, _TRIFLE) is not None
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
    return f"τ = {settings.tau1:g}" + (f" and a shift of {shift}" if settings.shift else "")


def _sweeps(trial: Trial, settings: Settings) -> float:
    """The cost, in multiplications, of reading the factor once in each step of a typical solve."""
    dtype = np.dtype(settings.dtype)
    real_singles = dtype.itemsize / 4 * (2 if dtype.kind == "c" else 1)  # in one of the factor's multiplications
    return _TYPICAL_STEPS * trial.nbytes * _MULTIPLICATIONS_PER_BYTE / real_singles


def _dtype(is_complex: bool, double: bool) -> str:
    return np.dtype("fdFD"[2 * is_complex + double]).name
