"""The near field: the entries between unknowns in the same or touching boxes, which a multipole method stores."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ooc_ilu.arrays import Offsets, Sparse
from ooc_ilu.em.arguments import unknown_numbers
from ooc_ilu.em.basis.assembly import Assembler
from ooc_ilu.em.geometry.boxes import Boxes
from ooc_ilu.runtime.threads import threaded_map


class NearField:
    """A `BlockSource` that computes rows when asked, and holds O(n) between requests."""

    def __init__(self, assembler: Assembler, side: float, fingerprint: str) -> None:
        n = len(assembler.basis)
        self.shape = (n, n)
        self.dtype: np.dtype[Any] = np.dtype(np.complex128)
        self.fingerprint = fingerprint
        self._assembler = assembler
        self._boxes = Boxes(assembler.basis.coords, side)

    def __repr__(self) -> str:
        return f"<Near field of {self.shape[0]:,} unknowns, computed on request>"

    def rows(self, indices: Offsets) -> Sparse:
        """These rows, as a csr_array with sorted columns. Any rows will do; consecutive ones are the fastest."""
        indices = unknown_numbers("indices", indices, self.shape[0])
        # The rows of one box all have the same columns, so together they are a dense block.
        boxes, which, counts = np.unique(self._boxes.box_of[indices], return_inverse=True, return_counts=True)
        members = np.split(np.argsort(which, kind="stable"), np.cumsum(counts)[:-1])
        neighbours = [self._boxes.around(box) for box in boxes]

        widths = np.array([len(columns) for columns in neighbours], np.int64)
        starts = np.concatenate([[0], np.cumsum(widths[which])])
        index_type = np.int32 if max(starts[-1], self.shape[1]) < 2**31 else np.int64
        values, columns = np.empty(starts[-1], self.dtype), np.empty(starts[-1], index_type)

        def fill(box: int) -> None:
            places = starts[members[box], None] + np.arange(widths[box])
            values[places] = self._assembler.block(indices[members[box]], neighbours[box])
            columns[places] = neighbours[box]

        threaded_map(fill, range(len(boxes)))
        return sp.csr_array((values, columns, starts.astype(index_type)), shape=(len(indices), self.shape[1]))
