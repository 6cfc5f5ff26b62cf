"""The product with the whole matrix as an operator, under a memory cap: a stored near field, and the rest."""

import math
import threading
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ooc_ilu.arrays import Array
from ooc_ilu.em.products import stored
from ooc_ilu.em.products.boxed import Boxed
from ooc_ilu.em.products.kernel import Kernel
from ooc_ilu.errors import InputError
from ooc_ilu.runtime import cluster
from ooc_ilu.runtime.memory import release_freed, require
from ooc_ilu.runtime.needs import Need
from ooc_ilu.runtime.precision import power_of_two_near
from ooc_ilu.runtime.threads import same_threads, serial_blas, thread_count

DIGITS = 3
_AT_ONCE = 16  # vectors
# The charges outweigh the currents in Z by 1 / (k edge)², and rounding must not drown the currents.
_SINGLE_MEDIAN, _SINGLE_SHORTEST, _DOUBLE_MEDIAN = 0.05, 3e-3, 1e-6


class FarPart(Protocol):
    @property
    def table_bytes(self) -> int:
        """What it holds between products."""

    @property
    def thread_bytes(self) -> int:
        """What each thread needs during a product."""

    def vector_bytes(self) -> list[int]:
        """What one vector takes, in each of its ways to work: the fastest first."""

    def add_product(self, X: Array, Y: Array, way: int, scratch: Path) -> None:
        """Y += Z_far X, for (n, k) arrays in the boxes' order."""


class FastProduct(LinearOperator, ABC):  # type: ignore[misc]
    """Z as an operator. `near_field` is the matrix to hand to `ooc_ilu.factor`."""

    near_field: stored.StoredNearField
    _boxed: Boxed
    _far: FarPart
    _kernel: Kernel
    _working: np.dtype[np.complexfloating]
    _lock: threading.Lock
    _threads: int
    _budget: int

    def __init__(self, kernel: Kernel, digits: int, budget: int, threads: int | None) -> None:
        basis = kernel.assembler.basis
        super().__init__(np.complex128, (len(basis), len(basis)))
        self._kernel = kernel
        self._threads = thread_count(threads)
        self._lock = threading.Lock()
        self._budget = budget
        self._working = _precision(kernel.k * basis.lengths, digits <= 3 and not kernel.is_double)

    @property
    @abstractmethod
    def method(self) -> str: ...

    @property
    def near_part(self) -> stored.StoredNearField:
        """What the product adds to its far part."""
        return self.near_field

    @property
    def description(self) -> str:
        across = self._kernel.assembler.basis.extents.max() * self._kernel.k / (2 * math.pi)
        return f"the {self.method} product for {self.shape[0]:,} unknowns on a body of {across:.3g} wavelengths"

    def assemble(self, progress: bool, overwrite: bool, client: cluster.Client | None) -> None:
        require(max(self.need().least, self.assembly_bytes), self._budget, self.description)
        with serial_blas():
            for part in dict.fromkeys((self.near_field, self.near_part)):
                part.assemble(progress, overwrite, cluster.checked(client))
        release_freed()

    @property
    def held_bytes(self) -> int:
        """The memory that it holds before the first product."""
        return self._boxed.nbytes + 8 * len(self._boxed.order) + self.near_field.overhead

    @property
    def assembly_bytes(self) -> int:
        return self.held_bytes + self._threads * stored.ASSEMBLY_BYTES

    def need(self, vectors: int = 1) -> Need:
        """The memory for products with so many vectors."""
        sizes = self._per_vector()
        return Need(self._fixed, min(sizes), min(vectors, _AT_ONCE) * sizes[0] - min(sizes) + self.near_part.nbytes)

    @property
    def least_memory(self) -> int:
        return self.need().least

    def useful_memory(self, vectors: int) -> int:
        """The memory beyond which a product with so many vectors gains nothing."""
        return self.least_memory + self.need(vectors).useful

    @property
    def memory(self) -> int:
        """Its share of the cap."""
        return self._budget

    def limit(self, budget: int) -> None:
        with self._lock:
            self._budget = budget
            self.near_part.keep(budget - self._fixed - self._per_vector()[0])

    @property
    def _fixed(self) -> int:
        """The near part and the far one take turns, so each thread's scratch serves both."""
        scratch = max(stored.PRODUCT_BYTES, self._far.thread_bytes)
        return self.held_bytes + self._far.table_bytes + self._threads * scratch

    def _per_vector(self) -> list[int]:
        """A vector and its product in working precision, beside either the patterns or their copies in double."""
        n = self.shape[0]
        return [2 * self._working.itemsize * n + max(size, 24 * n) for size in self._far.vector_bytes()]

    def _matmat(self, X: Array) -> Array:
        return self._product(X, has_far_part=True)

    def near_product(self, X: Array) -> Array:
        """The near part alone, times an (n, k) array."""
        return self._product(X, has_far_part=False)

    def _product(self, X: Array, has_far_part: bool) -> Array:
        if X.dtype.kind not in "biufc":
            raise InputError(f"The vectors must hold numbers, not {X.dtype}.")
        order = self._boxed.order
        Y = np.empty(X.shape, complex)
        room = self._budget - self._fixed
        sizes = self._per_vector()
        count = max(min(room // sizes[0], _AT_ONCE, X.shape[1]), 1)
        way = next(way for way, size in enumerate(sizes) if size <= max(room, min(sizes)))
        with self._lock, serial_blas(), same_threads(self._threads):  # callers take turns, as they share the budget
            self.near_part.keep(room - count * sizes[0])
            for start in range(0, X.shape[1], count):
                part = slice(start, start + count)
                given = np.asarray(X)[order, part].astype(np.complex128, "C", copy=False)
                scale = power_of_two_near(abs(given).max(axis=0))
                given /= scale
                given = given.astype(self._working, copy=False)
                product = self.near_part.product(given)
                if has_far_part:
                    self._add_far_part(given, product, way)
                del given
                Y[order, part] = product
                Y[:, part] *= scale
        return Y

    def in_a_row(self) -> AbstractContextManager[object]:
        """A context for the many products of one solve, which may share their scratch space."""
        return nullcontext()

    def _add_far_part(self, X: Array, Y: Array, way: int) -> None:
        self._far.add_product(X, Y, way, self.near_field.scratch_folder())

    def _matvec(self, x: Array) -> Array:
        return self._matmat(np.asarray(x).reshape(-1, 1))

    def _rmatmat(self, X: Array) -> Array:
        if self._kernel.alpha != 1:
            raise InputError(f"Only the EFIE's {self.method} product has an adjoint. Choose a method that needs none.")
        return self._matmat(X.conj()).conj()

    def _rmatvec(self, x: Array) -> Array:
        return self._rmatmat(np.asarray(x).reshape(-1, 1))


def _precision(k_edges: Array, may_be_single: bool) -> np.dtype[np.complexfloating]:
    if (median := float(np.median(k_edges))) < _DOUBLE_MEDIAN:
        raise InputError(
            f"The edges are about {median / (2 * math.pi):.1e} wavelengths long. Below "
            f"{_DOUBLE_MEDIAN / (2 * math.pi):.1e}, rounding drowns the currents. Check the unit and the frequency."
        )
    single = may_be_single and median >= _SINGLE_MEDIAN and k_edges.min() >= _SINGLE_SHORTEST
    return np.dtype(np.complex64 if single else np.complex128)
