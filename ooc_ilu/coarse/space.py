"""The coarse space: the unknowns in small aggregates, and on each of those a basis of the slow modes."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices, Reals, Sparse
from ooc_ilu.coarse.blocks import Block, Blocks, narrowed
from ooc_ilu.coarse.links import ByAffinity, BySize, Links, Strengths, into_directions, random_vectors
from ooc_ilu.errors import BreakdownError
from ooc_ilu.kernels import aggregation
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.threads import in_order

PASSES = tuned.TEST_PASSES + 3  # through the matrix, to find a space
_DEPENDENT = 1e-12  # an eigenvalue of the modes' Gram matrix on an aggregate, over its largest
_CHUNK = 2**15  # aggregates at a time, for the cap's sake


def relaxed(rows: Blocks, modes: Reals, advance: Callable[[int], object] = id) -> list[Array]:
    """The modes, relaxed in place; and if there is only one, the directions of the test vectors."""
    n, count = modes.shape
    vectors = random_vectors(n if count == 1 else 0)
    for turn in range(tuned.TEST_PASSES if len(vectors) else tuned.MODE_PASSES):
        backward = turn % 2 == 1
        for block in map(Block.real, rows.in_turn(backward)):
            arrays = block.starts, block.columns, block.values, block.first
            if len(vectors):
                aggregation.relax_test_vectors(*arrays, vectors, backward)
            if turn < tuned.MODE_PASSES:
                aggregation.relax(*arrays, modes, backward)
        advance(1)
    if not abs(modes.sum()) < np.sqrt(np.finfo(float).max):
        raise BreakdownError("Gauss-Seidel diverges")
    return [modes, into_directions(vectors, modes[:, 0])]


def links_of(directions: Array) -> Links:
    return ByAffinity(directions) if len(directions) else BySize()


def aggregates(rows: Blocks, links: Links, threads: int, advance: Callable[[int], object] = id) -> list[Indices]:
    """Each unknown's aggregate, or −1 if it has no links."""

    def weighed() -> Iterator[tuple[Block, Strengths]]:
        yield from in_order(lambda block: (block, links.strengths(block)), rows.in_turn(), threads)
        advance(1)

    nearest = np.empty(rows.height, np.float32)
    for block, strengths in weighed():
        nearest[block.span] = strengths.nearest

    aggregate_of = np.full(rows.height, -1, np.int32)
    count = 0
    limits = links.strong, tuned.MUTUAL_LINK * links.strong
    for block, strengths in weighed():
        arrays = block.starts, block.columns, strengths.of_entries, block.first
        count = aggregation.found_aggregates(*arrays, nearest, *limits, aggregate_of, count)
    del nearest

    leader = np.full(rows.height, -1, np.int32)
    for block, strengths in weighed():
        arrays = block.starts, block.columns, strengths.of_entries, block.first
        aggregation.choose_leaders(*arrays, tuned.MUTUAL_LINK * links.strong, aggregate_of, leader)
    aggregation.follow_leaders(leader, aggregate_of, count)
    return [aggregate_of]


class Space:
    """The columns of a matrix T, each of which lies on one aggregate. They are orthonormal, and span the modes."""

    def __init__(self, modes: Reals, aggregate_of: Indices, links: Links, is_coarse: bool) -> None:
        """A matrix that `is_coarse` itself is small, and can afford a fuller prolongation."""
        self._small_share = tuned.SMALL_SHARE["coarse" if is_coarse else "fine"]
        self._modes = modes
        self._aggregate_of = aggregate_of
        self._is_aggregated = aggregate_of >= 0
        self._links = links
        most = (int(aggregate_of.max()) + 1) * modes.shape[1]
        if not 0 < most <= tuned.LEAST_COARSENING * len(modes):
            raise BreakdownError(f"{len(modes)} unknowns would have {most} coarse ones")
        self._bases = self._gram_matrices()  # for each aggregate: T = modes · basis
        ranks = np.empty(len(self._bases), np.int32)
        coarse_modes = []
        for start in range(0, len(ranks), _CHUNK):
            part = slice(start, start + _CHUNK)
            ranks[part], self._bases[part], in_part = _orthonormalised(self._bases[part])
            coarse_modes.append(in_part)
        self._firsts = np.append(0, np.cumsum(ranks, dtype=np.int32))
        self.size = int(self._firsts[-1])
        if not self.size:
            raise BreakdownError("the slow modes vanish")
        self.coarse_modes: Reals = np.concatenate(coarse_modes)  # Tᵀ modes

    @cached_property
    def checksum(self) -> int:
        return disk.checksum(self._aggregate_of, self._modes)

    def prolongation(self, rows: Block) -> Block:
        """These rows of P, which is T after a step of smoothing. The columns of S give those of R likewise."""
        columns, smoother = narrowed(self._links.smoother(rows.real(), self._is_aggregated, self._modes))
        P = Block.of(rows.first, smoother @ self._tentative(columns))
        return P if self._modes.shape[1] > 1 else _thinned(P, self.coarse_modes[P.columns, 0], self._small_share)

    def _tentative(self, rows: Indices) -> Sparse:
        count = self._modes.shape[1]
        homes = self._aggregate_of[rows]
        values = np.einsum("ik,ikl->il", self._modes[rows], self._bases[homes])
        ranks = np.where(homes < 0, 0, self._firsts[homes + 1] - self._firsts[homes])
        is_used = np.arange(count) < ranks[:, None]
        columns = self._firsts[homes, None] + np.arange(count, dtype=np.int32)
        starts = np.append(0, np.cumsum(ranks)).astype(np.int32)
        return sp.csr_array((values[is_used], columns[is_used].astype(np.int32), starts), shape=(len(rows), self.size))

    def _gram_matrices(self) -> Reals:
        count = self._modes.shape[1]
        homes = self._aggregate_of + 1
        gram = np.empty((int(homes.max()), count, count))
        for i in range(count):
            for j in range(i + 1):
                gram[:, i, j] = gram[:, j, i] = np.bincount(homes, self._modes[:, i] * self._modes[:, j])[1:]
        return gram


def _thinned(P: Block, coarse_mode: Reals, small_share: float) -> Block:
    """P without its small entries, which would widen the coarse matrix. The others take their share of the mode."""
    rows = P.rows() - P.first
    shares = P.values * coarse_mode
    sizes = abs(shares)
    is_kept = sizes >= small_share * np.bincount(rows, sizes, P.height)[rows]
    is_kept |= np.bincount(rows, is_kept, P.height)[rows] == 0
    lost = np.bincount(rows, shares * ~is_kept, P.height)
    kept = np.maximum(np.bincount(rows, sizes * is_kept, P.height), np.finfo(float).tiny)
    return P._replace(values=P.values * (1 + np.sign(shares) * (lost / kept)[rows])).where(is_kept)


def _orthonormalised(gram: Reals) -> tuple[Indices, Reals, Reals]:
    """For each Gram matrix: its rank, the combinations that are orthonormal, and the modes in terms of those."""
    lengths = np.sqrt(np.einsum("aii->ai", gram))
    lengths[lengths < np.sqrt(np.finfo(float).tiny)] = np.inf
    values, vectors = np.linalg.eigh(gram / lengths[:, :, None] / lengths[:, None, :])
    values, vectors = values[:, ::-1], vectors[:, :, ::-1]
    is_kept = values > _DEPENDENT * values[:, :1]
    bases = vectors / lengths[:, :, None] / np.sqrt(np.where(is_kept, values, np.inf))[:, None, :]
    return is_kept.sum(axis=1), bases, (bases.transpose(0, 2, 1) @ gram)[is_kept]
