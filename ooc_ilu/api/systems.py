"""A matrix with a factor of it, as the `System` that refinement takes: for the matrix itself, or for its transpose."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from ooc_ilu.apply.preconditioner import Preconditioner, residence_of
from ooc_ilu.arrays import Array, Reals
from ooc_ilu.kernels import scan
from ooc_ilu.krylov.products import Product
from ooc_ilu.krylov.rounding import System
from ooc_ilu.matrix.entries import Batch, EntryStream
from ooc_ilu.matrix.in_memory import SparseEntries
from ooc_ilu.planner.borrowing import scaling_of

_BATCH = 2**16
_DOUBTFUL = 1e-13  # a reciprocal condition. The engine can tell whether the matrix is singular, and where


def with_factor(stream: EntryStream, P: Preconditioner, transposed: bool) -> System:
    factor = residence_of(P).factor
    scaling = scaling_of(factor.plan.layout)
    scales = (scaling.row_scale, scaling.column_scale)[:: -1 if transposed else 1]
    multiply: Product = partial(_by_batches, stream, transposed, False)
    if isinstance(stream, SparseEntries) and stream.matrix.dtype in (np.float64, np.complex128):
        multiply = partial(_in_parts, (stream.matrix.T if transposed else stream.matrix).dot, stream.dtype)
    return System(
        multiply,
        lambda x: _by_batches(stream, transposed, True, x[:, None])[:, 0],
        partial(P.solve, trans="T" if transposed else "N"),
        scales[0],
        scales[1],
        steps=factor.findings.steps or 1,
        is_for_cg=factor.findings.definite and factor.coarse is not None,
    )


def dense(stream: EntryStream) -> dict[bool, System] | None:
    """Both systems by LAPACK's LU, which for few unknowns is done before an analysis would be. None if in doubt."""
    A = np.zeros(stream.shape, np.result_type(stream.dtype, float), order="F")
    for rows, columns, values, _ in stream.batches(_BATCH):
        np.add.at(A, (rows, columns), values)
    moduli = abs(A)
    if not np.isfinite(moduli.max()):
        return None
    geequ, getrf, gecon, getrs = scipy.linalg.get_lapack_funcs(["geequ", "getrf", "gecon", "getrs"], [A])
    r, c, *_, failure = geequ(A)
    if failure:
        return None
    LU, swaps, failure = getrf(r[:, None] * A * c, overwrite_a=True)
    if failure or not gecon(LU, (r @ moduli * c).max())[0] > _DOUBTFUL:
        return None

    def system(transposed: bool, M: Array, sizes: Array, entry: Reals, exit: Reals) -> System:
        def apply(B: Array) -> Array:
            X: Array = exit[:, None] * getrs(LU, swaps, entry[:, None] * B, trans=int(transposed))[0]
            return X

        return System(partial(_in_parts, M.dot, A.dtype), sizes.dot, partial(_in_parts, apply, A.dtype), entry, exit)

    return {False: system(False, A, moduli, r, c), True: system(True, A.T, moduli.T, c, r)}


def _in_parts(product: Product, dtype: np.dtype[Any], X: Array) -> Array:
    """A real matrix takes the real and imaginary parts as columns, so that it is never copied."""
    if dtype.kind == "c" or X.dtype.kind != "c":
        return product(X)
    return np.ascontiguousarray(product(np.ascontiguousarray(X).view(float))).view(complex)


def _by_batches(stream: EntryStream, transposed: bool, moduli: bool, X: Array) -> Array:
    X = np.ascontiguousarray(X.T)
    Y = np.zeros_like(X)
    batches: Iterator[Batch] = stream.batches(_BATCH)
    for rows, columns, values, _ in batches:
        if transposed:
            rows, columns = columns, rows
        if moduli:
            values = abs(values)
        for x, y in zip(X, Y, strict=True):
            scan.multiply(rows, columns, values, x, y)
    return Y.T
