"""The apply as substitutions, in the factor's ordering and scaling.

Schur form:                                        forward through all levels, and then back
Inverse form, each level once and in any order:    ν = P̃ (x[m] − Θ′ x[<m]);   y[m] += ν;   y[<m] −= Γ′ ν

In the Schur form, the two halves under the first separator touch only themselves and what lies above them. So they go
side by side, with the second one's updates summed apart: the bits are the same on any number of threads.
"""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import chain, groupby
from typing import TypeAlias

import numpy as np

from ooc_ilu.apply import slabs
from ooc_ilu.apply.slabs import Slab
from ooc_ilu.arrays import Array, Indices
from ooc_ilu.kernels.panel import Panel
from ooc_ilu.kernels.sweep import sweep
from ooc_ilu.planner.layout import Layout, halves
from ooc_ilu.runtime.threads import blas_pool, serial_blas
from ooc_ilu.store.level import Level

Visit: TypeAlias = tuple[Slab, list[bool]]  # with whether each pass through it is backward

SLAB_BYTES = 2**22


class Substitution:
    """Applies some levels of a factor, in passes over their slabs."""

    def __init__(self, levels: list[Level], form: str, room: int, layout: Layout | None = None) -> None:
        """Plan the passes. `room` bounds the buffers, and nothing stays in memory until `keep` says so.

        A layout says that these are all its levels, and so allows the two halves to go side by side.
        """
        self._is_inverse = form == "inverse"
        self.positions = levels[0].positions
        a = b = 0  # the first levels of the second half, and of the separator
        self._second = slice(0)  # the positions of the second half
        if layout and not self._is_inverse:
            a, b = halves(np.array([level.nbytes for level in levels], np.int64), np.array(layout.first_needed()))
            self._second = slice(*layout.panel_starts[layout.level_starts[[a, b]]])
        self.vectors = 2 if self._is_inverse or a < b else 1  # of working precision, for each right-hand side
        share = room // (2 * slabs.BUFFERS)
        # The inverse form turns round within each level, so it reads a level once only if that fits a buffer.
        limit = share if self._is_inverse else min(share, SLAB_BYTES)
        by_level = [[Slab(level, *run) for run in level.runs(limit)] for level in levels]
        self._slabs = [slab for level in by_level for slab in level]
        # Last level first, so that x[m] can give way to ν.
        self._visits = _there_and_back(reversed(by_level) if self._is_inverse else [self._slabs])
        self._parts: list[list[Slab]] = []  # the two halves and the separator, if there are any
        if a < b:
            self._parts = [list(chain(*part)) for part in (by_level[:a], by_level[a:b], by_level[b:])]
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
        """Let go of the buffers. The next run makes new ones."""
        self._buffers: list[Array] = []

    def run(
        self,
        groups: list[Array],
        triangle: int,
        threads: int = 1,
        only: bool | None = None,
        foreign: Indices | None = None,
    ) -> None:
        """Overwrite each (n, k) array with the result for it. The threads share the groups, and each slab.

        Two arguments serve those who hold only some of a factor's levels. In the Schur form, `only` picks the backward
        substitution (True) or the forward one (False). In the inverse form the `foreign` rows, which other levels
        eliminate, get just these levels' contribution.
        """
        self._buffers = self._buffers or slabs.new_buffers(self._slabs, self._buffer_count)
        with serial_blas(), blas_pool(threads) as pool:
            if self._parts and len(groups) == 1 and only is None:
                side_by_side = threads > 1 and len(self._buffers) > 1
                return self._in_halves(groups[0], triangle, pool if side_by_side else None)
            visits = self._visits
            if only is not None:
                visits = [(slab, [only]) for slab, directions in visits if only in directions]
            sums = [np.zeros_like(x) if self._is_inverse else x for x in groups]
            _visit(visits, self._buffers, triangle, list(zip(groups, sums, strict=True)), pool, threads)
        if self._is_inverse:
            for x, y in zip(groups, sums, strict=True):
                if foreign is not None:
                    x[foreign] = 0
                x += y

    def _in_halves(self, x: Array, triangle: int, pool: ThreadPoolExecutor | None) -> None:
        def both(backward: bool, second_x: Array) -> None:
            first, second = (_one_way(half, backward) for half in self._parts[:2])
            if pool is None:
                _visit(first, self._buffers, triangle, [(x, x)])
                return _visit(second, self._buffers, triangle, [(second_x, second_x)])
            other = pool.submit(_visit, second, self._buffers[1::2], triangle, [(second_x, second_x)])
            _visit(first, self._buffers[::2], triangle, [(x, x)])
            other.result()

        apart = np.zeros(x.shape, x.dtype)
        second = self._second
        apart[second] = x[second]
        both(False, apart)
        x[second] = 0
        x[second.start :] += apart[second.start :]
        _visit(_there_and_back([self._parts[2]]), self._buffers, triangle, [(x, x)])
        both(True, x)


def _one_way(run: list[Slab], backward: bool) -> list[Visit]:
    return [(slab, [backward]) for slab in (reversed(run) if backward else run)]


def _there_and_back(runs: Iterable[list[Slab]]) -> list[Visit]:
    """The visits that go forward and then back through each run. The slab at the turn is visited once for both."""
    steps = [visit for run in runs for backward in (False, True) for visit in _one_way(run, backward)]
    return [(slab, [backward for _, (backward,) in same]) for slab, same in groupby(steps, lambda step: step[0])]


def _visit(
    visits: list[Visit],
    buffers: list[Array],
    triangle: int,
    groups: list[tuple[Array, Array]],
    pool: ThreadPoolExecutor | None = None,
    threads: int = 1,
) -> None:
    """Take each group's x and y through the slabs. The threads share the groups."""

    def through(panels: list[Panel], directions: list[bool], share: int) -> None:
        for x, y in groups[share::threads]:
            for backward in directions:
                sweep(panels, triangle, backward, x, y)

    with closing(slabs.stream([slab for slab, _ in visits], buffers)) as visited:
        for panels, (_, directions) in zip(visited, visits, strict=True):
            others = pool.map(partial(through, panels, directions), range(1, min(threads, len(groups)))) if pool else ()
            through(panels, directions, 0)
            list(others)
