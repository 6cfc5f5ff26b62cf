"""The exact factor, in which nothing is dropped."""

from collections.abc import Iterator
from dataclasses import replace

from ooc_ilu import tuned
from ooc_ilu.chooser.attempt import Attempt
from ooc_ilu.chooser.candidate import Candidate, Forecast, in_double, with_tolerance
from ooc_ilu.chooser.kind import Kind
from ooc_ilu.chooser.outset import Outset
from ooc_ilu.errors import BreakdownError
from ooc_ilu.planner.costs import Costs
from ooc_ilu.planner.layout import PanelKind
from ooc_ilu.runtime.memory import format_size
from ooc_ilu.store.plan import Settings


class Exact(Kind):
    """Double precision halves the speed of all that is large, so for one solve it waits until single has failed."""

    def first(self, outset: Outset, best: Candidate | None) -> Iterator[Candidate]:
        options = outset.options
        if outset.analysis.costs and (options.tau1 is None or options.is_exact):
            candidate = _counted(replace(outset.settings, tentative=options.double is None), outset.analysis.costs)
            if options.tau1 is None:
                forecast = candidate.forecast
                cost = f"{forecast.multiplications:.2g} multiplications and {format_size(forecast.nbytes)}"
                takes = "takes" if outset.layout.panel_kind is PanelKind.TREE else "would take roughly"
                outset.reasons.append(f"the exact factor {takes} {cost} in {candidate.settings.dtype}")
            yield candidate
            if options.double is None and options.solves > 1 and not options.is_coarse:
                yield _counted(replace(in_double(candidate.settings), tentative=False), outset.analysis.costs)
        elif options.tau1 is None and outset.layout.panel_kind is PanelKind.COMPACT and _is_negligible(outset):
            outset.reasons.append("τ = 0: the exact factor costs next to nothing")
            yield outset.unfilled(outset.settings).with_steps(_steps(outset.settings))

    def after(self, attempt: Attempt) -> Iterator[Candidate]:
        if not (attempt.invites_stronger and attempt.may_drop_less) or attempt.panel_kind is PanelKind.DEGREE:
            return
        # Low rank loses too little to cause a flaw. That comes of pivots which only double precision can hold.
        if attempt.settings.graded and attempt.flaws and attempt.may_double:
            return
        yield exact_after(attempt, replace(attempt.to_revise, tentative=attempt.may_double))


def exact_after(attempt: Attempt, settings: Settings) -> Candidate:
    """The exact factor with these settings otherwise, in place of an attempt."""
    growth: float = 1
    if settings.dropping != "none":
        settings = replace(with_tolerance(settings, 0.0), shift_imag=attempt.options.shift.imag, pivoting="threshold")
        growth = tuned.GROWTH.exact
    if counted := attempt.outlook.counted:
        return _counted(settings, counted.costs)
    return attempt.guessed(settings, growth)


def may_be_negligible(matrix_entries: int) -> bool:
    """Whether the exact factor of compact panels, whose cost is not counted, is worth a try."""
    return tuned.MULTIPLICATIONS_PER_ENTRY * matrix_entries < tuned.NEGLIGIBLE_MULTIPLICATIONS


def _counted(settings: Settings, costs: Costs) -> Candidate:
    forecast = Forecast.unpacked(costs.exact_entries, costs.exact_multiplications, _steps(settings), settings.dtype)
    return Candidate(settings, forecast)


def _steps(settings: Settings) -> int:
    return tuned.EXACT_STEPS["double" if settings.double else "single"]


def _is_negligible(outset: Outset) -> bool:
    if not may_be_negligible(outset.problem.entries):
        return False
    everything = [range(len(outset.layout.subtree_starts))]
    settings = replace(outset.settings, form="schur")
    try:
        return outset.sampler.run(settings, everything, outset.layout.n, tuned.NEGLIGIBLE_MULTIPLICATIONS) is not None
    except BreakdownError:  # it came to the end cheaply; the real run will look into the cause
        return True
