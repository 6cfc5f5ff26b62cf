"""An open factor's share of the cap, within which its panels stay in memory here or on a cluster."""

import os
import threading
import weakref

import numpy as np

from ooc_ilu.apply.cycle import Cycle, Passes
from ooc_ilu.apply.on_cluster import ClusterSubstitution
from ooc_ilu.apply.slabs import PANEL_BYTES
from ooc_ilu.apply.substitution import SLAB_BYTES, Substitution
from ooc_ilu.runtime import cluster
from ooc_ilu.runtime.memory import require
from ooc_ilu.runtime.needs import Need
from ooc_ilu.store.chunks import COMPRESSED
from ooc_ilu.store.folder import Factor, Store
from ooc_ilu.store.level import Level
from ooc_ilu.store.temporary import TemporaryStore

GROUP = 16  # right-hand sides that go through BLAS together
_SLACK = 4 * 2**20


class Residence:
    """What a `Preconditioner` holds. A job that shares one cap among several parts moves its budget."""

    substitution: Passes
    room: int  # of the budget, for panels and vectors

    def __init__(
        self, store: Store, factor: Factor, budget: int, threads: int, client: cluster.Client | None, real: bool
    ) -> None:
        """`real` is a promise that all vectors will be real, contiguous and double."""
        self.real = real
        self.store = store
        self.factor = factor
        self.threads = threads
        self.client = client
        self.lock = threading.Lock()  # callers take turns, as they share the buffers and the budget
        self.budget = 0
        self.limit(budget)
        _OPEN.add(self)

    def need(self, columns: int = 1) -> Need:
        return need_of(self.factor, columns, self.real)

    def write(self) -> None:
        """Move a factor that is held in memory to its store, for those who would look at its files."""
        if isinstance(self.store, TemporaryStore) and self.store.room:
            with self.lock:
                self.factor = self.store.written(self.factor) if self.store.room else self.factor

    def limit(self, budget: int) -> None:
        """Take another budget, and let go of what was kept under the last."""
        factor = self.factor
        least = self.need().least
        require(least, budget, f"applying {self.store}")
        for_panels = budget - least + _least_buffers(factor)
        with self.lock:
            if budget == self.budget:
                return
            self.budget = budget
            self.room = budget - _fixed_bytes(factor)
            if self.client is None:
                plan = factor.plan
                self.substitution = Substitution(factor.levels, plan.settings.form, for_panels, plan.layout)
            else:
                self.substitution = ClusterSubstitution(self.client, self.store, factor, for_panels)
            if factor.coarse:
                self.substitution = Cycle(self.substitution, factor.coarse, for_panels)


def need_of(factor: Factor, columns: int = 1, real: bool = False) -> Need:
    """The need of applies to so many vectors at a time."""
    n = factor.plan.layout.n
    # The result and a converted copy of the input, in double; and the vectors of working precision.
    result = 8 if real else 16
    working = np.result_type(factor.plan.settings.dtype, np.float32 if real else np.complex64).itemsize
    vectors = n * ((result if real else 2 * result) + (5 if factor.coarse else 2) * working)
    passing = n * (result + 8 * (not real))
    whole = sum(level.nbytes + PANEL_BYTES * len(level.extents) for level in _all_levels(factor))
    useful = whole + 8 * SLAB_BYTES + vectors * (min(columns, GROUP) - 1)
    # What one call leaves unused of those goes to keeping panels, so only the result and one more is sure to pass.
    return Need(_fixed_bytes(factor) + _least_buffers(factor) + vectors - passing, passing, useful)


def _fixed_bytes(factor: Factor) -> int:
    # Two readers, each with a chunk in both states.
    chunks = 0 if factor.plan.settings.compression == "none" else 4 * COMPRESSED
    layouts = sum(part.plan.layout.nbytes for part in factor.chain)
    held = sum(level.nbytes for level in factor.levels if level.is_held)
    return _SLACK + chunks + layouts + held + 400 * sum(len(level.extents) for level in _all_levels(factor))


def _all_levels(factor: Factor) -> list[Level]:
    return [level for part in factor.chain for level in part.levels]


def _least_buffers(factor: Factor) -> int:
    largest = max((extent.nbytes for level in _all_levels(factor) for extent in level.extents), default=0)
    return 2 * (PANEL_BYTES + largest)


def _unlock_after_fork() -> None:
    """Make new locks, as the thread that held one does not exist in the child."""
    for residence in _OPEN:
        residence.lock = threading.Lock()


_OPEN: weakref.WeakSet[Residence] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_after_fork)
