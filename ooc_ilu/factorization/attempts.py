"""The first settings of a factorization, and the verdict on each attempt: keep it, or start again with which."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ooc_ilu.errors import BreakdownError
from ooc_ilu.factorization import advice, by_time, definiteness, tuning
from ooc_ilu.factorization.by_time import Ladder
from ooc_ilu.factorization.probe import NEVER, Prober
from ooc_ilu.factorization.sample import Sampler
from ooc_ilu.factorization.tuning import Choice
from ooc_ilu.matrix.survey import name_line
from ooc_ilu.planner.costs import Costs
from ooc_ilu.planner.options import Options
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.planner.problem import Problem
from ooc_ilu.store.folder import Factor, Findings
from ooc_ilu.store.level import Level
from ooc_ilu.store.plan import StoredPlan

_PROBE_STEPS = 12  # or twice as many, if they foretell many
_HEAVY_FILL = 3
_LARGEST_SHIFT = 10
_INEXACT = 1e-6  # a probe that is more than rounding
_NEAR_FIELD_STEPS = 40  # at most, on the near field itself


def first_choice(problem: Problem, costs: Costs | None, sampler: Sampler, sample: range, free_disk: float) -> Choice:
    layout = sampler.matrix.layout
    settings = tuning.starting_settings(problem, by_tree=layout.narrow_starts is not None)
    if layout.narrow_starts is None:
        return tuning.choose(problem, settings, sampler, sample)
    if costs is None or problem.options.tau1 is not None:
        return tuning.as_given(problem, settings, costs, sampler, sample)
    return by_time.choose(problem, settings, costs, sampler, sample, free_disk)


def with_pivoting(plan: StoredPlan, matrix: OrderedMatrix) -> StoredPlan:
    """Dropping can turn a pivot of a definite matrix negative. Allow for that from the start, not after an attempt."""
    settings = plan.settings
    if not (settings.positive and settings.tentative and settings.dropping != "none"):
        return plan
    if definiteness.is_plainly_indefinite(matrix, np.dtype(settings.dtype)):
        return replace(plan, settings=replace(settings, positive=False))
    return replace(plan, settings=replace(settings, pivoting="definite"))


def after_breakdown(plan: StoredPlan, options: Options, error: BreakdownError) -> StoredPlan:
    """The store does not record the cause: of several, the threads' timing decides which is met first."""
    settings = plan.settings
    presumed_definite, ladder = settings.pivoting == "definite" and settings.tentative, "ladder" in plan.outlook
    revised: StoredPlan | None
    if presumed_definite and settings.graded:
        revised = replace(plan, settings=replace(settings, pivoting="threshold"))
    elif ladder:
        revised = Ladder(plan).after_breakdown()
    else:
        revised = _made_definite(plan, options) if presumed_definite else tuning.revise(plan, options, None)
    if revised is None:
        raise advice.breakdown(plan, str(error)) from None
    return _because(revised, "the factorization broke down", plan)


def judge(
    plan: StoredPlan, levels: list[Level], problem: Problem, matrix: OrderedMatrix, threads: int, scratch: Path
) -> Factor | StoredPlan:
    """The finished factor, or the plan of the next attempt."""
    settings, options, layout = plan.settings, problem.options, plan.layout
    ladder = Ladder(plan) if "ladder" in plan.outlook else None
    is_old = plan.format == 1  # it is judged as its own release would have, so that its levels are kept
    shift = settings.shift if is_old else options.shift
    prober = Prober(matrix, settings, levels, range(layout.n), shift, problem.budget)

    probe = prober.run(threads, scratch, ladder.go_on if ladder else _allowance(plan, levels, problem))
    if options.is_exact and advice.is_exact(plan) and probe.size > (_INEXACT if probe.singular else tuning.SINGULAR):
        row = name_line("row", int(layout.row_order[probe.worst]))
        raise advice.breakdown(plan, f"even its exact factor leaves a residual of {probe.size:.2g}, largest in {row}")
    if revised := ladder.after_probe(probe) if ladder else tuning.revise(plan, options, probe):
        cause = f"the whole factor gave a probe of {probe.size:.2g} and foretold {probe.steps} steps"
        return _because(with_pivoting(revised, matrix), cause, plan)

    definite = settings.pivoting == "definite"
    if settings.positive and not definite:
        direction = definiteness.negative_direction(levels, layout.n)
        definite, may_change = direction is None, settings.pins and (probe.singular or not advice.is_exact(plan))
        if direction is not None and may_change and not definiteness.is_indefinite(matrix, prober, direction):
            is_ours = options.tau1 is None and settings.dropping == "rows" and not ladder
            revised = tuning.revise(plan, options, probe._replace(steps=NEVER)) if is_ours else None
            revised = with_pivoting(revised, matrix) if revised else _made_definite(plan, options)
            return _because(revised, "a pivot turned negative", plan)
    return Factor(plan, levels, probe.size, Findings(probe.steps, definite, probe.singular))


def _allowance(plan: StoredPlan, levels: list[Level], problem: Problem) -> Callable[[int, int], bool]:
    """Whether the probe goes on, where no model of the time says so.

    The steps on a near field are set by the full matrix, so only the probe's size counts there. With little fill, the
    second step on the sample stands for that on the whole.
    """
    entries, most = plan.matrix["entries"], _PROBE_STEPS
    if plan.settings.dropping == "rows" and problem.looks_like_near_field(entries):
        if problem.options.coords is not None and problem.stream.dtype.kind == "c":
            is_heavy = sum(level.entries for level in levels) > _HEAVY_FILL * entries
            return lambda taken, _: taken < 1 + is_heavy
        most //= 2
    return lambda taken, predicted: taken < most * (1 + (predicted > tuning.MANY_STEPS / 2))


def against_near_field(plan: StoredPlan, verdict: Factor | StoredPlan, problem: Problem) -> str | None:
    """Why a matrix that was taken for a near field needs a tree after all. One a little too loose gets another try."""
    is_guess = problem.may_follow_tree and plan.layout.narrow_starts is None and problem.options.tau1 is None
    if not is_guess or plan.format == 1:
        return None
    if isinstance(verdict, Factor):
        steps = verdict.findings.steps or 0
        return f"as a near field it foretold {steps} steps" if steps > _NEAR_FIELD_STEPS else None
    far_off = verdict.settings.dropping != "rows" and plan.settings.dropping == "rows"
    return verdict.choices[-1] if far_off else None


def _made_definite(plan: StoredPlan, options: Options) -> StoredPlan:
    """Where rows are dropped, a shift of the diagonal makes up for them, as Manteuffel's does. Otherwise only a few
    pivots are negative, and those are raised.
    """
    settings = replace(plan.settings, pivoting="definite", tentative=False)
    if settings.dropping == "rows":
        shift = float(f"{4 * (settings.shift_real - options.shift.real) or max(settings.tau1, settings.tau2) / 2:.2g}")
        settings = replace(settings, shift_real=options.shift.real + shift, tentative=shift < _LARGEST_SHIFT)
    return replace(plan, settings=settings, outlook={"revisions": tuning.FINAL})


def _because(revised: StoredPlan, cause: str, earlier: StoredPlan) -> StoredPlan:
    settings = earlier.settings
    reason = f"{cause} in the {settings.form} form at {tuning.name(settings)} in {settings.dtype}"
    return replace(revised, choices=[*earlier.choices, reason])
