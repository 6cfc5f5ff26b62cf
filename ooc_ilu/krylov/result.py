"""What a solve returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.krylov import reasons
from ooc_ilu.runtime.notebook import html_table


@dataclass(frozen=True, eq=False, repr=False)
class SolveResult:
    """What `solve` returns. For several right-hand sides it sums up `columns`, which holds the result of each.

    Attributes:
        x: The iterate with the least true residual, in the shape of b.
        converged: Whether the true residual met the tolerance, in every column.
        residuals: ‖b − A x‖/‖b‖ at the start and after each step, of the worst column. The first and the last are
            true, not estimated.
        products: The products with A, those for true residuals included.
        reason: Why the solve ended, and after a failure what to try.
        columns: The result of each column, if b has two dimensions.

    Examples:
        >>> import numpy as np, ooc_ilu
        >>> result = ooc_ilu.solve(ooc_ilu.gallery.poisson(10), np.ones(1000), maxiter=3)
        >>> result.converged, result.iterations, result.reason
        (False, 3, 'not converged in maxiter=3 steps')
    """

    x: Array
    converged: bool
    residuals: Reals
    products: int
    reason: str
    columns: tuple["SolveResult", ...] = ()

    @property
    def iterations(self) -> int:
        """The steps taken. `products` is the fairer measure between methods, as a step may take several."""
        return len(self.residuals) - 1

    @property
    def residual(self) -> float:
        """The true relative residual of `x`."""
        return float(self.residuals[-1])

    def __repr__(self) -> str:
        return (
            f"SolveResult(converged={self.converged}, iterations={self.iterations}, residual={self.residual:.2e}, "
            f"products={self.products}, reason={self.reason!r})"
        )

    def _repr_html_(self) -> str:
        rows = {"steps": self.iterations, "products with A": self.products, "residual": f"{self.residual:.2e}"}
        return html_table("Converged" if self.converged else "Not converged", rows | {"reason": self.reason})


def summary(X: Array, columns: Sequence[SolveResult]) -> SolveResult:
    """One result for all columns: the worst residual at each step, and the sum of the products."""
    worst = np.zeros(max(len(column.residuals) for column in columns))
    for column in columns:
        np.maximum(worst, np.pad(column.residuals, (0, len(worst) - len(column.residuals)), mode="edge"), out=worst)
    failed = [j for j, column in enumerate(columns) if not column.converged]
    if len(columns) == 1:
        reason = columns[0].reason
    elif failed:
        reason = f"{len(failed)} of {len(columns)} columns failed; column {failed[0]}: {columns[failed[0]].reason}"
    else:
        reason = f"all {len(columns)} columns converged"
    return SolveResult(X, not failed, worst, sum(column.products for column in columns), reason, tuple(columns))


def out_of(maxiter: int, result: SolveResult, left: int) -> SolveResult:
    """The result of a continuation that had `left` of the caller's steps, with its reason in the caller's terms."""
    reason = result.reason.replace(reasons.MAXITER.format(left), reasons.MAXITER.format(maxiter))
    return replace(result, reason=reason, columns=tuple(out_of(maxiter, column, left) for column in result.columns))


def joined(earlier: SolveResult, later: SolveResult) -> SolveResult:
    """One result for a solve and its continuation."""
    if later.columns:
        return summary(later.x, [joined(*pair) for pair in zip(earlier.columns, later.columns, strict=True)])
    residuals = np.concatenate([earlier.residuals[:-1], later.residuals])
    return replace(later, residuals=residuals, products=earlier.products + later.products)
