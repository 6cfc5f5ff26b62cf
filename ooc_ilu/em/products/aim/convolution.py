"""The product on the grid, where the Green's functions make Toeplitz matrices:

Z ≈ jkη/4π (Wₓ G_A Wₓᵀ + W_y G_A W_yᵀ − W_q G_q W_qᵀ / k²)
"""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.kernels.grid import correct, transfer
from ooc_ilu.em.products.aim.grid import Grid
from ooc_ilu.em.products.kernel import Kernel
from ooc_ilu.runtime.threads import threaded_map

_AT_ZERO = 0.4  # of a cell: G there stands for its infinite value. The near field takes it out again.
_AT_ONCE = 2**16  # distances


class Convolution:
    def __init__(
        self, kernel: Kernel, green: Callable[[float, Reals], Array], grid: Grid, dtype: np.dtype[Any], threads: int
    ) -> None:
        self._kernel = kernel
        self._green = green
        self._grid = grid
        self._dtype = dtype
        self._threads = threads
        self._padded = [2 * fft.next_fast_len(size) for size in grid.shape]

    @property
    def table_bytes(self) -> int:
        return math.prod(self._padded) // 2 * self._dtype.itemsize + 200 * _AT_ONCE

    @property
    def thread_bytes(self) -> int:
        return 0

    def vector_bytes(self) -> list[int]:
        """One vector's bytes: four grids; one that is padded, and half of another; and the flux with its terms."""
        numbers = 4 * math.prod(self._grid.shape) + 3 * math.prod(self._padded) // 2
        return [self._dtype.itemsize * (numbers + 3 * len(self._grid.basis.spokes)) + 48 * len(self._grid.basis)]

    def add_product(self, X: Array, Y: Array, way: int, scratch: Path) -> None:
        order, basis = self._grid.order, self._grid.basis
        flux = np.empty(3 * len(basis.spokes), self._dtype)
        current = np.empty(len(X), X.dtype)
        for x, y in zip(X.T, Y.T, strict=True):
            current[order] = x
            y += basis.tested(self.voltages(basis.flux(current, out=flux)))[order]

    def voltages(self, flux: Array) -> Array:
        """Turn the flux of each corner into its voltage, in place."""
        projection = self._grid.projection()
        count = len(flux) // 3
        values = np.zeros((*self._grid.shape, 4), self._dtype)
        transfer(projection, flux, values, 0, count, False)
        for component in range(3):
            self._convolve(values[..., component], self._spectra[component // 2])
        runs = list(pairwise(np.linspace(0, count, self._threads + 1).astype(int).tolist()))
        threaded_map(lambda run: transfer(projection, flux, values, run[0], run[1], True), runs, self._threads)
        return flux

    def correction(self, first: Offsets, second: Offsets) -> Array:
        """What the grid gets wrong in the assembler's table, between those triangles that are near each other."""
        grid = self._grid
        table = self._kernel.assembler.couplings(first, second)
        correct(table, grid.projection(), first, second, grid.are_near(first, second), self._nearby, self._kernel.k)
        return table

    def _convolve(self, sources: Array, spectrum: Array) -> None:
        """Convolve in place. The rows that are all padding are left out of the transforms along them."""
        rows, columns = sources.shape
        height, width = self._padded
        workers = self._threads
        F = fft.fft(fft.fft(sources, width, axis=1, workers=workers), height, axis=0, overwrite_x=True, workers=workers)
        for down, half in (np.s_[: height // 2 + 1], spectrum), (np.s_[height // 2 + 1 :], spectrum[-2:0:-1]):
            F[down, : width // 2 + 1] *= half
            F[down, width // 2 + 1 :] *= half[:, -2:0:-1]
        F = fft.ifft(F, axis=0, overwrite_x=True, workers=workers)[:rows]
        sources[:] = fft.ifft(F, axis=1, overwrite_x=True, workers=workers)[:, :columns]

    def _sampled(self, shape: tuple[int, ...], out: Array) -> None:
        """Sample both Green's functions, at so many steps along x and y."""
        k = self._kernel.k
        dx, dy = self._grid.spacing
        for rows in np.array_split(np.arange(shape[0]), -(-shape[0] * shape[1] // _AT_ONCE)):
            ρ = np.maximum(np.hypot(dx * rows[:, None], dy * np.arange(shape[1])), _AT_ZERO * min(dx, dy))
            out[:, rows, : shape[1]] = self._green(k, ρ)

    @cached_property
    def _spectra(self) -> Array:
        """The transforms of both Green's functions. They are even, so a quarter is all, and a cosine transform."""
        spectra = np.zeros((2, *(size // 2 + 1 for size in self._padded)), self._dtype)
        self._sampled(self._grid.shape, spectra)
        for spectrum, factor in zip(
            spectra, self._kernel.assembler.factor * np.array([1, -(self._kernel.k**-2)]), strict=True
        ):
            spectrum[:] = fft.dctn(factor * spectrum.astype(complex), 1, overwrite_x=True, workers=self._threads)
        return spectra

    @cached_property
    def _nearby(self) -> Reals:
        x, y = (2 * (self._grid.cells + self._grid.margin) + 1).tolist()
        G = np.empty((2, x, y), complex)
        self._sampled((x, y), G)
        down, across = (np.r_[size - 1 : 0 : -1, :size] for size in (x, y))
        nearby: Reals = np.ascontiguousarray(np.moveaxis(G, 0, 2)[down[:, None], across]).view(float)
        return nearby
