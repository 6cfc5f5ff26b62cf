"""From integrals over pairs of triangles to entries between RWG functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.basis.rwg import RwgBasis
from ooc_ilu.em.kernels.tiles import gather, support

TILE = 256  # a tile of this many rows and columns needs a table of about 6 MB


def runs(count: int) -> list[slice]:
    """range(count), cut into the sides of tiles."""
    return [slice(start, min(start + TILE, count)) for start in range(0, count, TILE)]


@dataclass(frozen=True)
class Assembler:
    """Entries of a Galerkin matrix: `factor` times the table of `couplings` between the corners of triangles."""

    basis: RwgBasis
    couplings: Callable[[Offsets, Offsets], Array]
    factor: complex

    def block(self, rows: Array, columns: Array) -> Array:
        """A dense block, on the calling thread. A tile integrates each pair of triangles once, for all its entries."""
        block = np.empty((len(rows), len(columns)), np.complex128)
        for down in runs(len(rows)):
            row_triangles, row_halves, row_lengths = self._support(rows[down])
            for across in runs(len(columns)):
                column_triangles, column_halves, column_lengths = self._support(columns[across])
                table = self.couplings(row_triangles, column_triangles)
                block[down, across] = gather(table, row_halves, column_halves, row_lengths, column_lengths, self.factor)
        return block

    def _support(self, unknowns: Offsets) -> tuple[Offsets, Offsets, Reals]:
        """The triangles that carry these functions, their halves numbered within that list, and their lengths."""
        return *support(self.basis.halves.take(unknowns, axis=0)), self.basis.lengths.take(unknowns)
