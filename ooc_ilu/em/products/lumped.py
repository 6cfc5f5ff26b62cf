"""The EFIE's matrix between smooth currents, roughly: from their currents and charges, lumped on points.

The kernel's pole is smoothed within a core. What that leaves out has a short range, over which such a current hardly
changes, so it comes back as a term of each lump with itself. That includes the other face of a thin wall, which has the
same current.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import j0

from ooc_ilu.arrays import Array, Indices, Offsets, Reals, Sparse
from ooc_ilu.em.basis.rwg import RwgBasis
from ooc_ilu.em.basis.windows import CoarseSpace, flux_matrix
from ooc_ilu.em.geometry.cavities import facing
from ooc_ilu.em.kernels.balls import Balls
from ooc_ilu.em.kernels.lumps import strip_of
from ooc_ilu.matrix.entries import Batch, EntryStream
from ooc_ilu.runtime.threads import threaded_map

_SPACING, _CORE = 0.11, 0.2  # of the lumps, and the radius of the smoothing, in wavelengths
_ALONG = 0.8  # the typical wavenumber of a current along the surface, over k
# A resistance of the surface, over the impedance of a sheet in free space. A sharp resonance could not be placed well
# enough, and a blunt one need not be.
_LOSS = 0.07
_STRIP = 192  # functions


class Weights(NamedTuple):
    """A sparse matrix by rows. Each entry has three parts of current, and then the charge over k."""

    starts: Indices
    indices: Indices
    parts: Array

    @classmethod
    def of(cls, blocks: Sparse) -> "Weights":
        return cls(blocks.indptr.astype(np.int32), blocks.indices.astype(np.int32), blocks.data.reshape(-1, 4))


class _Lumps(NamedTuple):
    by_function: Weights
    by_lump: Weights
    places: Array
    self_terms: Array


class LumpedMatrix(EntryStream):
    """VᵀZV over the EFIE's factor, with lengths in wavelengths. The engine reads it once, and keeps its own copy."""

    name = "the coarse matrix"
    dtype = np.dtype(np.complex64)
    slow = True
    is_symmetric = True

    def __init__(self, space: CoarseSpace, mass: Sparse, fingerprint: str, threads: int) -> None:
        """`mass` is VᵀGV."""
        self.shape = mass.shape
        self.expected_entries = mass.shape[0] ** 2
        self.held_bytes = working_bytes(len(space.basis), mass.shape[0], threads)
        self._space = space
        self._mass = mass
        self._fingerprint = fingerprint
        self._threads = threads

    def key(self) -> str:
        return f"lumped {self.shape} {self._fingerprint} {_SPACING} {_CORE} {_LOSS}"

    def batches(self, size: int, after: int | None = None) -> Iterator[Batch]:
        """Strip after strip of columns. A bookmark is the number of entries read."""
        done = after or 0
        count = self.shape[0]
        lumps = self._lumps

        def strip(first: int) -> Array:
            last = min(first + _STRIP, count)
            entries = strip_of(first, last, *lumps, _CORE)
            entries.imag -= _LOSS * self._mass[first:last].toarray().T
            return entries

        while done < self.expected_entries:
            firsts = range(done // (count * _STRIP) * _STRIP, count, _STRIP)[: self._threads]
            for first, entries in zip(firsts, threaded_map(strip, firsts, self._threads), strict=True):
                for start in range(done - first * count, entries.size, size):
                    values = entries.reshape(-1)[start : start + size]
                    rows, columns = np.divmod(np.arange(start, start + len(values), dtype=np.int32), entries.shape[1])
                    done += len(values)
                    yield Batch(rows, columns + np.int32(first), values, done)

    @cached_property
    def _lumps(self) -> _Lumps:
        basis = self._space.basis
        wavelength = self._space.wavelength
        centroids = (basis.centroids - basis.centroids.mean(axis=0)) / wavelength
        centres, owners = _cover(basis, centroids)
        areas = basis.areas() / wavelength**2
        lump_areas = np.bincount(owners, areas)
        places = np.column_stack([np.bincount(owners, areas * x) / lump_areas for x in centroids.T])

        # A unit of flux from a corner has the moment −spoke / 2, and the charge 1.
        parts = np.full((3 * len(owners), 4), 1 / (2 * math.pi), np.float32)
        parts[:, :3] = basis.spokes.reshape(-1, 3) / (-2 * wavelength)
        corners = np.arange(len(parts) + 1, dtype=np.int32)
        lumping = sp.bsr_array((parts[:, None], owners.repeat(3), corners), shape=(len(parts), 4 * len(places)))
        W = (self._space.VT @ (flux_matrix(basis, wavelength).T @ lumping.tocsr()).tocsr()).tobsr((1, 4))
        lumps, _, gaps = facing(self._space.mesh, centres, _CORE * wavelength)
        from_other_faces = np.bincount(lumps, _left_out(gaps / wavelength), len(centres))
        self_terms = (_left_out(np.zeros(1)) + from_other_faces) / lump_areas
        return _Lumps(Weights.of(W), Weights.of(W.T), places.astype(np.float32), self_terms.astype(np.float32))


def working_bytes(unknowns: int, functions: int, threads: int) -> int:
    """About the most that the lumps take, and a strip for each thread."""
    return 250 * unknowns + 14_000 * functions + threads * (8 * _STRIP * functions + 2**20)


def _left_out(heights: Reals) -> Reals:
    """What the smoothing of lumps.h takes off the kernel, integrated over a plane that carries a wave."""
    k = 2 * math.pi
    table = np.linspace(0, _CORE, 32)
    steps = (_CORE - table) / 32
    R = table + steps * (np.arange(32)[:, None] + 0.5)
    x = R / _CORE
    rest = np.cos(k * R) * (1 - x * (35 - 35 * x**2 + 21 * x**4 - 5 * x**6) / 16)
    integrals = 2 * math.pi * steps * (rest * j0(_ALONG * k * np.sqrt(R**2 - table**2))).sum(axis=0)
    return np.asarray(np.interp(heights, table, integrals))


def _cover(basis: RwgBasis, centroids: Array) -> tuple[Offsets, Indices]:
    """The triangle at the centre of each lump, and the lump of each triangle."""
    pairs = (basis.halves // 3).astype(np.int32)
    graph = sp.csr_array((np.ones(pairs.size, bool), (pairs.ravel(), pairs[:, ::-1].ravel())), 2 * (len(centroids),))
    return Balls(centroids, graph).cover(_SPACING)
