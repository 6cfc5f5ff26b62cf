"""What a kind of candidate may go by before the first attempt."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.chooser.candidate import Candidate, Forecast, dtype_name
from ooc_ilu.chooser.cost import CostModel
from ooc_ilu.chooser.outlook import Counted, cost_model
from ooc_ilu.factorization.sample import Sampler, Trial
from ooc_ilu.planner.budget import Budget
from ooc_ilu.planner.layout import Layout, PanelKind
from ooc_ilu.planner.options import Options
from ooc_ilu.planner.problem import Problem
from ooc_ilu.planner.traits import Analysis
from ooc_ilu.store.plan import Settings


@dataclass(frozen=True)
class Outset:
    problem: Problem
    analysis: Analysis
    make_sampler: Callable[[], Sampler]
    sample: range  # of panels
    free_disk: float
    reasons: list[str] = field(default_factory=list)  # for the user: each kind adds what it has found
    forgone: list[str] = field(default_factory=list)  # those reasons that outlast this layout, if a tree follows

    @property
    def options(self) -> Options:
        return self.problem.options

    @property
    def layout(self) -> Layout:
        return self.analysis.layout

    @cached_property
    def sampler(self) -> Sampler:
        """It sorts the matrix, which is spared if the choice is another ordering."""
        return self.make_sampler()

    @cached_property
    def counted(self) -> Counted | None:
        if self.analysis.costs is None or self.options.tau1 is not None:
            return None
        return Counted(self.analysis.costs, self.problem.budget.total)

    @cached_property
    def model(self) -> CostModel:
        return cost_model(self.layout.n, self.problem.entries, self.options, self.counted, self.free_disk)

    @property
    def may_need_tree(self) -> bool:
        return self.analysis.is_taken_for_near_field and self.options.tau1 is None

    @cached_property
    def settings(self) -> Settings:
        """The caller's, with nothing dropped where the tolerance is open."""
        options = self.options
        return Settings(
            form="inverse" if options.form == "inverse" else "schur",
            tau1=options.tau1 or 0.0,
            tau2=options.tau2 or 0.0,
            dtype=dtype_name(self.problem.budget.complex_factor, bool(options.double)),
            kappa=min(options.kappa, 1e30),  # JSON has no infinity
            shift_real=options.shift.real,
            shift_imag=options.shift.imag,
            front=front_for(self.layout, self.problem.budget),
            compression=options.compression,
            pivoting="growth" if self.layout.panel_kind is PanelKind.COMPACT else "threshold",
            pins=not options.is_exact,
            positive=self.analysis.traits.positive,
            may_pack=options.double is None,
            static=self.layout.narrow_delays is not None,
        )

    @property
    def sample_size(self) -> int:
        """The unknowns of the sample."""
        return len(self.layout.span(self.sample))

    @property
    def is_past_trying(self) -> bool:
        """Whether a trial of compact panels would be the whole factorization, with no form to choose by it."""
        is_everything = len(self.sample) == len(self.layout.subtree_starts)
        return self.layout.panel_kind is PanelKind.COMPACT and is_everything and self.options.form != "auto"

    @property
    def scale(self) -> float:
        """The unknowns of the whole over those of the sample."""
        return self.layout.n / max(self.sample_size, 1)

    def trial(self, settings: Settings, most_operations: float = np.inf) -> Trial | None:
        """Factor and probe the sample. The inverse form has it in levels of their real size, but in several."""
        levels = 1
        if settings.form == "inverse":
            levels = max(len(self.layout.levels) * self.sample_size // self.layout.n, tuned.INVERSE_SAMPLE_LEVELS)
        is_near_field = self.layout.panel_kind is PanelKind.COMPACT and self.problem.looks_like_near_field(
            self.problem.entries
        )
        steps = 2 if is_near_field else tuned.FEW_STEPS  # two give the probe's size
        return self.sampler.trial(settings, self.sample, levels, most_operations, steps=steps)

    def extrapolated(self, settings: Settings, trial: Trial | None, power: float | None = None) -> Candidate:
        """The whole, from a trial on the sample. Its steps grow as this `power` of the unknowns."""
        if trial is None:
            return self.unfilled(settings)
        if power is None:
            power = tuned.LOCAL_POWER if trial.steps <= tuned.FEW_STEPS else tuned.DIAMETER_POWER
        forecast = Forecast(
            entries=self.scale * trial.entries,
            multiplications=tuned.WORK_OF_WHOLE * self.scale * trial.operations,
            nbytes=self.scale * trial.nbytes,
            steps=trial.steps * self.scale**power,
        )
        return Candidate(settings, forecast, trial)

    def unfilled(self, settings: Settings) -> Candidate:
        """With nothing to go by, a factor is taken to be as large as the matrix."""
        entries = self.problem.entries * self.layout.triangles / 2
        return Candidate(settings, Forecast.unpacked(entries, 0, None, settings.dtype))


def front_for(layout: Layout, budget: Budget) -> int:
    """Only a tree's panels are as wide as their front allows, so only they gain by a symmetry's spare room."""
    return budget.front(layout.triangles if layout.panel_kind is PanelKind.TREE else 2)
