"""The end of an attempt: find its flaws, and ask the rule whether it is kept."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.chooser import advice, precedent, rule, standard
from ooc_ilu.chooser.attempt import Attempt, Flaw
from ooc_ilu.chooser.candidate import Candidate, describe
from ooc_ilu.chooser.cost import SECONDS
from ooc_ilu.chooser.footprint import in_small_levels
from ooc_ilu.chooser.patience import patience
from ooc_ilu.chooser.released import outlook_of
from ooc_ilu.errors import BreakdownError
from ooc_ilu.factorization import definiteness
from ooc_ilu.factorization.cg_probe import probe_by_cg
from ooc_ilu.factorization.outgrowth import Outgrown
from ooc_ilu.factorization.probe import NEVER, Probe, Prober
from ooc_ilu.matrix.survey import name_line
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.planner.problem import Problem
from ooc_ilu.runtime.temporary import Scratch
from ooc_ilu.store.folder import Factor, Findings
from ooc_ilu.store.level import Level, OddPivots
from ooc_ilu.store.plan import StoredPlan


class Retry(NamedTuple):
    cause: str
    plan: StoredPlan | None  # None if the matrix must be analysed anew


@dataclass(frozen=True)
class Reviewer:
    problem: Problem
    matrix: OrderedMatrix
    threads: int
    scratch: Scratch

    def prepared(self, plan: StoredPlan, free_disk: float, may_be_definite: bool = True) -> StoredPlan:
        """The plan as it is to be tried.

        An attempt stops early only if another is in reserve. Such a one is definite from the start if the matrix may
        be, as dropping can turn a pivot negative, and a whole attempt would be lost in finding that out.
        """
        settings = plan.settings
        attempt = self._attempt(plan, free_disk)
        settings = replace(settings, bounded=rule.has_reserve(attempt, Flaw.OUTGROWN))
        if settings.tentative and not rule.has_reserve(attempt, Flaw.BREAKDOWN):
            settings = replace(settings, tentative=False)
        if may_be_definite and settings.positive and settings.tentative and settings.dropping != "none":
            if definiteness.is_plainly_indefinite(self.matrix, np.dtype(settings.dtype)):
                settings = replace(settings, positive=False)
            else:
                settings = replace(settings, pivoting="definite")
        layout = in_small_levels(plan.layout, settings, plan.expected_bytes, self.problem.options)
        return replace(plan, settings=settings, layout=layout)

    def seconds_to_factor(self, plan: StoredPlan) -> float:
        attempt = self._attempt(plan, math.inf)
        return attempt.model.factoring(attempt.in_hand) * SECONDS

    def after_breakdown(self, plan: StoredPlan, error: BreakdownError, free_disk: float) -> Retry:
        """The store does not record the error: of several, the threads' timing decides which is met first."""
        has_outgrown = isinstance(error, Outgrown)
        attempt = replace(self._attempt(plan, free_disk), flaws=Flaw.OUTGROWN if has_outgrown else Flaw.BREAKDOWN)
        if attempt.outlook.is_borrowed:
            return Retry(precedent.UNSUITED, None)
        candidate = rule.next_candidate(attempt)
        if candidate is None:
            raise advice.breakdown(plan, str(error)) from None
        return self._retry(
            attempt, candidate, "the factor outgrew its plan" if has_outgrown else "the factorization broke down"
        )

    def after_finishing(
        self, plan: StoredPlan, levels: list[Level], coarse: Factor | None, free_disk: float
    ) -> Factor | Retry:
        if coarse and self.problem.options.is_coarse:  # the probe of the finest matrix tries all at once
            return _with_coarse(plan, levels, coarse, Probe(0, 0, tuned.COARSE_STEPS, False))
        attempt = self._attempt(plan, free_disk)
        settings = plan.settings
        shift = settings.shift if attempt.outlook.by_size_alone else attempt.options.shift
        null = tuned.NULL["coarse" if attempt.options.is_coarse else "fine"]
        prober = Prober(self.matrix, settings, levels, range(plan.layout.n), shift, self.problem.budget, coarse, null)
        entries = sum(level.entries for level in levels)
        go_on = patience(attempt, self.problem, entries)
        probe = None
        if coarse and settings.positive and coarse.findings.definite:
            probe = probe_by_cg(prober, plan.layout.row_scale, coarse.findings.singular, self.threads, go_on)
        probe = probe or prober.run(self.threads, self.scratch, go_on)

        attempt = replace(attempt, probe=probe.size, steps=probe.steps)
        odd_pivots = OddPivots.total(level.odd_pivots for level in levels)
        attempt = replace(attempt, flaws=standard.flaws_of(attempt, probe, odd_pivots))
        is_poor = standard.is_poor(plan, attempt.outlook, probe.size, probe.steps, probe.singular)
        if attempt.outlook.is_borrowed and (attempt.flaws or is_poor):
            return Retry(precedent.UNSUITED, None)
        if attempt.options.is_exact and advice.is_exact(plan) and Flaw.FORCED_PIVOTS not in attempt.flaws:
            _require_regular(plan, probe)
        if candidate := rule.next_candidate(attempt):
            cause = f"the whole factor gave a probe of {probe.size:.2g} and foretold {probe.steps} steps"
            return self._retry(attempt, candidate, cause)

        if coarse:
            return _with_coarse(plan, levels, coarse, probe)

        # The pivots take a pass over the store, so they are looked at only in a factor that would be kept.
        is_definite = settings.pivoting == "definite"
        if settings.positive and not is_definite:
            direction = definiteness.negative_direction(levels, plan.layout.n)
            is_definite = direction is None
            may_change = settings.pins and (probe.singular or not advice.is_exact(plan))
            if direction is not None and may_change and not definiteness.is_indefinite(self.matrix, prober, direction):
                attempt = _with_negative_pivot(attempt)
                if candidate := rule.next_candidate(attempt):
                    return self._retry(attempt, candidate, "a pivot turned negative")
        return Factor(plan, levels, probe.size, _findings(plan, probe, is_definite, probe.singular))

    def _attempt(self, plan: StoredPlan, free_disk: float) -> Attempt:
        return Attempt(plan, outlook_of(plan), self.problem.options, free_disk)

    def _retry(self, attempt: Attempt, candidate: Candidate, cause: str) -> Retry:
        settings = attempt.settings
        way = "with" if settings.coarse else f"in the {settings.form} form at"
        cause = f"{cause} {way} {describe(settings)} in {settings.dtype}"
        if candidate.needs_tree or attempt.outlook.is_borrowed:
            return Retry(cause, None)
        wasted = attempt.model.factoring(attempt.in_hand) if attempt.was_finished else 0  # a breakdown comes early
        outlook = replace(
            attempt.outlook,
            forecast=candidate.forecast,
            abandoned=attempt.outlook.abandoned + wasted,
            revisions=attempt.outlook.revisions + 1,
            is_last_resort=candidate.is_last_resort,
        )
        plan = replace(
            attempt.plan,
            settings=candidate.settings,
            choices=[*attempt.plan.choices, cause],
            expected_bytes=int(candidate.forecast.nbytes),
            outlook=outlook.to_record(),
        )
        return Retry(cause, self.prepared(plan, attempt.free_disk, may_be_definite=not attempt.broke_down))


def _with_coarse(plan: StoredPlan, levels: list[Level], coarse: Factor, probe: Probe) -> Factor:
    """Gauss-Seidel on a positive diagonal is definite, so the whole is if the coarse factor is."""
    is_definite = plan.settings.positive and coarse.findings.definite
    findings = _findings(plan, probe, is_definite, probe.singular or coarse.findings.singular)
    return Factor(plan, levels, probe.size, findings, coarse)


def _findings(plan: StoredPlan, probe: Probe, is_definite: bool, singular: bool) -> Findings:
    null_vector = probe.null_vector if plan.format > 2 else None
    return Findings(probe.steps, is_definite, singular, null_vector)


def _require_regular(plan: StoredPlan, probe: Probe) -> None:
    """The caller has asked for the exact factor, so nothing is pinned, and a poor one is the matrix's fault."""
    if probe.size > (tuned.ROUNDING_PROBE if probe.singular else tuned.SINGULAR_PROBE):
        row = name_line("row", int(plan.layout.row_order[probe.worst]))
        place = f"largest in {row}, and {probe.null_vector}" if probe.null_vector else f"largest in {row}"
        raise advice.breakdown(plan, f"even its exact factor leaves a residual of {probe.size:.2g}, {place}")


def _with_negative_pivot(attempt: Attempt) -> Attempt:
    """If we chose to drop the rows that turned it, then we dropped far too many."""
    if attempt.may_drop_less and attempt.settings.dropping == "rows":
        return replace(attempt, flaws=Flaw.NEGATIVE_PIVOT | Flaw.POOR, steps=NEVER)
    return replace(attempt, flaws=Flaw.NEGATIVE_PIVOT)
