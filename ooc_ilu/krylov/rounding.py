"""Solutions with a backward error of rounding: by refinement while that is brisk, and else by a Krylov method.

The error is the largest of |b − A x|ᵢ / (|A| ‖x‖ + |b|)ᵢ, after Arioli, Demmel and Duff (1989). It is by rows, with
‖x‖ both in the caller's units and in the factor's, so that neither small rows nor small unknowns are neglected.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.krylov.driver import solve
from ooc_ilu.krylov.products import Product

VECTORS = 6  # for each right-hand side
_AIM = 2  # times the precision's epsilon
_ENOUGH = 50  # likewise, where the error no longer falls
_BRISK = 30  # the least gain of a step of refinement that is as good as one of GMRES
_FEW_STEPS = 5  # foretold, for a factor with which refinement is worth trying
_ROUNDS = 4  # of the Krylov method
_GAINS = 1e-10, 1e-2  # that one round may aim at
_MANY_COLUMNS = 4


@dataclass(frozen=True)
class System:
    """A with an approximate inverse. The products take columns, and the scales bring A's entries to about one."""

    multiply: Product
    multiply_moduli: Callable[[Reals], Reals]
    apply: Product
    row_scale: Reals
    column_scale: Reals
    steps: int = 1  # foretold, to 1e-6
    is_for_cg: bool = False

    @cached_property
    def _row_sums(self) -> list[Reals]:
        return [self.multiply_moduli(x)[:, None] for x in (np.ones(len(self.column_scale)), self.column_scale)]

    def backward_errors(self, B: Array, X: Array, R: Array) -> Reals:
        sizes = abs(X)
        bounds = self._row_sums[0] * sizes.max(axis=0)
        sizes /= self.column_scale[:, None]
        np.minimum(bounds, self._row_sums[1] * sizes.max(axis=0), out=bounds)
        bounds += abs(B) + np.finfo(float).tiny
        errors: Reals = (abs(R) / bounds).max(axis=0)
        return np.where(np.isfinite(errors) & np.isfinite(bounds.max(axis=0)), errors, np.inf)


class Refinement:
    """The best solutions so far of A X = B, with their residuals and errors."""

    def __init__(self, system: System, B: Array, epsilon: float) -> None:
        self._system = system
        self._B = B
        self._epsilon = epsilon
        self.X = np.zeros_like(B)
        self.R = B.copy()
        self.errors = B.any(axis=0).astype(float)

    def run(self, memory: int) -> bool:
        """Whether all errors have come down to rounding."""
        system = self._system
        with np.errstate(all="ignore"):
            while system.steps <= _FEW_STEPS and self._improve(system.apply) > _BRISK:
                pass
            for _ in range(_ROUNDS):
                if self._is_enough or self._improve(lambda R: self._by_krylov(R, memory)) < 2:
                    break
        return self._is_enough

    @property
    def _is_enough(self) -> bool:
        return bool(self.errors.max() <= _ENOUGH * self._epsilon)

    def _improve(self, correction: Product) -> float:
        """Correct the columns that miss the aim. Returns the factor by which their worst error fell; 0 for none."""
        is_open = self.errors > _AIM * self._epsilon
        if not is_open.any():
            return 0
        columns = slice(None) if is_open.all() else np.flatnonzero(is_open)
        B = self._B[:, columns]
        X = self.X[:, columns] + correction(self.R[:, columns])
        R = B - self._system.multiply(X)
        errors = self._system.backward_errors(B, X, R)
        before = self.errors[is_open]
        is_better = errors < before
        if is_open.all() and is_better.all():
            self.X, self.R, self.errors = X, R, errors
        else:
            better = np.flatnonzero(is_open)[is_better]
            self.X[:, better] = X[:, is_better]
            self.R[:, better] = R[:, is_better]
            self.errors[better] = errors[is_better]
        return float(before.max() / self.errors[is_open].max())

    def _by_krylov(self, R: Array, memory: int) -> Array:
        system = self._system
        r = system.row_scale[:, None]
        c = system.column_scale[:, None]

        def operator(product: Product) -> LinearOperator:
            def by_columns(X: Array) -> Array:
                return product(X.reshape(len(r), -1))

            return LinearOperator((len(r), len(r)), by_columns, matmat=by_columns, dtype=R.dtype)

        A = operator(lambda X: r * system.multiply(c * X))
        M = operator(lambda X: system.apply(X / r) / c)
        method = "cg" if system.is_for_cg else "block-gmres" if R.shape[1] > _MANY_COLUMNS else "gmres"
        rtol = float(np.clip(_AIM * self._epsilon / self.errors.max() / 10, *_GAINS))
        corrections: Array = (
            c * solve(A, r * R, M, method=method, rtol=rtol, maxiter=30 + 4 * system.steps, memory=memory).x
        )
        return corrections
