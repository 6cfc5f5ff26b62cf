"""The apply of a factor with a coarse level: forward through its levels, the coarse factor, and back."""

from typing import Protocol

import numpy as np

from ooc_ilu.apply.substitution import Substitution
from ooc_ilu.arrays import Array
from ooc_ilu.kernels.sweep import permute_in, permute_out
from ooc_ilu.store.folder import Factor


class Passes(Protocol):
    """What applies a factor in its own ordering and scaling. `Substitution` has the details."""

    vectors: int
    streaming: int
    total: int

    def keep(self, room: int) -> bool: ...

    def drop_buffers(self) -> None: ...

    def run(self, groups: list[Array], triangle: int, threads: int = 1, only: bool | None = None) -> None: ...


class Cycle:
    """The forward pass leaves the coarse right-hand side after the end of x, and the backward pass finds there the
    coarse solution. The parts take turns, so they all have the same `room` for their buffers.
    """

    def __init__(self, fine: Passes, coarse: Factor, room: int) -> None:
        plan = coarse.plan
        self._layout = plan.layout
        self._dtype = np.dtype(plan.settings.dtype)
        self._fine = fine
        self._coarse: Passes = Substitution(coarse.levels, plan.settings.form, room, plan.layout)
        if coarse.coarse:
            self._coarse = Cycle(self._coarse, coarse.coarse, room)
        self.vectors = fine.vectors + 4  # the longer copy of x, and those of all the coarser levels
        self.streaming: int = max(fine.streaming, self._coarse.streaming)
        self.total: int = fine.total + self._coarse.total

    def keep(self, room: int) -> bool:
        share = min(max(room - self.streaming, 0) / max(self.total, 1), 1)
        changes = [part.keep(int(share * part.total) + part.streaming) for part in (self._fine, self._coarse)]
        return any(changes)

    def drop_buffers(self) -> None:
        """Each part has let go of its own at the end of its turn."""

    def run(self, groups: list[Array], triangle: int, threads: int = 1, only: bool | None = None) -> None:
        assert only is None, "a cycle has no halves"
        n = len(groups[0])
        longer = [np.pad(x, ((0, self._layout.n), (0, 0))) for x in groups]
        self._fine.run(longer, triangle, threads, only=False)
        self._fine.drop_buffers()
        self._solve_coarse([x[n:] for x in longer], triangle, threads)
        self._fine.run(longer, triangle, threads, only=True)
        self._fine.drop_buffers()
        for x, result in zip(groups, longer, strict=True):
            x[:] = result[:n]

    def _solve_coarse(self, groups: list[Array], triangle: int, threads: int) -> None:
        entry, exit = self._layout.ends(triangle)
        ordered = [np.empty(x.shape, self._dtype) for x in groups]
        for x, y in zip(map(lanes, groups), map(lanes, ordered), strict=True):
            permute_in(x, *entry, np.ones(x.shape[1]), y)
        self._coarse.run(ordered, triangle, threads)
        self._coarse.drop_buffers()
        for x, y in zip(map(lanes, groups), map(lanes, ordered), strict=True):
            permute_out(y, *exit, np.ones(x.shape[1]), x)


def lanes(columns: Array) -> Array:
    """Complex columns as twice as many real ones."""
    return columns.view(columns.real.dtype)
