"""The settings for a matrix whose exact factor is known: those that promise the least time to the solutions.

The candidates run from weak to strong. Each finished one is probed, and is kept unless another would end sooner even
though it has yet to be made. That other must cost at least all that was abandoned, so the waste stays under the rest.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ooc_ilu.factorization.effort import NEGLIGIBLE, Effort
from ooc_ilu.factorization.probe import Probe
from ooc_ilu.factorization.sample import Sampler
from ooc_ilu.factorization.tuning import EXACT_ENOUGH, EXACT_STEPS, MANY_STEPS, SHIFTED_TAU, Choice, dtype_name, name
from ooc_ilu.planner.costs import Costs
from ooc_ilu.planner.problem import Problem
from ooc_ilu.runtime.memory import format_size
from ooc_ilu.store.plan import Settings, StoredPlan

# For each τ of a graded factor: its entries and its time over the estimates, and its steps on a real and on a complex
# matrix. The losses of a complex one damp the modes that low rank gets wrong.
_GRADED = {1e-3: (0.9, 1.1, 40, 6), 1e-4: (1.1, 1.35, 12, 4), 1e-5: (1.35, 1.7, 6, 3)}
_LOOSE_TAU, _SHIFT = 0.02, 0.045
_LOOSE_PROBE = 10  # steps, which a loose factor needs to show its rate
_LOOSE_SHARE = 0.35  # of the best sure candidate's time, which trying one may take
_EASY = 6  # steps on a sample: such a matrix has no long-range coupling to speak of
_DOUBT = 1.5  # on the steps that a sample foretells
_SPARE_DISK = 0.9


class Candidate(NamedTuple):
    changes: dict[str, Any]  # to the settings
    entries: float
    factoring: float
    steps: float

    def total(self, effort: Effort) -> float:
        return self.factoring + effort.solving(self.steps, self.entries, self.changes["dtype"])

    @property
    def nbytes(self) -> float:
        return self.entries * int(np.dtype(self.changes["dtype"]).itemsize)


def choose(
    problem: Problem, settings: Settings, costs: Costs, sampler: Sampler, sample: range, free_disk: float
) -> Choice:
    effort = Effort(problem.budget.n, problem.entries, problem.budget.total, problem.options.solves)
    precisions = [False, True] if problem.options.double is None else [problem.options.double]
    dtypes = [dtype_name(problem.budget.complex_factor, double) for double in precisions]
    candidates = _graded(costs, effort, dtypes[0]) if costs.graded_entries < 0.8 * costs.exact_entries else []
    for dtype, double in zip(dtypes, precisions, strict=True):
        factoring = effort.factoring(costs.exact_entries, costs.exact_multiplications, dtype)
        candidates.append(Candidate(_changes(0.0, dtype), costs.exact_entries, factoring, EXACT_STEPS[double]))
    exact = candidates[-len(dtypes)]
    size = f"{costs.exact_multiplications:.2g} multiplications and {format_size(exact.nbytes)}"
    reasons = [f"the exact factor takes {size} in {dtypes[0]}"]

    # Double precision halves the speed of all that is large, so it waits until single has failed.
    fitting = [c for c in candidates if c.changes["dtype"] == dtypes[0] and c.nbytes <= _SPARE_DISK * free_disk]
    best = min(fitting, key=lambda c: c.total(effort), default=None)
    limit = best.total(effort) if best else np.inf
    if loose := _loose(problem, replace(settings, dtype=dtypes[0]), sampler, sample, effort, limit, reasons):
        candidates, best = [loose, *candidates], loose
    best = best or candidates[0]
    if exact.nbytes > _SPARE_DISK * free_disk:
        reasons.append("the disk has no room for it")
    ladder = [c for c in candidates[candidates.index(best) :] if c is best or c.nbytes <= _SPARE_DISK * free_disk]
    settings = replace(settings, **best.changes, tentative=len(ladder) > 1)
    if best is not exact and exact in fitting:
        solves = "1 solve" if effort.solves == 1 else f"{effort.solves} solves"
        share = best.total(effort) / exact.total(effort)
        reasons.append(f"for {solves}, {name(settings)} should take {share:.2f} of its time")
    outlook = {"steps": round(best.steps), "ladder": ladder, "abandoned": 0.0, "effort": list(vars(effort).values())}
    return Choice(settings, reasons, best.nbytes, outlook)


class Ladder:
    """The candidate in hand and the stronger ones, as the plan of a store keeps them."""

    def __init__(self, plan: StoredPlan) -> None:
        self._plan, self._effort = plan, Effort(*plan.outlook["effort"])
        self._own, *self._rest = (Candidate(*fields) for fields in plan.outlook["ladder"])
        self._abandoned = plan.outlook["abandoned"]

    def go_on(self, taken: int, predicted: int) -> bool:
        """Whether another step of the probe is worth its time. It is for longer if the factor's fate hangs on it."""
        own, rival = self._own, self._rival(predicted)
        if taken < (_LOOSE_PROBE if own.changes["tau1"] and not own.changes["graded"] else 4):
            return True
        allowance = 0.1 * own.factoring if rival is None else 0.3 * min(own.factoring, rival.factoring)
        return self._effort.steps(taken, own.entries, own.changes["dtype"]) < max(allowance, NEGLIGIBLE)

    def after_probe(self, probe: Probe) -> StoredPlan | None:
        """The next attempt, if the finished factor is not to be kept."""
        inexact = self._own.changes["tau1"] == 0 and probe.size > EXACT_ENOUGH and not probe.singular
        if inexact and self._rest and self._rest[-1].factoring < NEGLIGIBLE:
            return self._climb(self._rest[-1], self._own.factoring)
        rival = self._rival(probe.steps)
        return None if rival is None else self._climb(rival, self._own.factoring)

    def after_breakdown(self) -> StoredPlan | None:
        """Those come early. Unless rows were dropped, they come of pivots that only double precision can hold."""
        if not self._rest:
            return None
        dropped_rows = self._own.changes["tau1"] and not self._own.changes["graded"]
        return self._climb(self._best(self._rest) if dropped_rows else self._rest[-1], 0)

    def _rival(self, steps: int) -> Candidate | None:
        if not self._rest:
            return None
        spent = self._abandoned + self._own.factoring
        rival = self._best([c for c in self._rest[:-1] if c.factoring >= 1.3 * spent] + self._rest[-1:])
        solving = self._effort.solving(steps, self._own.entries, self._own.changes["dtype"])
        return rival if solving * (3 if steps > MANY_STEPS else 1) > rival.total(self._effort) else None

    def _best(self, candidates: list[Candidate]) -> Candidate:
        single = [c for c in candidates if c.changes["dtype"] == candidates[0].changes["dtype"]]
        return min(single, key=lambda c: c.total(self._effort))

    def _climb(self, to: Candidate, spent: float) -> StoredPlan:
        plan, ladder = self._plan, self._rest[self._rest.index(to) :]
        changes = {"shift_imag": plan.settings.shift_imag - self._own.changes.get("shift_imag", 0), **to.changes}
        settings = replace(plan.settings, **changes, pivoting="threshold", tentative=len(ladder) > 1)
        outlook = plan.outlook | {"steps": round(to.steps), "ladder": ladder, "abandoned": self._abandoned + spent}
        return replace(plan, settings=settings, outlook=outlook, expected_bytes=int(to.nbytes))


def _changes(tau: float, dtype: str, graded: bool = False) -> dict[str, Any]:
    return {"tau1": tau, "tau2": tau, "dtype": dtype, "graded": graded}


def _graded(costs: Costs, effort: Effort, dtype: str) -> list[Candidate]:
    candidates = []
    for tau, (size, time, *steps) in _GRADED.items():
        entries = min(size * costs.graded_entries, costs.exact_entries)
        factoring = effort.factoring(entries, time * costs.graded_multiplications, dtype)
        candidates.append(Candidate(_changes(tau, dtype, True), entries, factoring, steps[dtype.startswith("complex")]))
    return candidates


def _loose(
    problem: Problem,
    settings: Settings,
    sampler: Sampler,
    sample: range,
    effort: Effort,
    limit: float,
    reasons: list[str],
) -> Candidate | None:
    """A factor that drops rows, and for waves with losses is shifted, if a sample promises less time than `limit`."""
    unknowns, least_entries = len(sampler.matrix.layout.span(sample)), 2 * problem.entries + 15 * effort.n
    trying = effort.factoring(least_entries, 0, settings.dtype) + effort.steps(
        _LOOSE_PROBE, least_entries, settings.dtype
    )
    if trying > _LOOSE_SHARE * limit or unknowns == 0 or problem.weak_diagonal:
        return None
    changes, scale = _changes(_LOOSE_TAU, settings.dtype), effort.n / unknowns
    if not (problem.dominant or settings.shift) and sampler.losses:
        changes = _changes(SHIFTED_TAU, settings.dtype) | {"shift_imag": sampler.losses * _SHIFT}
    settings = replace(settings, **changes, tentative=True)
    trial = sampler.trial(settings, sample, shift=problem.options.shift, steps=2 * _LOOSE_PROBE)
    if trial is None:
        return None
    # The steps grow with the diameter. Systems such as elasticity have softer modes in the large than a part can show.
    power = 0.1 if trial.steps <= _EASY else 1 / 3 if problem.dominant or "shift_imag" in changes else 2 / 3
    entries, steps = scale * trial.entries, trial.steps * scale**power
    reasons.append(f"a sample of {unknowns:,} unknowns took {trial.steps} steps at {name(settings)}")
    loose = Candidate(changes, entries, effort.factoring(entries, 4 * scale * trial.operations, settings.dtype), steps)
    trying = loose.factoring + effort.steps(_LOOSE_PROBE, entries, settings.dtype)
    promising = loose._replace(steps=_DOUBT * steps).total(effort) < limit
    return loose if promising and trying <= _LOOSE_SHARE * limit else None
