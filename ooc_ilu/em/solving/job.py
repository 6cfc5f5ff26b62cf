"""The work at one frequency of a sweep, as a value that any process can carry out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ooc_ilu.arrays import Array
from ooc_ilu.em.equations.model import Model
from ooc_ilu.em.solving.continuing import ContinuingSystem, Past
from ooc_ilu.krylov import SolveResult
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.memory import release_freed
from ooc_ilu.store.zarr_format import METADATA


class FrequencyResult(NamedTuple):
    """What a job has found at one frequency."""

    values: Array
    iterations: int
    failure: str  # why it has not converged, if so

    @classmethod
    def of(cls, values: Array, solved: SolveResult) -> "FrequencyResult":
        return cls(values, solved.iterations, "" if solved.converged else solved.reason)


class Stage(NamedTuple):
    """A step of a job, and all that its values depend on beside the model."""

    terms: object
    work: Callable[..., Any]


class Finished(NamedTuple):
    frequency: float
    solved: FrequencyResult
    derived: FrequencyResult


@dataclass(frozen=True)
class SweepJob:
    model: Model
    solve: Stage
    derive: Stage | None
    budget: int
    spare: int  # what the neediest frequency leaves of the budget

    def past_in(self, folder: disk.Place) -> Past:
        return Past(folder, self.budget, self.spare)

    def solved(self, frequency: float, past: Past, options: dict[str, Any]) -> FrequencyResult:
        solved: FrequencyResult = self.solve.work(ContinuingSystem(self.model.at(frequency), past, **options))
        release_freed()
        return solved

    def derived(self, frequency: float, solved: FrequencyResult) -> FrequencyResult:
        result = derived(solved, self.model.at(frequency), self.derive)
        release_freed()
        return result


def derived(solved: FrequencyResult, model: Model, derive: Stage | None) -> FrequencyResult:
    return solved._replace(values=derive.work(model, solved.values)) if derive else solved


def discard(store: disk.Place) -> None:
    """Remove a store, its record first, so that the next run knows what a kill has left of it."""
    if store.is_dir():
        disk.remove(store / METADATA)
    disk.remove(store)
