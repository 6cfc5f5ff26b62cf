"""The scaled matrix as blocks, one for each planned panel."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ooc_ilu.coarse.blocks import Block
from ooc_ilu.errors import BreakdownError
from ooc_ilu.planner.ordered import OrderedMatrix


def blocks_of(matrix: OrderedMatrix, panel: int, shift: complex) -> Iterator[Block]:
    """A panel's columns, each as a row; and then its rows, unless a symmetry tells those."""
    layout = matrix.layout
    span = layout.span(range(panel, panel + 1))
    positions = np.arange(span.start, span.stop, dtype=np.int32)
    for triangle in range(layout.triangles):
        pieces = [
            sp.csr_array(lines.scaled(numbers, positions[part]), shape=(len(numbers), layout.n))
            for lines, numbers, part in matrix.lines(positions, triangle)
        ]
        rows = sp.vstack(pieces, format="csr")
        rows.sum_duplicates()
        rows.eliminate_zeros()
        if shift:
            rows = rows + shift * sp.eye_array(len(span), layout.n, k=span.start, format="csr")
            if not rows.diagonal(span.start).all():
                raise BreakdownError("the shift cancels the diagonal")
        yield Block.of(span.start, rows)
