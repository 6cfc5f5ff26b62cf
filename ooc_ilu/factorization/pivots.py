"""Which unknowns of a front can be eliminated stably. The others are deferred."""

from functools import cache
from typing import Any

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.kernels.pivot import invert


@cache
def negligible(dtype: np.dtype[Any]) -> float:
    """A pivot below this, in a matrix scaled to entries of about one, is mostly rounding error."""
    return 50 * float(np.finfo(dtype).eps)


def accurate_inverse(block: Array, symmetry: str) -> tuple[Array, float]:
    """The inverse and its size. An ill-conditioned block goes through double, so its condition counts only once."""
    inverse, size = invert(block, symmetry)
    if not size < 100 and block.dtype != (double := np.result_type(block, float)):
        inverse, size = invert(block.astype(double), symmetry)
        return inverse.astype(block.dtype), size
    return inverse, size


def stable_pivots(block: Array, outside: Array, threshold: float) -> Array:
    """A mask of the unknowns that threshold pivoting with 1×1 and 2×2 diagonal pivots accepts.

    `outside` holds, for each unknown, the norm of its coupling to the rows below the block. The largest diagonal
    entry is tried alone, and then with its strongest neighbour. It passes if no multiplier exceeds 1 / threshold.
    """
    A, outside = block.astype(np.result_type(block, float)), outside.astype(float)
    accepted, untried = np.zeros(len(A), bool), np.ones(len(A), bool)

    def passes(pivot: list[int]) -> bool:
        smallest = np.linalg.svd(A[np.ix_(pivot, pivot)], compute_uv=False)[-1]
        coupling = np.maximum(abs(A[pivot]), abs(A[:, pivot].T))
        coupling[:, pivot] = outside[pivot, None]
        return bool(smallest > max(threshold * coupling.max(), negligible(block.dtype)))

    while untried.any():
        i = int(np.where(untried, abs(A.diagonal()), -1).argmax())
        untried[i], strength = False, abs(A[i] * A[:, i])
        strength[i] = 0
        candidates = [[i], [i, int(strength.argmax())]] if strength.any() else [[i]]
        if pivot := next(filter(passes, candidates), None):
            U = np.linalg.solve(A[np.ix_(pivot, pivot)], A[pivot])
            A -= A[:, pivot] @ U
            A[pivot], A[:, pivot], accepted[pivot], untried[pivot] = 0, 0, True, False
            outside = np.hypot(outside, np.linalg.norm(outside[pivot, None] * abs(U), axis=0))
    return accepted
