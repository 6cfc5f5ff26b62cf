"""Rows dropped where the exact factor is not counted: τ falls until the probe is good."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ooc_ilu import tuned
from ooc_ilu.chooser.attempt import Attempt, Flaw
from ooc_ilu.chooser.candidate import Candidate, describe, with_tolerance
from ooc_ilu.chooser.kind import Kind
from ooc_ilu.chooser.outset import Outset
from ooc_ilu.planner.layout import PanelKind
from ooc_ilu.store.plan import Settings


class DroppedRows(Kind):
    def first(self, outset: Outset, best: Candidate | None) -> Iterator[Candidate]:
        if outset.options.tau1 is not None or best is not None:
            return
        if outset.layout.panel_kind is PanelKind.DEGREE:
            settings = with_tolerance(outset.settings, tuned.DEGREE_TAU)
            yield outset.extrapolated(settings, outset.trial(settings))
        else:
            yield from _fitted_on_sample(outset)

    def after(self, attempt: Attempt) -> Iterator[Candidate]:
        is_first_by_degree = attempt.panel_kind is PanelKind.DEGREE and not attempt.outlook.revisions
        if Flaw.OUTGROWN in attempt.flaws and is_first_by_degree and attempt.may_drop_less:
            looser = with_tolerance(attempt.to_revise, tuned.DEGREE_LOOSENING * attempt.settings.tau1)
            yield attempt.guessed(looser, 1)
        if attempt.outlook.counted or attempt.settings.graded or not (attempt.is_too_weak and attempt.may_drop_less):
            return
        if attempt.panel_kind is PanelKind.DEGREE and attempt.outlook.revisions < tuned.DEGREE_REVISIONS:
            probe = math.inf  # its size says little here
        elif attempt.panel_kind is PanelKind.COMPACT and _nearly_served(attempt):
            probe = attempt.probe
        else:
            return
        settings = _stronger(attempt.to_revise, attempt.is_shifted, probe, tuned.MOST_TIGHTENING["whole"])
        yield attempt.guessed(settings, tuned.GROWTH.tighter)


def _fitted_on_sample(outset: Outset) -> Iterator[Candidate]:
    """Nothing, if the sample shows that a matrix which was taken for a near field is none."""
    asked_strictness = outset.problem.stream.strictness
    strictness = min(tuned.WEAK_DIAGONAL_STRICTNESS if outset.analysis.traits.weak_diagonal else 1, asked_strictness)
    settings = with_tolerance(outset.settings, tuned.LOOSEST_TAU * strictness)
    if outset.is_past_trying:
        yield outset.unfilled(settings)
        return
    trial = None
    for _ in range(tuned.MOST_TRIALS):
        trial = outset.trial(settings)
        if trial is None:
            break
        found = f"gave a probe of {trial.probe:.2g} at {describe(settings)}"
        outset.reasons.append(f"a sample of {outset.sample_size:,} unknowns {found}")
        fill = outset.scale * trial.entries / outset.problem.entries
        is_dear = settings.tau1 < tuned.LOOSEST_TAU and fill > tuned.DEAR_FILL
        if is_dear and not settings.shift and outset.sampler.losses:
            shift = outset.sampler.losses * tuned.FIRST_SHIFT
            settings = replace(with_tolerance(settings, tuned.SHIFTED_TAU), shift_imag=shift)
        elif trial.probe > tuned.GOOD_PROBE * strictness:
            is_shifted = settings.shift != outset.options.shift
            settings = _stronger(settings, is_shifted, trial.probe / strictness, tuned.MOST_TIGHTENING["sample"])
        else:
            break
        is_too_tight = settings.tau1 < tuned.NEAR_FIELD_TAU * asked_strictness**2
        if outset.may_need_tree and (is_too_tight or settings.shift != outset.options.shift):
            return
    yield outset.extrapolated(settings, trial)


def _nearly_served(attempt: Attempt) -> bool:
    """A first factor that is a little too loose, or not shifted enough to be stable, gets one more try of its kind."""
    if attempt.broke_down or attempt.outlook.revisions:
        return False
    return attempt.probe > tuned.UNSTABLE_PROBE if attempt.is_shifted else attempt.steps <= tuned.MANY_STEPS


def _stronger(settings: Settings, is_shifted: bool, probe: float, most_tightening: float) -> Settings:
    if is_shifted and abs(settings.shift) < tuned.LAST_SHIFT:
        return replace(settings, shift_imag=tuned.SHIFT_GROWTH * settings.shift_imag)
    share = tuned.TIGHTENING_AIM * tuned.GOOD_PROBE / probe
    share = min(max(share, most_tightening), tuned.LEAST_TIGHTENING)
    tau = float(f"{settings.tau1 * share:.2g}")
    return with_tolerance(settings, tau if tau > tuned.LEAST_TAU else 0.0)
