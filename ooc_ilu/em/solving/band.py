"""One job at many frequencies. Each one's currents and results are committed, and its near field then goes."""

import logging
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.arrays import Reals
from ooc_ilu.em.arguments import FREQUENCY, array_of, check_extremes
from ooc_ilu.em.equations.model import Model
from ooc_ilu.em.products.fast import DIGITS
from ooc_ilu.em.solving import workers
from ooc_ilu.em.solving.job import FrequencyResult, Stage, SweepJob, derived, discard
from ooc_ilu.em.solving.needs import least_memory
from ooc_ilu.em.solving.products import PRODUCT, job_of, product_of
from ooc_ilu.em.solving.system import System, name_of
from ooc_ilu.errors import InputError, MemoryBudgetError
from ooc_ilu.runtime import cluster, records
from ooc_ilu.runtime.memory import Size, budget_of, release_freed, require, setting_aside
from ooc_ilu.runtime.progress import meter
from ooc_ilu.store.folder import StorePath, folder_path
from ooc_ilu.store.shelf import Shelf
from ooc_ilu.store.zarr_format import METADATA

log = logging.getLogger("ooc_ilu")

_BYTES_PER_FREQUENCY = 1000  # the name and the record of its result
_MOST_FREQUENCIES = 10**5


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
            return [derived(solved, self._model, derive)]

    def _sweep(self, solve: Stage, derive: Stage | None, budget: int) -> list[FrequencyResult]:
        model, options = self._model, self._options
        highest = model.at(self.hertz.max())
        highest.warn_if_coarse()
        highest.scale.require_sense()
        terms = job_of(model, options.get("digits", DIGITS), options.get("product", PRODUCT))
        del terms["wavelength"]
        shelf = Shelf(self._store, "sweep", terms)
        names = {hertz: name_of("result", (hertz, (derive or solve).terms)) for hertz in sorted(self.hertz.tolist())}
        least = self._least_memory()
        require(least, budget, f"a sweep with {model.size:,} unknowns")  # now, and not halfway
        is_ours = shelf.is_begun()
        with shelf.claim(self._overwrite):
            for name in ("in-hand", "factor", *shelf.names("result-"), *shelf.names("currents-")):
                if not (is_ours and (shelf.path / name / METADATA).exists()):
                    discard(shelf.path / name)
            done = {hertz: found for hertz, name in names.items() if (found := _kept(shelf, name))}
            todo = [hertz for hertz in names if hertz not in done]
            job = SweepJob(model, solve, derive, budget, spare=budget - least)
            with meter(self._progress, "frequencies", len(names), "frequencies", len(done)) as advance:
                for hertz, result in self._results(job, shelf, todo):
                    done[hertz] = result
                    _keep(shelf, names[hertz], result)
                    discard(shelf.path / "in-hand")
                    log.info("%d of %d frequencies are done", len(done), len(names))
                    advance(1)
            for name in ("in-hand", "factor"):
                discard(shelf.path / name)
        return [done[hertz] for hertz in self.hertz.tolist()]

    def _results(self, job: SweepJob, shelf: Shelf, todo: list[float]) -> Iterator[tuple[float, FrequencyResult]]:
        """First of those whose currents are on the shelf, and then of the others, whose currents go there."""
        names = {hertz: name_of("currents", (hertz, job.solve.terms)) for hertz in todo}

        def keep(hertz: float, solved: FrequencyResult) -> None:
            if job.derive:
                _keep(shelf, names[hertz], solved)

        unsolved = []
        for hertz in todo:
            if job.derive and (solved := _kept(shelf, names[hertz])):
                yield hertz, job.derived(hertz, solved)
            else:
                unsolved.append(hertz)
        options = dict(self._options)
        client = options.pop("client", None)
        if unsolved and cluster.checked(client) is not None:
            for finished in workers.frequencies(client, job, unsolved, options):
                keep(finished.frequency, finished.solved)
                yield finished.frequency, finished.derived
            return
        past = job.past_in(shelf.path)
        for hertz in unsolved:
            solved = job.solved(hertz, past, options | {"progress": self._progress})
            keep(hertz, solved)
            yield hertz, job.derived(hertz, solved)

    def _least_memory(self) -> int:
        """The least cap of the system at the neediest frequency."""
        options = self._options
        of_product = {name: options[name] for name in ("product", "digits", "threads") if name in options}
        of_factor = {
            name: value for name, value in options.items() if name not in (*of_product, "client", "cfie_start")
        }
        folder = folder_path(self._store) / "in-hand"
        models = map(self._model.at, self.hertz)
        return max(least_memory(model, product_of(model, folder, **of_product), of_factor) for model in models)


def _kept(shelf: Shelf, name: str) -> FrequencyResult | None:
    found = shelf.load(name, lambda item: records.whole()(item.note))
    return FrequencyResult(found[1], found[0].note, "") if found else None


def _keep(shelf: Shelf, name: str, result: FrequencyResult) -> None:
    if not result.failure:
        shelf.replace(name, [result.values], np.dtype(complex), result.iterations)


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
