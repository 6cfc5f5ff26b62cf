"""No fill at all, and a coarse level. Its steps hardly grow with the mesh, but it serves only some equations."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ooc_ilu import tuned
from ooc_ilu.chooser.candidate import Candidate, Forecast
from ooc_ilu.chooser.kind import Kind
from ooc_ilu.chooser.outset import Outset
from ooc_ilu.coarse.modes import affordable, most_modes
from ooc_ilu.coarse.trial import try_coarse_levels
from ooc_ilu.planner.layout import PanelKind


class Coarse(Kind):
    def first(self, outset: Outset, best: Candidate | None) -> Iterator[Candidate]:
        layout = outset.layout
        if layout.panel_kind is not PanelKind.PARTS:
            return
        model = outset.model
        typical = _candidate(outset, tuned.COARSE_SIZE * layout.triangles * outset.problem.entries, tuned.COARSE_STEPS)
        time_to_beat = math.inf if best is None or model.beyond_disk(best) else model.total(best)
        if outset.options.is_coarse:
            may_win = model.total(typical) < time_to_beat
        else:
            may_win = model.total(typical) + tuned.COARSE_SAMPLE_TIME <= tuned.COARSE_SHARE * time_to_beat
        if not may_win:
            return
        sampler = outset.sampler
        options = affordable(outset.options, sampler.budget)  # that budget counts the matrix in this order
        if sampler.budget.least_to_coarsen(most_modes(options)) > sampler.budget.total:
            outset.forgone.append("the cap has no room for a coarse level, which may be sooner")
            return
        if options.is_coarse:  # the sample of the finest matrix has spoken for it
            yield typical
            return
        trial = try_coarse_levels(sampler.matrix, outset.sample, options, sampler.folder)
        if trial is not None:
            outset.reasons.append(
                f"a sample of {trial.unknowns:,} unknowns took {trial.steps} steps with a coarse level"
            )
            scale = layout.n / trial.unknowns
            growth = max(tuned.COARSE_GROWTH, trial.steps / tuned.COARSE_EASY_STEPS)
            yield _candidate(outset, scale * trial.entries, min(growth, scale) * trial.steps)
        elif outset.options.insists_on_coarse_level:
            yield typical
        else:
            outset.forgone.append("a coarse level did not serve a sample")


def _candidate(outset: Outset, entries: float, steps: float) -> Candidate:
    settings = replace(outset.settings, tau1=1.0, tau2=1.0, may_pack=False, coarse=True)
    forecast = Forecast.unpacked(entries, 0, steps, settings.dtype)
    setup = tuned.ENTRY_COARSENED * outset.problem.entries + tuned.UNKNOWN_COARSENED * outset.layout.n
    return Candidate(settings, replace(forecast, setup=setup))
