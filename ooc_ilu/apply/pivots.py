"""What the pivot blocks of an exact factor tell of its matrix: the determinant, and by Sylvester's law the inertia."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ooc_ilu.arrays import Array
from ooc_ilu.errors import InputError
from ooc_ilu.kernels.panel import Panel
from ooc_ilu.planner.layout import Layout
from ooc_ilu.store.folder import Factor
from ooc_ilu.store.level import OddPivots

PASS_BYTES = 12 * 2**20
_RUN_BYTES = 2**18
# ‖S · apply − I‖ in Frobenius's norm. Under 1, no eigenvalue can have changed its sign; the probe estimates it roughly.
_LARGEST_ERROR = 0.1
_DOUBTFUL = 1e-8  # a pivot of a singular matrix that may be rounding error, though it was not pinned


class SignedLog(NamedTuple):
    sign: float | complex
    logabsdet: float


class Inertia(NamedTuple):
    positive: int
    negative: int
    zero: int


def slogdet(factor: Factor) -> SignedLog:
    _require_exact(factor, "slogdet")
    layout = factor.plan.layout
    is_complex = factor.plan.settings.dtype.startswith("complex")
    if factor.findings.singular:
        return SignedLog(0j if is_complex else 0.0, -math.inf)
    sign: complex = _parity(layout)
    logarithms = [np.log(scale).sum() for scale in (layout.row_scale, layout.column_scale)]
    for inverses in _inverse_pivots(factor):
        signs, sizes = np.linalg.slogdet(inverses)
        sign /= signs.prod()
        logarithms.append(sizes.sum())
    if layout.symmetry == "hermitian":
        sign = sign.real
    sign /= abs(sign)
    return SignedLog(complex(sign) if is_complex else float(sign.real), -math.fsum(logarithms))


def inertia(factor: Factor) -> Inertia:
    plan = factor.plan
    is_real = not plan.matrix["dtype"].startswith("complex")
    if not (plan.layout.symmetry == "hermitian" or (plan.layout.symmetry == "symmetric" and is_real)):
        raise InputError(
            "inertia needs a real symmetric or Hermitian matrix, and this one was not factored as such. "
            "If only rounding spoils its symmetry, factor it with symmetric=True"
        )
    _require_exact(factor, "inertia")
    negative = 0
    least_pivot = math.inf
    for inverses in _inverse_pivots(factor):
        values = np.linalg.eigvalsh(inverses)
        negative += int(np.count_nonzero(values < 0))
        least_pivot = min(least_pivot, 1 / abs(values).max())
    zero = _odd_pivots(factor).pinned  # each is positive in the factor
    if factor.findings.singular and not (zero and plan.settings.double and least_pivot > _DOUBTFUL):
        raise InputError(
            "the matrix is singular, and this factor cannot tell its zero eigenvalues from small ones. "
            "Take the inertia of the matrix with a small number added to its diagonal, and with that subtracted"
        )
    return Inertia(plan.layout.n - negative - zero, negative, zero)


def _require_exact(factor: Factor, name: str) -> None:
    settings = factor.plan.settings
    odd = _odd_pivots(factor)
    is_rough = factor.probe * math.sqrt(factor.plan.layout.n) > _LARGEST_ERROR or odd.pinned or odd.raised
    advice = "Factor the matrix with tau1=0 and dtype=float"
    if settings.dropping != "none":
        raise InputError(f"{name} needs an exact factor, and this one is incomplete ({settings.dropping}). {advice}")
    if settings.shift:
        raise InputError(f"{name} needs an exact factor, and this one is of a shifted matrix. Factor it with no shift")
    if is_rough and not factor.findings.singular:
        if settings.double and not odd.raised:
            advice = "The matrix is too near a singular one"
        raise InputError(
            f"{name} needs an exact factor, and rounding leaves this one a probe of {factor.probe:.2g}. {advice}"
        )


def _odd_pivots(factor: Factor) -> OddPivots:
    return OddPivots.total(level.odd_pivots for level in factor.levels)


def _inverse_pivots(factor: Factor) -> Iterator[Array]:
    """All D⁻¹, in stacks of one width, in double precision."""
    for level in factor.levels:
        for first, last, _ in level.runs(_RUN_BYTES):
            for panel in level.read(first, last):
                for stack in _stacks(panel):
                    yield stack.astype(np.result_type(stack, float), copy=False)


def _stacks(panel: Panel) -> Iterator[Array]:
    if panel.layout != "bundle":
        if not panel.is_strip:
            yield panel.pivot[None]
        return
    shapes = panel.indices[len(panel.positions) :].reshape(-1, 1 + panel.triangles).astype(np.int64)
    widths = shapes[:, 0]
    sizes = widths * shapes.sum(axis=1)
    starts = np.cumsum(sizes) - sizes
    for width in np.unique(widths).tolist():
        yield panel.values[starts[widths == width, None] + np.arange(width**2)].reshape(-1, width, width)


def _parity(layout: Layout) -> int:
    """The sign of the exchange of rows against columns. Each of its cycles takes one swap less than its length."""
    from scipy.sparse.csgraph import connected_components

    if np.array_equal(layout.row_order, layout.column_order):
        return 1
    exchange = sp.csr_array((np.ones(layout.n), (layout.row_order, layout.column_order)))
    cycles = connected_components(exchange, connection="strong", return_labels=False)
    return -1 if (layout.n - cycles) % 2 else 1
