"""Many rows dropped along the tree; for waves with losses, with a shift towards more loss.

Its steps are foretold by a sample alone, so it is offered only if it wins clearly, and if little is lost by trying.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from ooc_ilu import tuned
from ooc_ilu.chooser.candidate import Candidate, Forecast, describe, with_tolerance
from ooc_ilu.chooser.kind import Kind
from ooc_ilu.chooser.outset import Outset
from ooc_ilu.planner.layout import PanelKind


class Loose(Kind):
    def first(self, outset: Outset, best: Candidate | None) -> Iterator[Candidate]:
        if outset.counted is None or best is None or outset.analysis.traits.weak_diagonal or not outset.sample_size:
            return
        if outset.layout.panel_kind is not PanelKind.TREE or outset.options.is_coarse:
            return
        model = outset.model
        time_to_beat = math.inf if model.beyond_disk(best) else model.total(best)
        if _time_of_trying(outset, _sparsest(outset)) > tuned.LOOSE_SHARE * time_to_beat:
            return
        candidate = _sampled(outset)
        if candidate is None or _time_of_trying(outset, candidate) > tuned.LOOSE_SHARE * time_to_beat:
            return
        assert candidate.forecast.steps is not None
        if model.total(candidate.with_steps(tuned.LOOSE_MARGIN * candidate.forecast.steps)) < time_to_beat:
            yield candidate


def _time_of_trying(outset: Outset, candidate: Candidate) -> float:
    return outset.model.factoring(candidate) + outset.model.iterating(candidate, tuned.LOOSE_PROBE_STEPS)


def _sparsest(outset: Outset) -> Candidate:
    per_entry, per_unknown = tuned.LOOSE_LEAST_FILL
    entries = per_entry * outset.problem.entries + per_unknown * outset.layout.n
    return Candidate(outset.settings, Forecast.unpacked(entries, 0, None, outset.settings.dtype))


def _sampled(outset: Outset) -> Candidate | None:
    is_dominant = outset.analysis.traits.dominant
    settings = replace(with_tolerance(outset.settings, tuned.LOOSE_TAU), tentative=True)
    is_lossy_wave = not (is_dominant or settings.shift) and outset.sampler.losses != 0
    if is_lossy_wave:
        shift = outset.sampler.losses * tuned.LOOSE_SHIFT
        settings = replace(with_tolerance(settings, tuned.SHIFTED_TAU), shift_imag=shift)
    trial = outset.sampler.trial(settings, outset.sample, shift=outset.options.shift, steps=2 * tuned.LOOSE_PROBE_STEPS)
    if trial is None:
        return None
    outset.reasons.append(
        f"a sample of {outset.sample_size:,} unknowns took {trial.steps} steps at {describe(settings)}"
    )
    if trial.steps <= tuned.LOOSE_EASY_STEPS:
        return outset.extrapolated(settings, trial, tuned.LOCAL_POWER)
    power = tuned.DIAMETER_POWER if is_dominant or is_lossy_wave else tuned.SOFT_POWER
    return outset.extrapolated(settings, trial, power)
