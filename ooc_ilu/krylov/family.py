"""Many right-hand sides that are mixtures of a few, and the forms bᵀ A⁻¹ b′ between them for a symmetric A.

The form bᵀ x′ + xᵀ r′ is off by only rᵀ A⁻¹ r′, so a rough solution gives a close value.
"""

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.krylov import reasons
from ooc_ilu.krylov.space import STALLED, Failure, Space

_OF_LARGEST, _OF_GOAL = 0.1, 0.3  # a direction waits if it adds less to every residual


class Family:
    """The right-hand sides `mixtures @ B`, each of unit length. All minimise their residuals over one space."""

    def __init__(self, space: Space, B: Array, mixtures: Array, width: int, X: Array | None = None) -> None:
        """X, if given, is a start for the rows of B, and is overwritten."""
        self.steps = 0
        self._space = space
        self._B = B
        self._mixtures = mixtures
        self._width = width
        self._X = np.zeros_like(B) if X is None else X
        self._R = B.copy() if X is None else _residuals_of(space, B, X, width)
        self._Y = space.project(self._R)  # what is yet to be added to X

    def reduce(self, goal: float, maxiter: int) -> float:
        """Step until no residual is over the goal. Returns the largest."""
        space = self._space
        instead = None  # the directions that replace the residuals' own after a step that stalled
        while True:
            residuals = self._residuals()
            lengths = np.linalg.norm(residuals, axis=1)
            if lengths.max() <= goal:
                return float(lengths.max())
            if self.steps >= maxiter:
                raise Failure(reasons.MAXITER.format(maxiter))
            if space.size == space.capacity:
                self._gather()
                space.clear()
            most = min(self._width, space.capacity - space.size)
            is_active = lengths > goal
            T = _dominant(residuals[is_active], goal, most)
            T = T @ self._mixtures[is_active]
            new, along = space.step(T @ self._R if instead is None else instead[:most], self._R, self._Y)
            if not len(new):
                raise Failure(reasons.BREAKDOWN)
            instead = new if np.square(abs(T @ along)).sum() < STALLED * len(T) else None
            self.steps += 1

    def solutions(self) -> Array:
        """Those of the rows of B."""
        self._gather()
        return self._X

    def forms(self) -> Array:
        """The matrix F for which m F m′ is the form between the mixtures m and m′."""
        self._gather()
        return np.asarray(self._B @ self._X.T + self._X @ self._R.T)

    def _gather(self) -> None:
        self._space.add_solution(self._Y, self._X)
        self._Y[:] = 0

    def _residuals(self) -> Array:
        """Each right-hand side's, in an orthonormal basis of them all."""
        squares, V = np.linalg.eigh(self._R @ self._R.conj().T)
        return np.asarray(self._mixtures @ (V * np.sqrt(np.maximum(squares, 0))))


def _residuals_of(space: Space, B: Array, X: Array, width: int) -> Array:
    """B − A X, by so many rows at a time."""
    R = X.copy()
    for first in range(0, len(R), width):
        space.multiply(R[first : first + width])
    np.subtract(B, R, out=R)
    return R


def _dominant(residuals: Array, goal: float, most: int) -> Array:
    """The T for which T times the residuals are their orthonormal directions that are worth a step."""
    U, sizes, _ = np.linalg.svd(residuals, full_matrices=False)
    parts = sizes * abs(U).max(axis=0)
    least = min(max(_OF_LARGEST * parts.max(), _OF_GOAL * goal), parts.max() / 2)
    kept = np.flatnonzero(parts > least)[:most]
    return np.asarray(U[:, kept].conj().T / sizes[kept, None])
