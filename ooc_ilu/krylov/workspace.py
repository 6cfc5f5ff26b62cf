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
_PRODUCT_VECTORS, _CHECKPOINT_VECTORS = 3, 2
_FIXED_BYTES = 12 * MB  # a tile of the scratch file, a strip of the matrix, BLAS's buffers and code paged in


def cycle_length(n: int, restart: int | None, method: str = "gmres") -> int:
    """The vectors of the basis between restarts."""
    return min(n, restart or INNER_STEPS.get(method, LONGEST_DEFAULT_CYCLE * (2 if method == "block-gmres" else 1)))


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
        "cg": (11, 0),
        "minres": (18, 0),
        "sqmr": (14, 0),
        "cors": (18, 0),
        "lgmres": (m + 26, 8 * triangle),
        "gcrotmk": (6 * m + 20, 32 * triangle),
    }.get(method, (_WORK_VECTORS, triangle))
    size, recalled = np.result_type(dtype, np.float64).itemsize, checkpoints * _CHECKPOINT_VECTORS
    held = size * ((columns + vectors + recalled - _PRODUCT_VECTORS) * n + small) + _FIXED_BYTES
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

    def bases(self, preconditioned: bool) -> tuple[Basis, Basis]:
        """Room for the Krylov vectors V and, if there is a preconditioner, for Z = M V."""
        # A tenth stays free for the allocator's gaps between slabs.
        room = int(0.9 * self.spare_bytes) // (self.n * self.dtype.itemsize)
        # V is read at every step and Z once a cycle, so V gets the larger share.
        for_Z = max(room // 4, room - self.cycle) if preconditioned else 0
        return self._basis(room - for_Z), self._basis(for_Z)

    def _basis(self, room: int) -> Basis:
        return Basis(self.n, self.dtype, min(room, self.cycle), self.scratch)
