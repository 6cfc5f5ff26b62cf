"""The apply on a Dask cluster. Each level stays with one worker, which caches it, and gets only its own rows of x.

The levels of the inverse form go all at once, and their contributions are summed. Those of the Schur form go in waves,
forward and then back, where no level of a wave touches another's unknowns.

A task is a pure function of its rows and the store, so any worker can stand in for a dead one.
"""

import sys
import threading
import uuid
import weakref
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ooc_ilu.apply.substitution import Substitution
from ooc_ilu.arrays import Array, Indices, Reals
from ooc_ilu.errors import StoreError
from ooc_ilu.runtime import cluster
from ooc_ilu.runtime.memory import release_freed
from ooc_ilu.store.folder import Factor, Store
from ooc_ilu.store.level import Level


class Rows(NamedTuple):
    """The positions that some levels touch."""

    eliminated: Indices  # by these levels
    others: Indices  # the further ones that they are coupled to


@dataclass(frozen=True)
class Part:
    """Levels that go to a worker together."""

    user: str  # the preconditioner, whose end frees the worker's memory
    store: str
    seal: str
    levels: tuple[int, ...] = ()
    worker: str = ""
    room: int = 0  # the worker's cap
    cache: int = 0  # these levels' share of it


class ClusterSubstitution:
    """Applies a factor on the workers, with the interface of `Substitution`."""

    vectors = 5  # x, the sum, the rows that go, those that come back, and their copy in a message

    def __init__(self, client: cluster.Client, store: Store, factor: Factor, room: int) -> None:
        self._client = client
        self._room = room
        self._n = factor.levels[0].positions
        self._is_inverse = factor.plan.settings.form == "inverse"
        self._sizes = [level.nbytes for level in factor.levels]
        self._base = Part(uuid.uuid4().hex, str(store.path), factor.plan.seal, room=room)
        self._workers: list[str] = []
        self._waves: list[list[tuple[Part, Rows]]] = []
        self._rows: list[Rows] = []
        self.streaming = 16 * self._n
        self.total = 0  # the workers keep the panels
        weakref.finalize(self, cluster.tell_workers, client, _forget, self._base.user).atexit = False

    def keep(self, room: int) -> bool:
        return False

    def drop_buffers(self) -> None:
        """The workers let go of theirs after each task."""

    def run(self, groups: list[Array], triangle: int, threads: int = 1, only: bool | None = None) -> None:
        living = cluster.workers(self._client)
        if set(living) != set(self._workers):
            self._assign(living)
        for x in groups:
            if self._is_inverse:
                answers = self._visit(self._waves[0], x, triangle, None)
                x[:] = 0
                for rows, y in answers:
                    x[np.concatenate(rows)] += y
                continue
            for wave in self._waves if only is not True else ():
                for rows, y in self._visit(wave, x, triangle, False):
                    x[rows.eliminated] = y[: len(rows.eliminated)]
                    x[rows.others] += y[len(rows.eliminated) :]
            for wave in reversed(self._waves) if only is not False else ():
                for rows, y in self._visit(wave, x, triangle, True):
                    x[rows.eliminated] = y

    def _visit(
        self, wave: list[tuple[Part, Rows]], x: Array, triangle: int, backward: bool | None
    ) -> list[tuple[Rows, Array]]:
        futures = []
        for part, rows in wave:
            given = x[rows.eliminated if backward is False else np.concatenate(rows)]
            place = {"workers": [part.worker], "allow_other_workers": True}
            futures.append(cluster.submit(self._client, _substitution_task, part, triangle, backward, given, **place))
        return list(zip([rows for _, rows in wave], cluster.gathered(self._client, futures), strict=True))

    def _assign(self, living: list[str]) -> None:
        """Share out each wave by bytes. A newcomer takes a dead worker's place, so the others keep their levels."""
        newcomers = iter(sorted(set(living) - set(self._workers)))
        in_place = [worker if worker in living else next(newcomers, "") for worker in self._workers]
        workers = [*filter(None, in_place), *newcomers]
        if not self._rows:
            parts = (replace(self._base, levels=(m,)) for m in range(len(self._sizes)))
            self._rows = cluster.gathered(
                self._client, [cluster.submit(self._client, _rows_task, part) for part in parts]
            )
        loads = np.zeros(len(workers))
        waves = [self._share_out(levels, loads) for levels in self._levels_by_wave()]

        def part(owner: int, levels: tuple[int, ...]) -> tuple[Part, Rows]:
            cache = int(self._room / 2 * sum(self._sizes[m] for m in levels) / loads[owner])
            rows = _joined([self._rows[m] for m in levels])
            return replace(self._base, levels=levels, worker=workers[owner], cache=cache), rows

        self._waves = [[part(owner, levels) for owner, levels in wave.items()] for wave in waves]
        self._workers = workers

    def _share_out(self, levels: list[int], loads: Reals) -> dict[int, tuple[int, ...]]:
        """Each worker's levels of one wave. Their bytes are added to the workers' `loads`."""
        sizes = np.array([self._sizes[m] + 1 for m in levels], np.int64)
        if len(levels) >= len(loads):  # runs of equal bytes, by the middle of each level
            ends = np.cumsum(sizes)
            owners = ((ends - sizes / 2) * len(loads) // ends[-1]).astype(int)
        else:  # a wave of few levels goes to the workers that hold least
            owners = np.argsort(loads, kind="stable")[: len(levels)]
        np.add.at(loads, owners, sizes)
        shares: dict[int, tuple[int, ...]] = {}
        for owner, m in zip(owners.tolist(), levels, strict=True):
            shares[owner] = (*shares.get(owner, ()), m)
        return shares

    def _levels_by_wave(self) -> list[list[int]]:
        waves = np.zeros(len(self._rows), int)
        if not self._is_inverse:
            eliminator = np.full(self._n, -1, np.int32)  # and so it stays for coarse unknowns
            for m, rows in enumerate(self._rows):
                eliminator[rows.eliminated] = m
            for m, rows in enumerate(self._rows):
                later = np.setdiff1d(eliminator[rows.others], -1)
                waves[later] = np.maximum(waves[later], waves[m] + 1)
        return [np.flatnonzero(waves == wave).tolist() for wave in np.unique(waves)]


def _joined(rows: list[Rows]) -> Rows:
    eliminated = np.concatenate([part.eliminated for part in rows])
    return Rows(eliminated, np.setdiff1d(np.concatenate([part.others for part in rows]), eliminated))


def _rows_of(level: Level) -> Rows:
    eliminated = [np.empty(0, np.int32)]
    touched = [np.empty(0, np.int32)]
    for first, last, _ in level.runs(2**21):
        panels = level.read(first, last)
        eliminated += [panel.columns.copy() for panel in panels if not panel.is_strip]
        touched.append(np.unique(np.concatenate([panel.positions for panel in panels])))
    return _joined([Rows(np.concatenate(eliminated), np.concatenate(touched))])


class _Holdings:
    """What a worker keeps for one preconditioner. Its tasks take turns, as they share the cap."""

    def __init__(self, part: Part) -> None:
        self.store = Store(part.store)
        self.lock = threading.Lock()
        self.store.require_shared()
        self.plan = self.store.read_plan(sys.maxsize)  # the cap has allowed for it
        if self.plan.seal != part.seal:
            raise StoreError(f"{part.store} holds another factorization than when it was opened")
        self._held: dict[Part, tuple[Substitution, Rows]] = {}

    def substitution(self, part: Part, is_assigned: bool) -> tuple[Substitution, Rows]:
        """What applies the part. It is kept if the part `is_assigned` to this worker, and not only taken over."""
        if part in self._held:
            return self._held[part]
        levels = [self.store.read_level(m, self.plan) for m in part.levels]
        substitution = Substitution(levels, self.plan.settings.form, part.room // 4)
        rows = _joined([_rows_of(level) for level in levels])
        if is_assigned:
            while self._held and part.cache + sum(held.cache for held in self._held) > part.room / 2:
                del self._held[next(iter(self._held))]  # of an earlier assignment
            substitution.keep(part.cache)
            self._held[part] = substitution, rows
        return substitution, rows


_holdings: dict[tuple[str, str], _Holdings] = {}  # by preconditioner and worker, as workers may share a process
_opening = threading.Lock()


def _holdings_for(part: Part) -> _Holdings:
    with _opening:
        key = part.user, cluster.worker_address()
        if key not in _holdings:
            _holdings[key] = _Holdings(part)
        return _holdings[key]


def _rows_task(part: Part) -> Rows:
    holdings = _holdings_for(part)
    with holdings.lock:
        return _rows_of(holdings.store.read_level(part.levels[0], holdings.plan))


def _substitution_task(part: Part, triangle: int, backward: bool | None, given: Array) -> Array:
    """Run one substitution of the Schur form; or with None, give the contribution of levels of the inverse form."""
    holdings = _holdings_for(part)
    with holdings.lock:
        substitution, rows = holdings.substitution(part, is_assigned=part.worker == cluster.worker_address())
        x = np.zeros((substitution.positions, given.shape[1]), given.dtype)
        everything = np.concatenate(rows)
        x[everything[: len(given)]] = given
        substitution.run([x], triangle, only=backward, foreign=rows.others)
        substitution.drop_buffers()
        answer: Array = x[rows.eliminated if backward else everything]
        return answer


def _forget(user: str) -> None:
    for key in [key for key in list(_holdings) if key[0] == user]:
        _holdings.pop(key, None)
    release_freed()
