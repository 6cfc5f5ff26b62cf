"""One level's factors as SciPy objects, in the caller's ordering and scaling, for those who want to look at them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ooc_ilu.arrays import Array, Indices, Sparse
from ooc_ilu.kernels.packing import widened
from ooc_ilu.kernels.panel import Bundle, Graded, Panel
from ooc_ilu.kernels.sweep import sweep
from ooc_ilu.planner.layout import Layout, inverse_permutation
from ooc_ilu.runtime.precision import power_of_two_near
from ooc_ilu.store.level import Level
from ooc_ilu.store.plan import StoredPlan
from ooc_ilu.store.through_zarr import read_panels

BYTES_PER_ENTRY = 120  # at the peak, for each entry of the level


@dataclass(frozen=True)
class LevelFactors:
    """What `Preconditioner.level` returns. In either form, y = P x follows from these.

    Schur form, the default, where `gamma` and `theta` couple the level to the later ones:

        first to last:  x -= gamma @ (pivot @ x[equations])
        last to first:  y[unknowns] = pivot @ (x[equations] - theta @ y)

    Inverse form, for each level in any order, from y = 0:

        ν = pivot @ (x[equations] - theta @ x);  y[unknowns] += ν;  y -= gamma @ ν

    A coarse level is no part of these, so with one they give only the passes of Gauss-Seidel around it.

    Attributes:
        unknowns: Its k columns of the matrix.
        equations: Its k rows: the same numbers, unless rows were exchanged to get a strong diagonal.
        gamma: Γ′, sparse (n, k).
        theta: Θ′, sparse (k, n).
        pivot: P̃, the approximate inverse of the level's block of the Schur complement, as a (k, k) LinearOperator.
    """

    unknowns: Indices
    equations: Indices
    gamma: Sparse
    theta: Sparse
    pivot: LinearOperator


def level_factors(level: Level, plan: StoredPlan) -> LevelFactors:
    layout = plan.layout
    panels = [widened(panel) for panel in read_panels(level)]
    length = level.positions
    pivots = [panel for panel in panels if not panel.is_strip]
    positions = np.sort(np.concatenate([np.empty(0, np.int32), *(panel.columns for panel in pivots)]))
    by_unknown = 1 / layout.column_scale[positions]
    by_equation = 1 / layout.row_scale[positions]
    if plan.settings.form == "inverse":  # S⁻¹ = Σ (E − Γ′) P̃ (Eᵀ − Θ′), and M⁻¹ is that between the two scales
        strips = [panel for panel in panels if panel.is_strip]
        W, V = _couplings(strips, layout, length, positions, level.dtype)
        gamma = _moved(W, layout.column_order, layout.column_scale, by_unknown)
        theta = _moved(V, layout.row_order, layout.row_scale, by_equation)
    else:
        W, V = _couplings(pivots, layout, length, positions, level.dtype)
        inverse = _pivot_blocks(pivots, positions, level.dtype)
        later = sp.diags_array(1.0 - np.isin(np.arange(layout.n), positions))
        # The level's diagonal block is L U = (D + W) D⁻¹ (D + Vᵀ), and the panels' couplings are to those factors.
        W_inside, V_inside = W[positions], V[positions]
        W, V = later @ W, later @ V
        W = W + W @ inverse @ V_inside.T
        V = V + V @ inverse.T @ W_inside.T
        gamma = _moved(W, layout.row_order, 1 / layout.row_scale, by_unknown)
        theta = _moved(V, layout.column_order, 1 / layout.column_scale, by_equation)
    pivot = _Pivot(pivots, layout, length, positions, level.dtype)
    return LevelFactors(layout.column_order[positions], layout.row_order[positions], gamma, theta.T, pivot)


def _moved(block: Sparse, order: Indices, by_row: Array, by_column: Array) -> Sparse:
    """The block scaled, with its rows in the caller's ordering."""
    return sp.csr_array(sp.diags_array(by_row) @ block @ sp.diags_array(by_column))[inverse_permutation(order)]


def _parts(panel: Panel) -> Iterator[tuple[Indices, Array | None, list[list[tuple[Indices, Array]]]]]:
    """The columns and D⁻¹ of a panel, or of each in a bundle, and for each triangle its blocks of rows."""
    if isinstance(panel, Bundle):
        yield from (
            (columns, pivot, [[triangle] for triangle in triangles]) for columns, pivot, triangles in panel.parts()
        )
        return
    triangles = [[(panel.rows(triangle), panel.coupling(triangle))] for triangle in range(panel.triangles)]
    if isinstance(panel, Graded):
        for triangle, blocks in enumerate(triangles):
            blocks += panel.far_rows(triangle)
    yield panel.columns, None if panel.is_strip else panel.pivot, triangles


def _couplings(
    panels: list[Panel], layout: Layout, length: int, positions: Indices, dtype: np.dtype[Any]
) -> list[Sparse]:
    """The couplings W and V. Their rows are positions, and their columns places among the level's `positions`."""
    parts = [part for panel in panels for part in _parts(panel)]
    couplings = []
    for triangle in range(layout.triangles):
        blocks = [(I, positions.searchsorted(J), W) for J, _, triangles in parts for I, W in triangles[triangle]]
        couplings.append(_assembled(blocks, (length, len(positions)), dtype)[: layout.n])
    return [couplings[0], couplings[-1].conj() if layout.symmetry == "hermitian" else couplings[-1]]


def _pivot_blocks(panels: list[Panel], positions: Indices, dtype: np.dtype[Any]) -> Sparse:
    """The block-diagonal matrix of the panels' D⁻¹."""
    inverses = [(positions.searchsorted(J), D) for panel in panels for J, D, _ in _parts(panel) if D is not None]
    blocks = [(places, places, D) for places, D in inverses]
    return _assembled(blocks, (len(positions), len(positions)), dtype)


def _assembled(blocks: list[tuple[Array, Array, Array]], shape: tuple[int, int], dtype: np.dtype[Any]) -> Sparse:
    if not blocks:
        return sp.csr_array(shape, dtype=dtype)
    rows = np.concatenate([np.repeat(I.astype(np.int32), len(J)) for I, J, _ in blocks])
    columns = np.concatenate([np.tile(J.astype(np.int32), len(I)) for I, J, _ in blocks])
    return sp.csr_array((np.concatenate([values.ravel() for _, _, values in blocks]), (rows, columns)), shape=shape)


class _Pivot(LinearOperator):  # type: ignore[misc]
    """P̃: a forward and a backward substitution with the level's pivot panels, with all later rows left out."""

    def __init__(
        self, panels: list[Panel], layout: Layout, length: int, positions: Indices, working: np.dtype[Any]
    ) -> None:
        super().__init__(np.result_type(working, float), (len(positions), len(positions)))
        self._panels = panels
        self._layout = layout
        self._length = length
        self._positions = positions
        self._working = working

    def _matmat(self, X: Array, triangle: int = 0) -> Array:
        if X.dtype.kind == "c" and self._working.kind != "c":
            return self._matmat(X.real, triangle) + 1j * self._matmat(X.imag, triangle)
        layout = self._layout
        positions = self._positions
        entry, exit = (layout.column_scale, layout.row_scale) if triangle else (layout.row_scale, layout.column_scale)
        given = entry[positions, None] * X
        size = power_of_two_near(abs(given).max(axis=0, initial=0))
        x, y = (np.zeros((self._length, X.shape[1]), self._working) for _ in range(2))
        x[positions] = given / size
        sweep(self._panels, triangle, False, x, x)
        y[positions] = x[positions]
        sweep(self._panels, triangle, True, y, y)
        result: Array = exit[positions, None] * y[positions] * size
        return result

    def _rmatmat(self, X: Array) -> Array:
        if self._layout.symmetry == "hermitian":
            return self._matmat(X)
        return self._matmat(X.conj(), self._layout.triangles - 1).conj()
