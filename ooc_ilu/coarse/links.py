"""Which entries of the matrix are strong links: those along which a slow mode keeps its shape."""

from typing import NamedTuple, Protocol

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Reals
from ooc_ilu.coarse.blocks import Block
from ooc_ilu.errors import BreakdownError
from ooc_ilu.kernels.aggregation import TEST_VECTORS, affinities

_UNIT = 127  # the length of a direction
_SHORTEST = 1e-15  # of a row of the test vectors, whose square is still in range
_CHUNK = 2**13  # rows at a time, for the cap's sake
_POWER_STEPS = 8


class Strengths(NamedTuple):
    of_entries: Array  # from 0 to 1: the distance to the row's nearest neighbour over that to this one
    nearest: Array  # the first of those distances, for each row


class Links(Protocol):
    strong: float  # the strength from which a link joins an aggregate

    def strengths(self, block: Block) -> Strengths: ...

    def smoother(self, block: Block, is_aggregated: Array, modes: Reals) -> Block:
        """The block's rows of the matrix that turns a function on one aggregate into a smooth one."""


class ByAffinity:
    """For one mode. Two unknowns are linked if they move together in relaxed random vectors (Livne and Brandt 2012).

    That follows anisotropy, stops at jumps, and keeps the components of a displacement apart. So a constant on each
    aggregate gives every translation, though nothing says which unknown is which.
    """

    strong = tuned.STRONG_LINK

    def __init__(self, directions: Array) -> None:
        self._directions = directions

    def strengths(self, block: Block) -> Strengths:
        limits = tuned.UNRELATED * _UNIT**2, tuned.NEAR_ENOUGH
        return Strengths(*affinities(block.starts, block.columns, block.first, self._directions, *limits))

    def smoother(self, block: Block, is_aggregated: Array, modes: Reals) -> Block:
        """A step of Jacobi along the links alone, whose diagonal is set so that it keeps the mode."""
        diagonal = block.diagonal()
        is_link = (self.strengths(block).of_entries >= tuned.SMOOTHED_LINK) & is_aggregated[block.columns]
        kept = block.where(is_link | (block.columns == block.rows()))
        is_diagonal = kept.columns == kept.rows()
        mode = modes[:, 0]
        weights = np.where(is_diagonal, 0, kept.values / kept.by_entry(-diagonal))
        size = np.where(mode[block.span] == 0, np.inf, mode[block.span])
        pulls = weights * mode[kept.columns] / kept.by_entry(size)
        net = np.add.reduceat(pulls, kept.starts[:-1])
        gross = np.add.reduceat(abs(pulls), kept.starts[:-1])
        step = tuned.SPREAD / np.maximum((gross + abs(net)) / 2, tuned.LEAST_PULL)
        weights *= kept.by_entry(step)
        weights[is_diagonal] = 1 - step * net
        return kept._replace(values=weights)


class BySize:
    """For several modes, which tell the components apart by themselves. An entry is a link unless it is small."""

    strong = tuned.STRONG_ENTRY

    def strengths(self, block: Block) -> Strengths:
        sizes = np.where(block.columns == block.rows(), 0, abs(block.values)).astype(np.float32)
        largest = np.maximum(np.maximum.reduceat(sizes, block.starts[:-1]), np.float32(1e-30))
        return Strengths(sizes / block.by_entry(largest), 1 / largest)

    def smoother(self, block: Block, is_aggregated: Array, modes: Reals) -> Block:
        """A step of Jacobi, I − 4/(3ρ) D⁻¹ S, where ρ is the spectral radius of D⁻¹ S within the block."""
        scaled = block._replace(values=block.values / block.by_entry(block.diagonal()))
        square = scaled.matrix(len(modes))[:, block.span]
        x = np.random.default_rng(0).standard_normal(block.height)
        for _ in range(_POWER_STEPS):
            x = square @ (x / np.linalg.norm(x))
        step = 4 / 3 / max(float(np.linalg.norm(x)), 1)
        return block._replace(values=(block.columns == block.rows()) - step * scaled.values)


def random_vectors(n: int) -> Array:
    """Test vectors in bfloat16, whose entries have a random sign and a size from 1 to 2."""
    vectors = np.random.default_rng(0).integers(2**16, size=(n, TEST_VECTORS), dtype=np.uint16)
    vectors &= 0x807F
    vectors |= 0x3F80
    return vectors


def into_directions(vectors: Array, mode: Reals) -> Array:
    """Each row of the test vectors at unit length, in bytes, and with the sign of the mode. This uses them up."""
    n = len(vectors)
    directions = vectors.reshape(-1).view(np.int8)[: vectors.size].reshape(vectors.shape)
    for start in range(0, n, _CHUNK):
        rows = slice(start, min(start + _CHUNK, n))
        part = (vectors[rows].astype(np.uint32) << 16).view(np.float32)
        with np.errstate(over="ignore"):
            lengths = np.sqrt(np.einsum("ij,ij->i", part, part))
        if not np.isfinite(lengths).all():
            raise BreakdownError("Gauss-Seidel diverges")
        part *= np.copysign(_UNIT / (lengths + _SHORTEST), mode[rows]).astype(np.float32)[:, None]
        directions[rows] = np.rint(part, out=part)
    del directions
    vectors.resize((n, TEST_VECTORS // 2), refcheck=False)
    return vectors.view(np.int8)
