"""A full complex symmetric matrix in 4 n² bytes: its lower triangle, row after row, in single precision."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.assembly import Assembler, runs
from ooc_ilu.em.jit import THREADS, compiled_with_reordering, threaded_map


class PackedSymmetric(LinearOperator):  # type: ignore[misc]
    """Products are summed in double precision, so the operator is linear to 1e-16 though its entries have 1e-7."""

    def __init__(self, triangle: Array, n: int) -> None:
        super().__init__(np.complex128, (n, n))
        self.triangle = triangle

    @classmethod
    def assemble(cls, assembler: Assembler) -> "PackedSymmetric":
        n = len(assembler.basis)
        triangle, unknowns = np.empty(n * (n + 1) // 2, np.complex64), np.arange(n)

        def fill(down: slice) -> None:
            i = unknowns[down, None]
            for across in runs(down.stop):
                j = unknowns[across]
                lower = j <= i
                triangle[(i * (i + 1) // 2 + j)[lower]] = assembler.block(unknowns[down], j)[lower]

        threaded_map(fill, runs(n)[::-1])  # longest rows first, so that the threads finish together
        return cls(triangle, n)

    def _matvec(self, x: Array) -> Array:
        n = self.shape[0]
        parts = np.array([np.ravel(x.real), np.ravel(x.imag)], np.float64)
        cuts = np.rint(n * np.sqrt(np.linspace(0, 1, THREADS + 1))).astype(int)  # bands of equal area

        def band_product(band: int) -> Reals:
            y = np.zeros((2, n))
            _add_band(self.triangle, cuts[band], cuts[band + 1], parts[0], parts[1], y[0], y[1])
            return y

        real, imag = np.sum(threaded_map(band_product, range(THREADS)), axis=0)
        product: Array = real + 1j * imag
        return product

    def _rmatvec(self, x: Array) -> Array:
        return self._matvec(x.conj()).conj()


@compiled_with_reordering
def _add_band(triangle: Array, start: int, stop: int, x_re: Reals, x_im: Reals, y_re: Reals, y_im: Reals) -> None:
    """Add the share of these rows, and of their mirror image, to y. Real and imaginary parts apart, to vectorise."""
    for i in range(start, stop):
        row = triangle[i * (i + 1) // 2 :]
        u, v = x_re[i], x_im[i]
        sum_re, sum_im = row[i].real * u - row[i].imag * v, row[i].real * v + row[i].imag * u
        for j in range(i):
            a, b = row[j].real, row[j].imag
            sum_re += a * x_re[j] - b * x_im[j]
            sum_im += a * x_im[j] + b * x_re[j]
            y_re[j] += a * u - b * v
            y_im[j] += a * v + b * u
        y_re[i] += sum_re
        y_im[i] += sum_im
