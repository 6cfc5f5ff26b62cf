"""What every method is given: one system, and when to stop."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.krylov.operators import Operator
from ooc_ilu.krylov.scaling import norm


@dataclass
class Problem:
    """A x = b for one b ≠ 0, solved when ‖b − A x‖/‖b‖ ≤ tolerance."""

    A: Operator
    M: Operator | None
    b: Array
    b_norm: float
    tolerance: float
    maxiter: int
    report: Callable[[float], None] = field(default=lambda residual: None)  # told the relative residual after each step
    products: int = 0

    def multiply(self, w: Array) -> None:
        """w ← A w."""
        self.products += 1
        self.A.overwrite(w)

    def residual(self, x: Array, r: Array) -> float:
        """r ← b − A x. Return ‖r‖, or infinity if that is not a number."""
        r[:] = x
        if x.any():
            self.multiply(r)
        np.subtract(self.b, r, out=r)
        length = norm(r)
        return np.inf if np.isnan(length) else length

    def is_solved(self, residual_norm: float) -> bool:
        return residual_norm / self.b_norm <= self.tolerance
