"""A matrix that its owner computes on request."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Sparse


@runtime_checkable
class BlockSource(Protocol):
    """Hands over blocks of rows of a square matrix M, so that nobody has to hold all of it.

    A source may also have a text attribute `fingerprint` that changes whenever its entries do. A resumed run then
    trusts what it has read already. Without one, it asks for every row again to see that the matrix is the same.
    """

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def rows(self, indices: Offsets) -> Sparse | Array:
        """M[indices, :], as a SciPy sparse array or a dense one. The indices are consecutive and ascending."""
