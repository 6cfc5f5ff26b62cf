"""How much memory a solve needs, and how the rest of its budget is shared out."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ooc_ilu.krylov.basis import Basis
from ooc_ilu.runtime.memory import MB
from ooc_ilu.runtime.needs import Need

LONGEST_DEFAULT_CYCLE = 1000  # beyond this, a step is nearly all orthogonalisation
INNER_STEPS = {"lgmres": 30, "gcrotmk": 20}  # SciPy's defaults
_WORK_VECTORS = 5  # the vector in hand, a trial iterate, and three for a product and its temporaries
_PRODUCT_VECTORS = 3
_CHECKPOINT_VECTORS = 2
_FIXED_BYTES = 12 * MB  # a tile of the scratch file, a strip of the matrix, BLAS's buffers and code paged in
_COLUMN_BYTES = 2000  # a right-hand side's objects, and its first residuals
# Of those two, what the record of residuals may fill.
_FIXED_RECORD = 3 * MB
_COLUMN_RECORD = 800
# What a step adds to the record: a number in each column's array, and in the lists of the column in hand.
_STEP_BYTES_PER_COLUMN = 9
_STEP_BYTES = 96


def cycle_length(n: int, restart: int | None, method: str = "gmres") -> int:
    """The vectors of the basis between restarts."""
    longest = 2 * LONGEST_DEFAULT_CYCLE if method == "block-gmres" else LONGEST_DEFAULT_CYCLE
    return min(n, restart or INNER_STEPS.get(method, longest))


def need(
    n: int,
    dtype: DTypeLike,
    columns: int = 1,
    restart: int | None = None,
    method: str = "gmres",
    checkpoints: bool = False,
) -> Need:
    """What a solve adds with GMRES's basis on disk: the solution, work vectors and the small matrices."""
    m = cycle_length(n, restart, method)
    triangle = m * (m + 1) // 2
    vectors, small = {
        "block-gmres": (8, triangle + 128 * m),
        "cgs": (20, 0),
        "bicgstab": (20, 0),
        "cg": (10, 0),
        "minres": (18, 0),
        "sqmr": (14, 0),
        "cors": (18, 0),
        "lgmres": (m + 26, 8 * triangle),
        "gcrotmk": (6 * m + 20, 32 * triangle),
    }.get(method, (_WORK_VECTORS, triangle))
    size = np.result_type(dtype, np.float64).itemsize
    if checkpoints and method not in ("gmres", "fgmres"):  # their z takes the trial iterate's room
        vectors += _CHECKPOINT_VECTORS
    held = size * ((columns + vectors - _PRODUCT_VECTORS) * n + small) + _COLUMN_BYTES * columns + _FIXED_BYTES
    return Need(held, passing=size * _PRODUCT_VECTORS * n, useful=2 * size * m * n)


@dataclass(frozen=True)
class Workspace:
    """What a method may use beyond its least `need`."""

    n: int
    dtype: np.dtype[Any]
    cycle: int
    spare_bytes: int
    scratch: Path | None
    restart: int | None = None  # as the caller gave it

    def less(self, taken: int) -> "Workspace":
        return replace(self, spare_bytes=self.spare_bytes - taken)

    def recording(self, columns: int, maxiter: int) -> tuple["Workspace", int]:
        """Set room aside for the residuals of each step. Returns what is left, and the steps that have room.

        A huge `maxiter` usually means "no limit", so it is not refused, and gets a quarter of what is spare at most.
        """
        step_bytes = _STEP_BYTES + _STEP_BYTES_PER_COLUMN * columns
        counted = _FIXED_RECORD + _COLUMN_RECORD * columns
        steps = min(maxiter, (counted + self.spare_bytes // 4) // step_bytes)
        return self.less(max(steps * step_bytes - counted, 0)), steps

    def bases(self, preconditioned: bool) -> tuple[Basis, Basis]:
        """Room for the Krylov vectors V and, if there is a preconditioner, for Z = M V."""
        # A tenth stays free for the allocator's gaps between slabs.
        room = int(0.9 * self.spare_bytes) // (self.n * self.dtype.itemsize)
        # V is read at every step and Z once a cycle, so V gets the larger share.
        for_Z = max(room // 4, room - self.cycle) if preconditioned else 0
        return self._basis(room - for_Z), self._basis(for_Z)

    def _basis(self, room: int) -> Basis:
        return Basis(self.n, self.dtype, min(room, self.cycle), self.scratch)
