"""One job at many frequencies. Each one's currents and results are committed, and its near field then goes."""

import logging
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.arguments import FREQUENCY, array_of, check_extremes
from ooc_ilu.em.equations.model import Model
from ooc_ilu.em.products.fast import DIGITS
from ooc_ilu.em.solving.continuing import ContinuingSystem, Past
from ooc_ilu.em.solving.system import PRODUCT, System, job_of, least_memory, name_of, product_of
from ooc_ilu.errors import InputError, MemoryBudgetError
from ooc_ilu.krylov import SolveResult
from ooc_ilu.runtime import disk, records
from ooc_ilu.runtime.memory import Size, budget_of, release_freed, require, setting_aside
from ooc_ilu.runtime.progress import meter
from ooc_ilu.store.folder import StorePath, folder_path
from ooc_ilu.store.shelf import Shelf
from ooc_ilu.store.zarr_format import METADATA

log = logging.getLogger("ooc_ilu")

_BYTES_PER_FREQUENCY = 1000  # the name and the record of its result
_MOST_FREQUENCIES = 10**5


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


class Band:
    """A job's frequencies, its store and its cap. With no frequencies it is the model's own, in a `Solver`'s store.

    The keywords are those of `Solver`.
    """

    def __init__(
        self,
        model: Model,
        frequencies: ArrayLike | None,
        store: StorePath,
        *,
        memory: Size | None = None,
        progress: bool = False,
        overwrite: bool = False,
        **options: Any,
    ) -> None:
        self.hertz = np.array([model.frequency]) if frequencies is None else _checked(frequencies)
        self._is_sweep = frequencies is not None
        self._model = model
        self._store = store
        self._budget = budget_of(memory)
        self._progress = progress
        self._overwrite = overwrite
        self._options = options
        self._reserved = _BYTES_PER_FREQUENCY * len(self.hertz) if self._is_sweep else 0

    def reserve(self, nbytes: int) -> None:
        """Set memory aside for the job's angles, points and results. Call it before any of them is built."""
        self._reserved += nbytes
        if self._reserved >= self._budget:
            job = f"solving for {self._model.size:,} unknowns, and holding the results,"
            raise MemoryBudgetError(job, self._reserved + self._least_memory(), self._budget)

    def run(self, solve: Stage, derive: Stage | None = None) -> list[FrequencyResult]:
        """The result at each frequency.

        `solve` makes a `FrequencyResult` of a system. If those values are currents, `derive` makes others of the model
        and them, and so another job that differs only in that solves nothing again.
        """
        with setting_aside(self._reserved, self._budget) as budget:
            if self._is_sweep:
                return self._sweep(solve, derive, budget)
            system = System(
                self._model,
                self._store,
                memory=budget,
                progress=self._progress,
                overwrite=self._overwrite,
                **self._options,
            )
            solved = solve.work(system)
            del system
            release_freed()
            return [_derived(solved, self._model, derive)]

    def _sweep(self, solve: Stage, derive: Stage | None, budget: int) -> list[FrequencyResult]:
        model, options = self._model, self._options
        highest = model.at(self.hertz.max())
        highest.warn_if_coarse()
        highest.scale.require_sense()
        job = job_of(model, options.get("digits", DIGITS), options.get("product", PRODUCT))
        del job["wavelength"]
        shelf = Shelf(self._store, "sweep", job)
        names = [name_of("result", (float(frequency), (derive or solve).terms)) for frequency in self.hertz]
        least = self._least_memory()
        require(least, budget, f"a sweep with {model.size:,} unknowns")  # now, and not halfway
        past = Past(shelf.path, budget, spare=budget - least)
        is_ours = shelf.is_begun()
        with shelf.claim(self._overwrite):
            for name in ("in-hand", "factor", *shelf.names("result-"), *shelf.names("currents-")):
                if not (is_ours and (shelf.path / name / METADATA).exists()):
                    _discard(shelf.path / name)
            done = {name: found for name in names if (found := _kept(shelf, name))}
            with meter(self._progress, "frequencies", len(set(names)), "frequencies", len(done)) as advance:
                for index in np.argsort(self.hertz, kind="stable"):
                    name = names[index]
                    if name in done:
                        continue
                    tuned = model.at(self.hertz[index])
                    currents = name_of("currents", (float(self.hertz[index]), solve.terms)) if derive else name
                    solved = _kept(shelf, currents)
                    if solved is None:
                        solved = solve.work(ContinuingSystem(tuned, past, progress=self._progress, **options))
                        _keep(shelf, currents, solved)
                    done[name] = _derived(solved, tuned, derive)
                    if derive:
                        _keep(shelf, name, done[name])
                    _discard(shelf.path / "in-hand")
                    log.info("%d of %d frequencies are done", len(done), len(self.hertz))
                    release_freed()
                    advance(1)
            for name in ("in-hand", "factor"):
                _discard(shelf.path / name)
        return [done[name] for name in names]

    def _least_memory(self) -> int:
        """The least cap of the system at the neediest frequency."""
        options = self._options
        of_product = {name: options[name] for name in ("product", "digits", "threads") if name in options}
        of_factor = {name: value for name, value in options.items() if name not in (*of_product, "client")}
        folder = folder_path(self._store) / "in-hand"
        models = map(self._model.at, self.hertz)
        return max(least_memory(model, product_of(model, folder, **of_product), of_factor) for model in models)


def _kept(shelf: Shelf, name: str) -> FrequencyResult | None:
    found = shelf.load(name, lambda item: records.whole()(item.note))
    return FrequencyResult(found[1], found[0].note, "") if found else None


def _keep(shelf: Shelf, name: str, result: FrequencyResult) -> None:
    if not result.failure:
        shelf.replace(name, [result.values], np.dtype(complex), result.iterations)


def _derived(solved: FrequencyResult, model: Model, derive: Stage | None) -> FrequencyResult:
    return solved._replace(values=derive.work(model, solved.values)) if derive else solved


def warn_of_failures(frequencies: Reals, results: list[FrequencyResult]) -> str:
    """Warn of the frequencies that have not converged, and return the same in words."""
    failed = [(hertz, result.failure) for hertz, result in zip(frequencies, results, strict=True) if result.failure]
    if not failed:
        return ""
    hertz, reason = failed[0]
    more = f" and {len(failed) - 1} more" if len(failed) > 1 else ""
    failure = f"at {hertz:g} Hz{more}, {reason}"
    warnings.warn(f"Not converged, and so NaN: {failure}.", RuntimeWarning, stacklevel=3)
    return failure


def _checked(frequencies: ArrayLike) -> Reals:
    hertz = np.atleast_1d(array_of("frequencies", frequencies, "iuf", "numbers in hertz"))
    if hertz.size > _MOST_FREQUENCIES:
        raise InputError(f"A sweep has {_MOST_FREQUENCIES:,} frequencies at most, not {hertz.size:,}. Split it.")
    if hertz.ndim != 1 or not len(hertz) or not (np.isfinite(hertz) & (hertz > 0)).all():
        raise InputError("frequencies must be a flat list of positive numbers, in hertz.")
    check_extremes("each frequency", hertz, FREQUENCY)
    return hertz.astype(float)


def _discard(store: disk.Place) -> None:
    """Remove a store, its record first, so that the next run knows what a kill has left of it."""
    if store.is_dir():
        disk.remove(store / METADATA)
    disk.remove(store)
