"""What a kind of candidate may go by after an attempt."""

from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import cached_property

from ooc_ilu.chooser.candidate import Candidate, Forecast
from ooc_ilu.chooser.cost import CostModel
from ooc_ilu.chooser.outlook import Outlook, cost_model
from ooc_ilu.planner.layout import PanelKind
from ooc_ilu.planner.options import Options
from ooc_ilu.store.plan import Settings, StoredPlan


class Flaw(Flag):
    """Why a factor will not do, however long another may take."""

    NONE = 0
    BREAKDOWN = auto()  # it could not be finished
    POOR = auto()  # its probe misses the standard
    NEGATIVE_PIVOT = auto()  # though nothing shows that the matrix is indefinite
    NO_NEAR_FIELD = auto()  # the matrix was taken for one, and takes too many steps for that
    OUTGROWN = auto()  # it was stopped at several times its planned size
    FORCED_PIVOTS = auto()  # have cost it too many digits
    FALSE_PINS = auto()  # pivots were taken for rounding error, but the matrix is regular


@dataclass(frozen=True)
class Attempt:
    plan: StoredPlan
    outlook: Outlook
    options: Options
    free_disk: float  # once its levels are gone
    flaws: Flaw = Flaw.NONE
    probe: float = 0  # the size, and the steps that it foretells, unless it broke down
    steps: int = 0

    @property
    def settings(self) -> Settings:
        return self.plan.settings

    @property
    def panel_kind(self) -> PanelKind:
        return self.plan.layout.panel_kind

    @cached_property
    def model(self) -> CostModel:
        entries = self.plan.matrix["entries"]
        return cost_model(self.plan.layout.n, entries, self.options, self.outlook.counted, self.free_disk)

    @property
    def in_hand(self) -> Candidate:
        return Candidate(self.settings, self.outlook.forecast).with_steps(self.steps)

    @property
    def broke_down(self) -> bool:
        return Flaw.BREAKDOWN in self.flaws

    @property
    def was_finished(self) -> bool:
        return not self.flaws & (Flaw.BREAKDOWN | Flaw.OUTGROWN)

    @property
    def is_too_weak(self) -> bool:
        return bool(self.flaws & (Flaw.BREAKDOWN | Flaw.POOR))

    @property
    def invites_stronger(self) -> bool:
        """Whether to offer a stronger factor: this one is too weak, or the other's cost is known and may be less."""
        return self.is_too_weak or (self.outlook.counted is not None and not self.flaws)

    @property
    def may_drop_less(self) -> bool:
        return self.options.tau1 is None and self.settings.dropping != "none"

    @property
    def may_double(self) -> bool:
        return self.options.double is None and not self.settings.double

    @property
    def is_shifted(self) -> bool:
        """Whether the factor has a shift that the caller did not ask for."""
        return self.settings.shift != self.options.shift

    @property
    def to_revise(self) -> Settings:
        """The settings from which the next ones start."""
        return replace(self.settings, tentative=False, bounded=False, pins=not self.options.is_exact)

    def guessed(self, settings: Settings, growth: float) -> Candidate:
        """A candidate of which nothing is known but that it takes about so many times the entries and the work."""
        before = self.outlook.forecast
        forecast = Forecast.unpacked(growth * before.entries, growth * before.multiplications, None, settings.dtype)
        return Candidate(settings, forecast)
