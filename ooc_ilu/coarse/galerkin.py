"""The panels of a factor with a coarse level, and its coarse matrix.

With S = L + D + U, the prolongation P and the restriction Rᵀ, a V-cycle is a substitution forward and back through

    ⎡ D + L     ⎤        ⎡ D + U    L P    ⎤
    ⎣ Rᵀ U    I ⎦  and   ⎣        Rᵀ S P   ⎦

So each unknown is a panel of one column, in which nothing fills in, and which has the coarse unknowns for further rows.
With any symmetry, R = P.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ooc_ilu import tuned
from ooc_ilu.arrays import Indices, Sparse
from ooc_ilu.coarse.blocks import Block, Blocks, narrowed
from ooc_ilu.errors import BreakdownError
from ooc_ilu.kernels.panel import Bundle
from ooc_ilu.matrix.survey import Symmetry

_FEW_PRODUCTS = 2**20  # which fit any cap


@dataclass(frozen=True)
class Galerkin:
    triangles: Sequence[Blocks]  # the columns of S; and its rows, unless a symmetry tells those
    transfers: Sequence[Blocks]  # R; and P, likewise
    size: int  # of the coarse matrix
    symmetry: Symmetry

    def bundle(self, number: int, dtype: np.dtype[Any]) -> Bundle:
        """The panels of a block's unknowns."""
        n = self.triangles[0].height
        blocks = [lines[number] for lines in self.triangles]
        reached, products, _ = self._products([block.where(block.columns < block.rows()) for block in blocks])
        couplings = []
        for block, product in zip(blocks, products, strict=True):
            product.sort_indices()
            to_coarse = Block(block.first, product.indptr, reached[product.indices], product.data).matrix(self.size)
            couplings.append(_side_by_side([block.where(block.columns > block.rows()).matrix(n), to_coarse]))
        with np.errstate(all="ignore"):
            pivots = Block(
                0, np.arange(block.height + 1, dtype=np.int32), np.zeros(block.height, np.int32), 1 / block.diagonal()
            )
            values = _side_by_side([pivots.matrix(1), *couplings]).data.astype(dtype)
        columns = np.arange(block.span.start, block.span.stop)
        shapes = np.stack([np.ones_like(columns), *(np.diff(coupling.indptr) for coupling in couplings)], axis=1)
        positions = _side_by_side([sp.csr_array((W.indices, W.indices, W.indptr), W.shape) for W in couplings]).data
        indices = np.concatenate([columns, positions, shapes.ravel()], dtype=np.int32, casting="same_kind")
        bundle = Bundle(values, indices, block.height, tuple(W.nnz for W in couplings), self.symmetry == "hermitian")
        if not bundle.is_finite():
            raise BreakdownError("the coarse level overflows")
        return bundle

    def coarse_entries(self, number: int) -> Sparse:
        """A block's share of Rᵀ S P = Rᵀ (L + D/2) P + (Pᵀ (Uᵀ + D/2) R)ᵀ, as a COO array."""
        lowers = []
        for lines in self.triangles:
            block = lines[number]
            lower = block.where(block.columns <= block.rows())
            lower.values[lower.starts[1:] - 1] /= 2  # each row ends with its diagonal
            lowers.append(lower)
        reached, products, transfers = self._products(lowers)
        halves = [sp.csr_array(other.T) @ product for product, other in zip(products, transfers[::-1], strict=True)]
        of_rows = halves[-1].conj() if self.symmetry == "hermitian" else halves[-1]
        share = (of_rows + halves[0].T).tocoo()
        return sp.coo_array((share.data, (reached[share.row], reached[share.col])), shape=(self.size, self.size))

    def _products(self, lowers: list[Block]) -> tuple[Indices, list[Sparse], list[Sparse]]:
        """The coarse unknowns that a block reaches. In those, for each triangle: its product with R or P, and its own
        rows of that.
        """
        needed, blocks = zip(*map(narrowed, lowers), strict=True)
        transfers = [transfer.rows(rows, self.size) for transfer, rows in zip(self.transfers, needed, strict=True)]
        is_reached = np.zeros(self.size, bool)
        for transfer in transfers:
            is_reached[transfer.indices] = True
        reached = np.flatnonzero(is_reached).astype(np.int32)
        places = np.empty(self.size, np.int32)  # resident only where it is used
        places[reached] = np.arange(len(reached), dtype=np.int32)
        products = []
        inside = []
        for block, transfer in zip(blocks, transfers, strict=True):
            local = sp.csr_array(
                (transfer.data, places[transfer.indices], transfer.indptr), (block.shape[1], len(reached))
            )
            multiplications = np.diff(local.indptr)[block.indices].sum(dtype=np.int64)
            if multiplications > max(tuned.MOST_PRODUCTS * block.nnz, _FEW_PRODUCTS):
                raise BreakdownError("the coarse matrix would be dense")
            products.append(block @ local)
            inside.append(local[-block.shape[0] :])
        return reached, products, inside


def _side_by_side(matrices: list[Sparse]) -> Sparse:
    return sp.hstack(matrices, format="csr")
