"""The product with the whole matrix as a SciPy LinearOperator, under a memory cap."""

import copy
import math
import threading
from numbers import Integral, Real

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ooc_ilu import cluster
from ooc_ilu.arrays import Array
from ooc_ilu.em.multipole import near
from ooc_ilu.em.multipole.directions import truncation
from ooc_ilu.em.multipole.far import FarField
from ooc_ilu.em.multipole.kernel import Kernel
from ooc_ilu.em.multipole.tree import Octree
from ooc_ilu.em.rwg import RwgBasis
from ooc_ilu.em.waves import IMPEDANCE
from ooc_ilu.errors import InputError
from ooc_ilu.memory import release_freed, require
from ooc_ilu.needs import Need
from ooc_ilu.precision import power_of_two_near
from ooc_ilu.store.folder import StorePath
from ooc_ilu.threads import serial_blas, thread_count

DIGITS = 3
_LEAF = {1: 0.25, 2: 0.25, 3: 0.25, 4: 0.5, 5: 1.0}  # wavelengths, by digits: the series diverges in smaller boxes
_REACH = 2.4  # a leaf is at least so many times as wide as its functions reach out of it
_AT_ONCE = 16  # vectors
_AMPLE_TABLES = 10**8  # bytes
# The charges outweigh the currents in Z by 1 / (k edge)², and rounding must not drown the currents.
_SINGLE_MEDIAN, _SINGLE_SHORTEST, _DOUBLE_MEDIAN = 0.05, 3e-3, 1e-5
_HALF_MEDIAN, _HALF_LEAST, _HALF_THINNEST, _HALF_LARGEST = 0.35, 0.1, 0.02, 4


class Multipole(LinearOperator):  # type: ignore[misc]
    """Z as an operator. Made by an equation's `multipole`. `near_field` is the matrix to hand to `ooc_ilu.factor`."""

    near_field: near.StoredNearField
    _kernel: Kernel
    _tree: Octree
    _far: FarField
    _working: np.dtype[np.complexfloating]
    _lock: threading.Lock
    _threads: int
    _budget: int
    _unit: float

    def __init__(
        self, kernel: Kernel, store: StorePath, digits: int, budget: int, threads: int | None, may_halve: bool = True
    ) -> None:
        if not isinstance(digits, Integral) or digits not in _LEAF:
            raise InputError(f"digits must be a whole number from 1 to 5, not {digits!r}.")
        basis, k = kernel.assembler.basis, kernel.k
        super().__init__(np.complex128, (len(basis), len(basis)))
        self._kernel, self._threads, self._lock = kernel, thread_count(threads), threading.Lock()
        self._working = _precision(k * basis.lengths, digits)
        self._unit = _half_unit(basis, k) if may_halve and self._working == np.complex64 else 0
        reach = basis.reach()
        self._lay_out(max(_LEAF[digits] * 2 * math.pi / k, _REACH * reach), digits, store)
        # The tables grow with the square of the distance, however few unknowns there are at its ends.
        tables, dense = self._far.translation_bytes, len(basis) ** 2 * self._working.itemsize
        if tables > max(dense, _AMPLE_TABLES) and not self.near_field.is_begun():
            self._lay_out(float(np.ptp(basis.coords, axis=0).max()), digits, store)
        self._budget = budget

    @property
    def description(self) -> str:
        """For a refusal."""
        across = np.ptp(self._kernel.assembler.basis.coords, axis=0).max() * self._kernel.k / (2 * math.pi)
        return f"the multipole product for {self.shape[0]:,} unknowns on a body of {across:.3g} wavelengths"

    def _lay_out(self, leaf: float, digits: int, store: StorePath) -> None:
        kernel, self._tree = self._kernel, Octree(self._kernel.assembler.basis.coords, leaf)
        orders = [truncation(kernel.k * (math.sqrt(3) * tier.side), digits) for tier in self._tree.tiers[:-1]]
        self._far = FarField(kernel, self._tree, orders, self._working, self._threads)
        self.near_field = near.StoredNearField(kernel, self._tree, store, self._working, self._threads, self._unit)

    def assemble(self, progress: bool, overwrite: bool, client: cluster.Client | None) -> None:
        require(
            max(self.need().least, self.held_bytes + self._threads * near.ASSEMBLY_BYTES),
            self._budget,
            self.description,
        )
        with serial_blas():
            self.near_field.assemble(progress, overwrite, cluster.checked(client))
        release_freed()

    def __repr__(self) -> str:
        side = self._tree.tiers[0].side * self._kernel.k / (2 * math.pi)
        return (
            f"<Multipole product of {self.shape[0]:,} unknowns: leaves of {side:.3g} λ, truncation {self._far.orders}, "
            f"{self.near_field.entries // self.shape[0]:,} near entries a row>"
        )

    def approximate(self, factor: float = 0.2) -> "Multipole":
        """A cheaper, rougher product for an inner solve, whose truncation grows from the leaves' by this share only.

        After Ergül, Malas and Gürel (2010). It shares the near field and the cap, and adds its own small tables.
        """
        if not isinstance(factor, Real) or not 0 <= float(factor) <= 1:
            raise InputError(f"factor must be a number from 0 to 1, not {factor!r}.")
        full, rough = self._far.orders, copy.copy(self)
        orders = [round(full[0] + factor * (order - full[0])) for order in full]
        rough._far = FarField(self._kernel, self._tree, orders, self._working, self._threads)
        self._budget = rough._budget = self._budget - rough._far.table_bytes
        rough._budget -= self._far.table_bytes - rough._far.table_bytes
        return rough

    @property
    def held_bytes(self) -> int:
        """Before the first product."""
        return self._tree.nbytes + 8 * len(self._tree.order) + self.near_field.overhead

    def need(self, vectors: int = 1) -> Need:
        """Of products with so many vectors."""
        passing = min(map(self._per_vector, range(len(self._far.orders) + 1)))
        useful = min(vectors, _AT_ONCE) * self._per_vector() - passing + self.near_field.nbytes
        return Need(self._fixed, passing, useful)

    @property
    def _fixed(self) -> int:
        return self.held_bytes + self._far.table_bytes + self._threads * near.PRODUCT_BYTES

    def _per_vector(self, spilled: int = 0) -> int:
        return self._far.vector_bytes(spilled) + (2 * self._working.itemsize + 16) * len(self._tree.order)

    def limit(self, budget: int) -> None:
        with self._lock:
            self._budget = budget
            self.near_field.keep(budget - self._fixed - self._per_vector())

    def _matmat(self, X: Array) -> Array:
        if X.dtype.kind not in "biufc":
            raise InputError(f"The vectors must hold numbers, not {X.dtype}.")
        order, Y, room = self._tree.order, np.empty(X.shape, np.complex128), self._budget - self._fixed
        count = max(min(room // self._per_vector(), _AT_ONCE, X.shape[1]), 1)
        sizes = [self._per_vector(tiers) for tiers in range(len(self._far.orders) + 1)]
        spilled = next(tiers for tiers, size in enumerate(sizes) if size <= max(room, min(sizes)))
        with self._lock, serial_blas():  # callers take turns, as they share the budget
            self.near_field.keep(room - count * sizes[0])
            for start in range(0, X.shape[1], count):
                part = slice(start, start + count)
                given = np.asarray(X)[order, part].astype(np.complex128, "C", copy=False)
                scale = power_of_two_near(abs(given).max(axis=0))
                given /= scale
                given = given.astype(self._working, copy=False)
                product = self.near_field.product(given)
                self._far.add_product(given, product, spilled, self.near_field.scratch_folder())
                del given
                Y[order, part] = product
                Y[:, part] *= scale
        return Y

    def _matvec(self, x: Array) -> Array:
        return self._matmat(np.asarray(x).reshape(-1, 1))

    def _rmatmat(self, X: Array) -> Array:
        if self._kernel.alpha != 1:
            raise InputError("Only the EFIE's multipole product has an adjoint. Choose a method that needs none.")
        return self._matmat(X.conj()).conj()

    def _rmatvec(self, x: Array) -> Array:
        return self._rmatmat(np.asarray(x).reshape(-1, 1))


def _precision(k_edges: Array, digits: int) -> np.dtype[np.complexfloating]:
    if (median := float(np.median(k_edges))) < _DOUBLE_MEDIAN:
        raise InputError(
            f"The edges are about {median / (2 * math.pi):.1e} wavelengths long. Below "
            f"{_DOUBLE_MEDIAN / (2 * math.pi):.1e}, rounding drowns the currents. Check the unit and the frequency."
        )
    single = digits <= 3 and median >= _SINGLE_MEDIAN and k_edges.min() >= _SINGLE_SHORTEST
    return np.dtype(np.complex64 if single else np.complex128)


def _half_unit(basis: RwgBasis, k: float) -> float:
    """The unit of a near field in half precision, or 0 if the mesh is too fine or too uneven for its 11 bits.

    Each entry is rounded on its own, so Z keeps its symmetry. A typical diagonal one comes to some tens of units.
    """
    sizes = math.sqrt(3) * basis.radii  # the edge, if it is equilateral
    edge, heights = float(np.median(sizes)), 2 * basis.areas() / sizes
    is_even = (
        k * sizes.min() >= _HALF_LEAST and k * heights.min() >= _HALF_THINNEST and sizes.max() <= _HALF_LARGEST * edge
    )
    return 2.0 ** round(math.log2(IMPEDANCE * edge / k / 64)) if is_even and k * edge >= _HALF_MEDIAN else 0
