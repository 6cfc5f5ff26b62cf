"""The coarse matrix: the blocks' shares of it go to disk by groups of rows, and are summed as they are read."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ooc_ilu.arrays import Sparse
from ooc_ilu.matrix.entries import Batch, EntryStream
from ooc_ilu.matrix.runs import Expected, Piece, Runs
from ooc_ilu.runtime.progress import meter
from ooc_ilu.runtime.records import whole
from ooc_ilu.store.plan import StoredPlan

_GROUPS_IN_PANEL = 2  # so that a group's shares have fewer entries than a panel of the fine matrix
_SUMMING_BYTES = 40  # for each entry of a group


class CoarseMatrix(EntryStream):
    """A bookmark is the group in hand, and the entries of it that are done."""

    name = "the coarse matrix"
    slow = True

    def __init__(self, folder: Path, key: str, plan: StoredPlan, size: int) -> None:
        self.shape = size, size
        self.dtype = np.result_type(plan.settings.dtype, float)
        self.is_symmetric = plan.layout.triangles == 1
        self._key = key
        self._blocks = len(plan.layout.subtree_starts)
        self._height = -(-size // (_GROUPS_IN_PANEL * self._blocks))
        self._groups = -(-size // self._height)
        self._runs = Runs(folder, self.dtype, key, key, expected=Expected(whole(1, self._blocks), tags=self._groups))

    def key(self) -> str:
        return self._key

    def gather(self, shares_from: Callable[[int], Iterable[Sparse]], progress: bool) -> None:
        """Write the shares that an earlier run has not. `shares_from(k)` gives those of the blocks from k on."""

        def source(after: int | None) -> Iterator[Batch]:
            done = after or 0
            with meter(progress, "coarsening", self._blocks, "blocks", done) as advance:
                for share in shares_from(done):
                    done += 1
                    yield _batch(share, done)
                    advance(1)

        self._runs.fill(source, self._cut)
        counts = [int(Runs.counts(self._runs.pieces(group)).sum()) for group in range(self._groups)]
        self.expected_entries = sum(counts)
        self.held_bytes = _SUMMING_BYTES * max(counts)

    def is_bookmark(self, value: object) -> bool:
        return isinstance(value, list) and len(value) == 2 and all(map(whole(), value))

    def batches(self, size: int, after: list[int] | None = None) -> Iterator[Batch]:
        first, done = after or (0, 0)
        for group in range(first, self._groups):
            rows, columns, values = self._runs.read(self._runs.pieces(group))
            top = group * self._height
            summed = sp.csr_array((values, (rows - top, columns)), shape=(self._height, self.shape[1])).tocoo()
            rows, columns, values, _ = _batch(summed, None)
            rows += top
            for start in range(done, len(rows), size):
                part = slice(start, start + size)
                yield Batch(rows[part], columns[part], values[part], [group, start + size])
            done = 0

    def _cut(self, batch: Batch) -> Iterator[Piece]:
        """The rows of a share ascend."""
        rows, columns, values, _ = batch
        ends = rows.searchsorted(np.arange(self._groups + 1) * self._height)
        for group in np.flatnonzero(np.diff(ends)).tolist():
            part = slice(ends[group], ends[group + 1])
            yield group, rows[part], columns[part], values[part].astype(self.dtype, copy=False)


def _batch(entries: Sparse, bookmark: int | None) -> Batch:
    rows, columns = (index.astype(np.int32, copy=False) for index in entries.coords)
    return Batch(rows, columns, entries.data, bookmark)
