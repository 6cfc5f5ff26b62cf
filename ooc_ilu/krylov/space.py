"""A search space that many right-hand sides share. Blocks of vectors are rows here."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.krylov import reasons
from ooc_ilu.krylov.basis import Basis
from ooc_ilu.krylov.operators import Operator
from ooc_ilu.krylov.scaling import divide, norm

WIDTH = 32  # directions in a step
STALLED = 0.01  # the squared share that a step must take off its directions, or they would hardly change
_DEPENDENT = 1e-10  # the squared share of a product that must be new
_CANCELLED = 1e-3  # a product with a smaller squared share left is orthogonalised again


class Failure(Exception):
    """The solve cannot go on. The message is its `reason`."""


class Space:
    """The search space A Z = C R, of at most `capacity` vectors."""

    def __init__(self, A: Operator, M: Operator | None, C: Basis, Z: Basis, capacity: int) -> None:
        self.A = A
        self.M = M
        self.C = C
        self.Z = Z
        self.capacity = capacity
        self.size = self.products = 0
        self._R: list[Array] = []  # each block's row of Rᵀ, before its diagonal

    def clear(self) -> None:
        self.size = 0
        self._R = []
        self.C.clear()
        self.Z.clear()

    def multiply(self, W: Array) -> None:
        self.products += len(W)
        self.A.overwrite_rows(W)
        _require_finite(W, "the product with A")

    def extend(self, Z: Array) -> Array:
        """Add M times these directions. Returns the new rows of C, which are fewer if some added nothing."""
        if self.M:
            self.M.overwrite_rows(Z)
            _require_finite(Z, "the preconditioner")
        W = Z.copy()
        self.multiply(W)
        for z, w in zip(Z, W, strict=True):
            length = norm(w) or 1.0
            divide(z, length)
            divide(w, length)
        H = np.zeros((len(W), self.size), W.dtype)
        for _ in range(2):  # again only after much cancellation
            along = self.C.components(W)
            self.C.add_combination(-along, W)
            squares, T = principal(W, lambda largest: _DEPENDENT, len(W))
            W = T @ W
            Z = T @ Z
            H = T @ (H + along)
            if squares.min(initial=1) > _CANCELLED:
                break
        try:
            for w, z in zip(W, Z, strict=True):
                self.C.append(w)
                self.Z.append(z)
        except OSError as error:
            raise Failure(f"no room: the scratch folder took no more of the basis ({error.strerror})") from None
        self._R.append(H)
        self.size += len(W)
        return W

    def project(self, R: Array) -> Array:
        """Take off the residuals R what the space holds. Returns the coefficients Y, with room for all to come."""
        Y = np.zeros((len(R), self.capacity), R.dtype)
        Y[:, : self.size] = self.C.components(R)
        self.C.add_combination(-Y[:, : self.size], R)
        return Y

    def step(self, directions: Array, R: Array, Y: Array) -> tuple[Array, Array]:
        """Extend the space, and move what that takes off R into Y. Returns the new rows of C, and R's parts of them."""
        new = self.extend(directions)
        along = R @ new.conj().T
        Y[:, self.size - len(new) : self.size] = along
        R -= along @ new
        return new, along

    @contextmanager
    def lent_to(self, A: Operator) -> Iterator[None]:
        """Let another matrix use the room. The space is empty before and after."""
        own = self.A
        self.clear()
        self.A = A
        try:
            yield
        finally:
            self.A = own
            self.clear()

    def add_solution(self, Y: Array, X: Array) -> None:
        """X += Z R⁻¹ Y, by rows."""
        for H in reversed(self._R):
            Y[:, : H.shape[1]] -= Y[:, H.shape[1] : sum(H.shape)] @ H
        self.Z.add_combination(Y[:, : self.size], X)


def principal(W: Array, floor: Callable[[float], float], most: int) -> tuple[Reals, Array]:
    """The squared singular values above floor(largest), and the T for which T W are their orthonormal directions."""
    squares, V = np.linalg.eigh(W @ W.conj().T)
    kept = np.flatnonzero(squares > floor(squares.max(initial=0)))[::-1][:most]
    return squares[kept], V[:, kept].conj().T / np.sqrt(squares[kept, None])


def _require_finite(W: Array, name: str) -> None:
    if not np.isfinite(W).all():
        raise Failure(reasons.NOT_FINITE.format(name))
