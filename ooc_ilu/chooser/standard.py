"""What a finished factor's probe must show."""

from dataclasses import replace

from ooc_ilu import tuned
from ooc_ilu.chooser.attempt import Attempt, Flaw
from ooc_ilu.chooser.candidate import in_double
from ooc_ilu.chooser.outlook import Outlook
from ooc_ilu.factorization.probe import Probe
from ooc_ilu.planner.layout import PanelKind
from ooc_ilu.store.level import OddPivots
from ooc_ilu.store.plan import StoredPlan


def flaws_of(attempt: Attempt, probe: Probe, odd_pivots: OddPivots) -> Flaw:
    """The flaws that an attempt's probe shows."""
    singular = probe.singular
    flaws = Flaw.NONE
    if _needs_replacing(attempt, singular):
        flaws |= Flaw.POOR
    if attempt.outlook.may_need_tree and attempt.steps > tuned.NEAR_FIELD_STEPS:
        flaws |= Flaw.NO_NEAR_FIELD
    settings = attempt.settings
    if settings.double and settings.dropping == "none" and not attempt.outlook.is_last_resort:
        is_rough = attempt.probe > tuned.FORCED_PROBE and attempt.options.is_exact
        is_unstable = probe.size > tuned.STABLE * probe.magnified  # or else the condition is at fault
        if odd_pivots.forced and is_unstable and (is_rough or attempt.steps > tuned.FEW_STEPS):
            flaws |= Flaw.FORCED_PIVOTS
        if not singular and (odd_pivots.pinned or Flaw.FORCED_PIVOTS in flaws):  # those would be pinned next
            flaws |= Flaw.FALSE_PINS
    return flaws


def is_poor(plan: StoredPlan, outlook: Outlook, probe: float, steps: int, singular: bool) -> bool:
    """Whether a factor deserves a warning, if it is the last."""
    is_too_large = probe > (tuned.EXACT_PROBE if plan.settings.dropping == "none" else tuned.POOR_PROBE)
    if outlook.by_size_alone:
        return is_too_large
    return steps > tuned.TOO_MANY_STEPS or (is_too_large and not singular and _size_counts(plan, outlook, steps))


def _needs_replacing(attempt: Attempt, singular: bool) -> bool:
    outlook = attempt.outlook
    if outlook.counted:  # time decides, but nobody should get a rough factor where an exact one is free
        is_rough = attempt.settings.dropping == "none" and attempt.probe > tuned.EXACT_PROBE and not singular
        doubled = replace(attempt.in_hand, settings=in_double(attempt.settings))
        return is_rough and attempt.model.factoring(doubled) < tuned.NEGLIGIBLE_TIME
    is_slow = attempt.steps > tuned.MANY_STEPS and attempt.options.tau1 is None and not outlook.by_size_alone
    may_be_regular = singular and attempt.options.is_exact  # in double precision
    return is_slow or may_be_regular or is_poor(attempt.plan, outlook, attempt.probe, attempt.steps, singular)


def _size_counts(plan: StoredPlan, outlook: Outlook, steps: int) -> bool:
    """The probe's size says little of a factor that was chosen by its steps, or that is of a shifted matrix."""
    settings = plan.settings
    if settings.shift != complex(plan.options["shift"]):
        return False
    if outlook.is_last_resort or settings.graded or plan.layout.panel_kind in (PanelKind.DEGREE, PanelKind.PARTS):
        return False
    if settings.dropping == "none":
        return outlook.counted is None or plan.options["dtype"] is not None
    is_sparse = plan.options["tau1"] is None and plan.matrix["entries"] < tuned.SPARSE_ROW * plan.layout.n
    return outlook.counted is None and not (is_sparse and steps <= tuned.FEW_STEPS)
