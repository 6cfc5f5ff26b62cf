"""The AIM product, and its two near fields: the exact one, to be factored, and that less the grid's part."""

import math
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.basis.assembly import Assembler
from ooc_ilu.em.media.medium import Medium
from ooc_ilu.em.products.aim.convolution import Convolution
from ooc_ilu.em.products.aim.grid import Grid
from ooc_ilu.em.products.fast import FastProduct
from ooc_ilu.em.products.kernel import Kernel
from ooc_ilu.em.products.stored import StoredNearField
from ooc_ilu.errors import InputError
from ooc_ilu.runtime import cluster
from ooc_ilu.store.folder import StorePath, folder_path
from ooc_ilu.store.shelf import Shelf

_SINGLE = 0.02  # k × edge × the medium's strength. Rounding leaves a residual of about 1e-8 over its square.
_KEPT_BYTES = 2**25  # of strips that will come again


class Repeating(StoredNearField):
    """A strip that repeats an earlier one is copied from it."""

    is_symmetric = True  # to rounding, as a copy's mirror image may come from another element

    def __init__(self, originals: Offsets, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._originals = originals
        self._repeats = np.bincount(originals)
        self._made: dict[int, Array] = {}

    def assemble(self, progress: bool, overwrite: bool, client: cluster.Client | None) -> None:
        super().assemble(progress, overwrite, client)
        self._made = {}

    def _block(self, strip: int) -> Array:
        original = int(self._originals[strip])
        block = self._made.get(original)
        if block is None:
            block = super()._block(original).astype(self.dtype)
            if self._repeats[original] > 1:
                if sum(made.nbytes for made in list(self._made.values())) > _KEPT_BYTES:
                    self._made = {}
                self._made[original] = block
        return block


class Aim(FastProduct):
    """Z as an operator, by the adaptive integral method. Made by `Efie.aim`.

    `near_field` holds entries of Z, and `corrected_near_field` the same less what the grid makes of them.
    """

    method = "AIM"
    _boxed: Grid
    _far: Convolution
    _shelf: Shelf
    corrected_near_field: StoredNearField

    def __init__(
        self,
        kernel: Kernel,
        medium: Medium,
        store: StorePath,
        digits: int,
        budget: int,
        threads: int | None,
        may_keep_loops: bool = False,
    ) -> None:
        """If it `may_keep_loops`, and the charges outweigh the currents, its near field ends by whole triangles."""
        if not isinstance(digits, Integral) or not 1 <= digits <= 5:
            raise InputError(f"digits must be a whole number from 1 to 5, not {digits!r}.")
        if kernel.alpha != 1:
            raise InputError("AIM serves flat bodies, which are open, and so only the EFIE.")
        charges_outweigh = kernel.k * np.median(kernel.assembler.basis.lengths) * medium.strength(kernel.k) < _SINGLE
        if charges_outweigh:
            kernel = kernel._replace(is_double=True)
        super().__init__(kernel, digits, budget, threads)
        self._boxed = grid = Grid(
            kernel.assembler.basis, 2 * math.pi / (kernel.k * medium.far_slowness(kernel.k)), digits
        )
        self._far = Convolution(kernel, medium.green, grid, self._working, self._threads)
        originals = grid.originals() if medium.has_repeatable_entries else np.arange(len(grid.strip_leaf))
        job = kernel.job | {"grid": [*grid.spacing.tolist(), *grid.cells.tolist(), grid.stencil]}
        self._shelf = Shelf(store, "near fields of AIM", job)
        folder = folder_path(store)

        def stored(name: str, assembler: Assembler) -> Repeating:
            part = kernel._replace(assembler=assembler, job=job | {"part": name})
            return Repeating(originals, part, grid, str(folder / name), self._working, self._threads)

        self.near_field = stored("exact", kernel.assembler)
        if may_keep_loops and charges_outweigh and not self.near_field.is_begun():
            self.near_field = stored("by-triangles", replace(kernel.assembler, couplings=self._between_near_triangles))
        self.corrected_near_field = stored("corrected", replace(kernel.assembler, couplings=self._far.correction))
        self.near_field.strictness = medium.strictness

    def __repr__(self) -> str:
        return (
            f"<AIM product of {self.shape[0]:,} unknowns: a grid of {' × '.join(map(str, self._boxed.shape))}, "
            f"{self.near_field.entries // self.shape[0]:,} near entries a row>"
        )

    def _between_near_triangles(self, first: Offsets, second: Offsets) -> Array:
        """Cut off by whole functions, a loop of current would seem to leave charge where the near field ends."""
        table = self._kernel.assembler.couplings(first, second)
        table.reshape(len(first), 3, len(second), 3)[...] *= self._boxed.are_near(first, second)[:, None, :, None]
        return table

    @property
    def near_part(self) -> StoredNearField:
        return self.corrected_near_field

    @property
    def assembly_bytes(self) -> int:
        return super().assembly_bytes + _KEPT_BYTES

    def by_corner(self, corners: Offsets, flux: Reals) -> Array:
        """The voltage that a flux from a few corners makes at every corner, with the product's own errors."""
        grid = self._boxed
        whole = np.zeros(3 * len(self._boxed.basis.spokes), self._working)
        whole[corners] = flux
        voltages = self._far.voltages(whole).astype(complex)
        boxes = grid.box_of(slice(None))
        for triangle, corner, amperes in zip(*np.divmod(corners, 3), flux, strict=True):
            around = np.flatnonzero((abs(boxes - boxes[triangle]) <= 1).all(axis=1))
            table = self._far.correction(np.array([triangle]), around)
            voltages.reshape(-1, 3)[around] += self._kernel.assembler.factor * amperes * table[corner].reshape(-1, 3)
        return voltages

    def assemble(self, progress: bool, overwrite: bool, client: cluster.Client | None) -> None:
        if not self._shelf.is_begun():
            with self._shelf.claim(overwrite):
                pass
        super().assemble(progress, overwrite, client)
