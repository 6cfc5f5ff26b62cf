"""The apply in the factor's own ordering and scaling.

Inverse form, each level once and in any order:    ν = P̃ (x[m] − Θ′ x[<m]);   y[m] += ν;   y[<m] −= Γ′ ν
Schur form:                                        forward through all levels, and then back
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import groupby

import numpy as np

from ooc_ilu.apply import slabs
from ooc_ilu.apply.slabs import Slab
from ooc_ilu.arrays import Array, Indices
from ooc_ilu.kernels.panel import Panel
from ooc_ilu.kernels.sweep import sweep
from ooc_ilu.store.level import Level
from ooc_ilu.threads import serial_blas

_SLAB_BYTES = 2**22


class Sweeps:
    def __init__(self, levels: list[Level], form: str, room: int) -> None:
        """`room` bounds the buffers. Nothing stays in memory until `keep` says so."""
        self.vectors = 2 if form == "inverse" else 1  # of working precision, for each right-hand side
        share = room // (2 * slabs.BUFFERS)
        # The inverse form turns round within each level, so it reads a level once only if that fits a buffer.
        limit = share if form == "inverse" else min(share, _SLAB_BYTES)
        by_level = [[Slab(level, *run) for run in level.runs(limit)] for level in levels]
        self._slabs = [slab for level in by_level for slab in level]
        # Last level first, so that x[m] can give way to ν.
        rounds = reversed(by_level) if form == "inverse" else [self._slabs]
        steps = [
            (slab, backward) for own in rounds for backward in (False, True) for slab in own[:: -1 if backward else 1]
        ]
        self._visits = [(slab, [step[1] for step in run]) for slab, run in groupby(steps, lambda step: step[0])]
        self._largest = max((slab.cost for slab in self._slabs), default=1)
        self._buffer_count = min(max(room // (2 * self._largest), 1), slabs.BUFFERS)
        self.total = sum(slab.cost for slab in self._slabs)
        self.streaming = (self._buffer_count + 1) * self._largest  # and one for a compressed panel
        self._room = -1
        self.keep(0)

    def keep(self, room: int) -> bool:
        """Keep as much of the factor in memory as fits in `room`, beside the buffers. Returns whether that changed."""
        room = self.total if room >= self.total + self._largest else max(room - self.streaming, 0)
        if room == self._room:
            return False
        self._room = room
        slabs.pin(self._slabs, room)
        self.drop_buffers()
        return True

    def drop_buffers(self) -> None:
        """The next run makes new ones."""
        self._buffers: list[Array] = []

    def run(
        self, groups: list[Array], side: int, threads: int = 1, only: bool | None = None, foreign: Indices | None = None
    ) -> None:
        """Overwrite each (n, k) array with the result for it. The threads share the groups, and each slab.

        For some of a factor's levels: `only` picks the backward or the forward sweep of the Schur form, and in the
        inverse form the `foreign` rows, which other levels eliminate, get just these levels' contribution.
        """
        self._buffers = self._buffers or slabs.new_buffers(self._slabs, self._buffer_count)
        visits = self._visits if only is None else [(slab, [only]) for slab, ways in self._visits if only in ways]
        sums = [np.zeros_like(x) if self.vectors == 2 else x for x in groups]

        def visit(panels: list[Panel], directions: list[bool], share: int) -> None:
            for x, y in zip(groups[share::threads], sums[share::threads], strict=True):
                for backward in directions:
                    sweep(panels, side, backward, x, y)

        threads = min(threads, len(groups))
        visited = slabs.stream([slab for slab, _ in visits], self._buffers)
        with serial_blas(), ThreadPoolExecutor(threads) as pool, closing(visited):
            for panels, (_, directions) in zip(visited, visits, strict=True):
                others = pool.map(partial(visit, panels, directions), range(1, threads))
                visit(panels, directions, 0)
                list(others)
        if self.vectors == 2:
            for x, y in zip(groups, sums, strict=True):
                x[[] if foreign is None else foreign] = 0
                x += y
