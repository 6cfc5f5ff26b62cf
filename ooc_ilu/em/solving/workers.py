"""Whole frequencies, and runs of angles, as the tasks of a cluster. A task has all of its worker's cap and threads."""

import copy
import threading
import uuid
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

import ooc_ilu
from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.equations.model import Model
from ooc_ilu.em.solving import sectors
from ooc_ilu.em.solving.coarse_level import CoarseLevel
from ooc_ilu.em.solving.continuing import Past
from ooc_ilu.em.solving.job import Finished, SweepJob, discard
from ooc_ilu.em.solving.system import System
from ooc_ilu.runtime import cluster, disk
from ooc_ilu.runtime.memory import release_freed
from ooc_ilu.store.folder import Store


def frequencies(
    client: cluster.Client, job: SweepJob, hertz: list[float], options: dict[str, Any]
) -> Iterator[Finished]:
    """Yield the frequencies as the workers finish them. Their near fields and factors stay on the workers' disks."""
    return _spread(client, _Frequencies(job, options), hertz)


def echoes(
    client: cluster.Client, system: System, theta: Reals, phi: Reals, wanted: sectors.Wanted
) -> Iterator[tuple[Offsets, Array]]:
    """As `sectors.echoes`, with the angles shared out. The workers read the system from its store."""
    count = min(len(cluster.workers(client)), len(theta) // sectors.FEW_ANGLES)
    count = max(count, -(-len(theta) // sectors.MOST_ANGLES))
    runs = [_Run(run, theta[run], phi[run]) for run in np.array_split(np.arange(len(theta)), count)]
    system.assemble_start()
    system.let_go()
    options = system.product_options | {"is_aided": system.aid is not None}
    work = _Angles(system.model, str(system.shelf.path), system.budget, options, wanted)
    for angles, fields, steps in _spread(client, work, runs):
        system.most_steps = max(system.most_steps, steps)
        yield angles, fields


class _Work(Protocol):
    def begin(self, folder: Path) -> Any:
        """What a worker keeps from one task to the next. The folder is its own."""

    def carry_out(self, kept: Any, task: Any) -> Any: ...


@dataclass(frozen=True)
class _Frequencies:
    job: SweepJob
    options: dict[str, Any]

    def begin(self, folder: Path) -> Past:
        return self.job.past_in(folder)

    def carry_out(self, past: Past, frequency: float) -> Finished:
        solved = self.job.solved(frequency, past, _on_worker(self.options))
        discard(past.folder / "in-hand")
        return Finished(frequency, solved, self.job.derived(frequency, solved))


class _Run(NamedTuple):
    angles: Offsets
    theta: Reals
    phi: Reals


@dataclass(frozen=True)
class _Angles:
    model: Model
    store: str
    budget: int
    options: dict[str, Any]
    wanted: sectors.Wanted

    def begin(self, folder: Path) -> System:
        return _Reader(folder, self.model, self.store, memory=self.budget, **_on_worker(self.options))

    def carry_out(self, system: System, run: _Run) -> tuple[Offsets, Array, int]:
        size = len(self.wanted.letters)
        fields = np.full((len(run.angles), size, size), np.nan, complex)
        for sector, found in sectors.echoes(system, run.theta, run.phi, self.wanted):
            fields[sector] = found
        return run.angles, fields, system.most_steps


class _Reader(System):
    """A finished system, whose store another process has claimed."""

    def __init__(self, scratch: Path, model: Model, store: str, is_aided: bool, **options: Any) -> None:
        self._is_aided = is_aided
        super().__init__(model, store, overwrite=False, cfie_start=is_aided, **options)
        disk.make_folder(scratch)
        self.scratch = scratch

    def _set_up(self, overwrite: bool) -> None:
        factor = str(self.shelf.path / "factor")
        Store(factor).require_shared()
        self.P = ooc_ilu.open(factor, memory=self.budget - self.A.held_bytes, threads=self.product_options["threads"])
        self.A.assemble(progress=False, overwrite=False, client=None)
        if self._is_aided:
            self._add_aid()

    def _coarse_level(self, budget: int, threads: int) -> CoarseLevel:
        return CoarseLevel.opened(self.model, self.shelf, budget, threads)


def _on_worker(options: dict[str, Any]) -> dict[str, Any]:
    return options | {"threads": options.get("threads") or cluster.worker_threads(), "progress": False}


def _spread(client: cluster.Client, work: _Work, tasks: Iterable[Any]) -> Iterator[Any]:
    """Yield the results as they come. The tasks are begun in order, so that one factor serves several frequencies."""
    cluster.workers(client)
    token = uuid.uuid4().hex
    shared = cluster.submit(client, copy.copy, work)
    futures = (
        cluster.submit(client, _task, shared, token, task, priority=-number) for number, task in enumerate(tasks)
    )
    try:
        for result, notes in cluster.as_finished(client, futures, lets_go=True):
            for note in notes:
                warnings.warn(note, stacklevel=1)
            yield result
    finally:
        cluster.tell_workers(client, _forget_when_idle, token)


_kept: dict[str, tuple[Path, Any]] = {}  # on a worker, by the token of the work
_turn = threading.Lock()


def _task(work: _Work, token: str, task: Any) -> tuple[Any, list[Warning | str]]:
    with _turn, warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as told:
        if token not in _kept:
            for earlier in list(_kept):  # of a caller that was killed
                _forget(earlier)
            folder = cluster.worker_folder() / f"ooc-ilu-{token}"
            _kept[token] = folder, work.begin(folder)
        result = work.carry_out(_kept[token][1], task)
    return result, [note.message for note in told]


def _forget_when_idle(token: str) -> None:
    """Dask calls this on the worker's event loop, which must not wait for a task."""

    def wait() -> None:
        with _turn:
            _forget(token)

    threading.Thread(target=wait, daemon=True).start()


def _forget(token: str) -> None:
    if token in _kept:
        folder = _kept.pop(token)[0]
        disk.remove(folder)
        release_freed()
