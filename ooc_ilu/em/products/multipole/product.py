"""The multipole product: its leaves, its precision, and how it is made."""

import copy
import math
from contextlib import AbstractContextManager
from numbers import Integral, Real

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.em.basis.rwg import RwgBasis
from ooc_ilu.em.fields.waves import IMPEDANCE
from ooc_ilu.em.products.fast import FastProduct
from ooc_ilu.em.products.kernel import Kernel
from ooc_ilu.em.products.multipole.directions import truncation
from ooc_ilu.em.products.multipole.far import FarField
from ooc_ilu.em.products.multipole.tree import Octree
from ooc_ilu.em.products.stored import StoredNearField
from ooc_ilu.errors import InputError
from ooc_ilu.store.folder import StorePath

_LEAF = {1: 0.25, 2: 0.25, 3: 0.25, 4: 0.5, 5: 1.0}  # wavelengths, by digits: the series diverges in smaller boxes
_REACH = 2.4  # a leaf is at least so many times as wide as its functions reach out of it
_AMPLE_TABLES = 10**8  # bytes
# In k × size, of triangles: the least median, size and height for half precision; and the largest over the median.
_HALF_MEDIAN, _HALF_LEAST, _HALF_THINNEST, _HALF_LARGEST = 0.35, 0.1, 0.02, 4


class Multipole(FastProduct):
    """Z as an operator, by the multilevel fast multipole algorithm. Made by an equation's `multipole`."""

    method = "multipole"
    _boxed: Octree
    _far: FarField

    def __init__(
        self,
        kernel: Kernel,
        store: StorePath,
        digits: int,
        budget: int,
        threads: int | None,
        may_halve: bool = True,
    ) -> None:
        if not isinstance(digits, Integral) or digits not in _LEAF:
            raise InputError(f"digits must be a whole number from 1 to 5, not {digits!r}.")
        super().__init__(kernel, digits, budget, threads)
        basis, k = kernel.assembler.basis, kernel.k
        unit = _half_unit(basis, k) if may_halve and self._working == np.complex64 else 0
        self._lay_out(max(_LEAF[digits] * 2 * math.pi / k, _REACH * basis.reach()), digits, store, unit)
        # The tables grow with the square of the distance, however few unknowns there are at its ends.
        tables = (74 * self._working.itemsize + 32) * self._far.direction_count  # released stores rest on this figure
        dense = len(basis) ** 2 * self._working.itemsize
        if tables > max(dense, _AMPLE_TABLES) and not self.near_field.is_begun():
            self._lay_out(float(basis.extents.max()), digits, store, unit)

    def _lay_out(self, leaf: float, digits: int, store: StorePath, unit: float) -> None:
        kernel = self._kernel
        self._boxed = Octree(self._kernel.assembler.basis.coords, leaf)
        orders = [truncation(kernel.k * (math.sqrt(3) * tier.side), digits) for tier in self._boxed.tiers[:-1]]
        self._far = FarField(kernel, self._boxed, orders, self._working, self._threads)
        self.near_field = StoredNearField(kernel, self._boxed, store, self._working, self._threads, unit)

    def __repr__(self) -> str:
        side = self._boxed.tiers[0].side * self._kernel.k / (2 * math.pi)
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
        full = self._far.orders
        rough = copy.copy(self)
        self._budget -= rough.truncate([round(full[0] + factor * (order - full[0])) for order in full])
        return rough

    def change_equation(self, kernel: Kernel, store: StorePath) -> None:
        """Give a copy another equation on the same mesh and wavelength, whose near field is yet to be assembled."""
        self._kernel = kernel
        self.near_field = self.near_field.for_kernel(kernel, store)

    def in_a_row(self) -> AbstractContextManager[object]:
        return self._far.keeping_files()

    def _add_far_part(self, X: Array, Y: Array, way: int) -> None:
        self._far.add_product(X, Y, way, self.near_field.scratch_folder(), self._kernel)

    def truncate(self, orders: list[int]) -> int:
        """Give a copy a far part of its own, beside the original's tables. Returns the bytes of the new ones."""
        self._budget -= self._far.table_bytes
        self._far = FarField(self._kernel, self._boxed, orders, self._working, self._threads)
        return self._far.table_bytes


def _half_unit(basis: RwgBasis, k: float) -> float:
    """The unit of a near field in half precision, or 0 if the mesh is too fine or too uneven for its 11 bits.

    Each entry is rounded on its own, so Z keeps its symmetry. A typical diagonal one comes to some tens of units.
    """
    sizes = math.sqrt(3) * basis.radii  # the edge, if it is equilateral
    edge = float(np.median(sizes))
    heights = 2 * basis.areas() / sizes
    is_even = (
        k * sizes.min() >= _HALF_LEAST and k * heights.min() >= _HALF_THINNEST and sizes.max() <= _HALF_LARGEST * edge
    )
    return 2.0 ** round(math.log2(IMPEDANCE * edge / k / 64)) if is_even and k * edge >= _HALF_MEDIAN else 0
