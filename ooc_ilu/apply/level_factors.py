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

    Inverse form, for each level in any order, from y = 0:

        ν = pivot @ (x[equations] - theta @ x);  y[unknowns] += ν;  y -= gamma @ ν

    Schur form, where `gamma` and `theta` couple the level to the later ones:

        first to last:  x -= gamma @ (pivot @ x[equations])
        last to first:  y[unknowns] = pivot @ (x[equations] - theta @ y)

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
    layout, panels = plan.layout, [widened(panel) for panel in read_panels(level)]
    pivots = [panel for panel in panels if not panel.is_strip]
    own = np.sort(np.concatenate([np.empty(0, np.int32), *(panel.columns for panel in pivots)]))
    rows, columns = (layout.row_order, layout.row_scale), (layout.column_order, layout.column_scale)
    if plan.settings.form == "inverse":  # S⁻¹ = Σ (E − Γ′) P̃ (Eᵀ − Θ′), and M⁻¹ is that between the two scales
        W, V = _couplings([panel for panel in panels if panel.is_strip], layout, own, level.dtype)
        gamma, theta = _moved(W, *columns, 1 / columns[1][own]), _moved(V, *rows, 1 / rows[1][own])
    else:
        W, V = _couplings(pivots, layout, own, level.dtype)
        inverse, later = (
            _pivot_blocks(pivots, own, level.dtype),
            sp.diags_array(1.0 - np.isin(np.arange(layout.n), own)),
        )
        # The level's own block is L U = (D + W) D⁻¹ (D + Vᵀ), and the panels' couplings are to those factors.
        W, V = ((out := later @ a) + out @ D @ b[own].T for a, D, b in ((W, inverse, V), (V, inverse.T, W)))
        gamma = _moved(W, rows[0], 1 / rows[1], 1 / columns[1][own])
        theta = _moved(V, columns[0], 1 / columns[1], 1 / rows[1][own])
    return LevelFactors(columns[0][own], rows[0][own], gamma, theta.T, _Pivot(pivots, layout, own, level.dtype))


def _moved(block: Sparse, order: Indices, by_row: Array, by_column: Array) -> Sparse:
    """Scaled, with its rows in the caller's ordering."""
    return sp.csr_array(sp.diags_array(by_row) @ block @ sp.diags_array(by_column))[inverse_permutation(order)]


def _parts(panel: Panel) -> Iterator[tuple[Indices, Array | None, list[list[tuple[Indices, Array]]]]]:
    """The columns and D⁻¹ of each panel in it, and for each triangle its blocks of rows."""
    if isinstance(panel, Bundle):
        yield from (
            (columns, pivot, [[triangle] for triangle in triangles]) for columns, pivot, triangles in panel.parts()
        )
        return
    triangles = [[(panel.rows(triangle), panel.coupling(triangle))] for triangle in range(panel.triangles)]
    for triangle, blocks in enumerate(triangles):
        blocks += panel.far_rows(triangle) if isinstance(panel, Graded) else []
    yield panel.columns, None if panel.is_strip else panel.pivot, triangles


def _couplings(panels: list[Panel], layout: Layout, own: Indices, dtype: np.dtype[Any]) -> list[Sparse]:
    """W and V, by position and by place among the level's own positions."""
    parts, shape = [part for panel in panels for part in _parts(panel)], (layout.n, len(own))
    triangles = [
        _assembled(
            [(I, own.searchsorted(J), W) for J, _, triangles in parts for I, W in triangles[triangle]], shape, dtype
        )
        for triangle in range(layout.triangles)
    ]
    return [triangles[0], triangles[-1].conj() if layout.symmetry == "hermitian" else triangles[-1]]


def _pivot_blocks(panels: list[Panel], own: Indices, dtype: np.dtype[Any]) -> Sparse:
    blocks = [(at := own.searchsorted(J), at, D) for panel in panels for J, D, _ in _parts(panel) if D is not None]
    return _assembled(blocks, (len(own), len(own)), dtype)


def _assembled(blocks: list[tuple[Array, Array, Array]], shape: tuple[int, int], dtype: np.dtype[Any]) -> Sparse:
    if not blocks:
        return sp.csr_array(shape, dtype=dtype)
    rows = np.concatenate([np.repeat(I.astype(np.int32), len(J)) for I, J, _ in blocks])
    columns = np.concatenate([np.tile(J.astype(np.int32), len(I)) for I, J, _ in blocks])
    return sp.csr_array((np.concatenate([values.ravel() for _, _, values in blocks]), (rows, columns)), shape=shape)


class _Pivot(LinearOperator):  # type: ignore[misc]
    """Forward and back through the level's pivot panels, with all later rows left out."""

    def __init__(self, panels: list[Panel], layout: Layout, own: Indices, working: np.dtype[Any]) -> None:
        super().__init__(np.result_type(working, float), (len(own), len(own)))
        self._panels, self._layout, self._own, self._working = panels, layout, own, working

    def _matmat(self, X: Array, triangle: int = 0) -> Array:
        if X.dtype.kind == "c" and self._working.kind != "c":
            return self._matmat(X.real, triangle) + 1j * self._matmat(X.imag, triangle)
        layout, own = self._layout, self._own
        entry, exit = (layout.column_scale, layout.row_scale) if triangle else (layout.row_scale, layout.column_scale)
        given = entry[own, None] * X
        size = power_of_two_near(abs(given).max(axis=0, initial=0))
        x, y = (np.zeros((layout.n, X.shape[1]), self._working) for _ in range(2))
        x[own] = given / size
        sweep(self._panels, triangle, False, x, x)
        y[own] = x[own]
        sweep(self._panels, triangle, True, y, y)
        result: Array = exit[own, None] * y[own] * size
        return result

    def _rmatmat(self, X: Array) -> Array:
        if self._layout.symmetry == "hermitian":
            return self._matmat(X)
        return self._matmat(X.conj(), self._layout.triangles - 1).conj()
