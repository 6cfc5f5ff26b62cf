"""A coarse level for the waves that a cavity holds, and of which the near field N knows nothing.

With V the smooth currents, G the mass matrix and P the factor of N, a residual r with c = Vᵀr becomes

    z = P (r − G V (VᵀGV)⁻¹ (c − VᵀNV (VᵀZV)⁻¹ c))

So its smooth part is replaced by the one for which N gives the answer that all of Z would. The engine factors both
coarse matrices, and keeps them in the store.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

import ooc_ilu
from ooc_ilu.api.factor import make_factor
from ooc_ilu.apply.preconditioner import Preconditioner, residence_of
from ooc_ilu.arrays import Array, Reals, Sparse
from ooc_ilu.em.basis.windows import CoarseSpace, Windows
from ooc_ilu.em.equations.model import Model
from ooc_ilu.em.products.fast import FastProduct
from ooc_ilu.em.products.lumped import LumpedMatrix, working_bytes
from ooc_ilu.planner.options import Request
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.memory import MB, release_freed, setting_aside
from ooc_ilu.runtime.needs import Need
from ooc_ilu.runtime.precision import power_of_two_near
from ooc_ilu.store.folder import Store, overhead_of
from ooc_ilu.store.shelf import Item, Shelf

_FUNCTIONS, _WAVES, _MASS = "coarse-functions", "coarse-waves", "coarse-mass"  # in the store
_SPACE_BYTES, _MAKING_BYTES = 350, 500  # for each unknown: V and G; and more while they and VᵀGV are made
_FACTORING_BYTES, _PER_FUNCTION, _APPLYING_BYTES = 32 * MB, 10_000, 16 * MB  # that the engine needs
_PER_AREA = 15  # functions in a square wavelength
_AT_ONCE = 4  # vectors


class CoarseLevel:
    def __init__(self, model: Model, space: CoarseSpace, waves: Preconditioner, mass: Preconditioner) -> None:
        self._scale = model.assembler.factor * model.wavelength**3  # of VᵀZV, over that of `waves`
        self._VT = space.VT
        self._G = space.G
        self._waves = waves
        self._mass = mass

    @classmethod
    def made(cls, model: Model, shelf: Shelf, budget: int, threads: int, progress: bool) -> "CoarseLevel":
        """Make what the shelf lacks of it. The caller has claimed that."""
        windows = Windows(model.mesh, model.basis, model.wavelength)
        functions = _kept_functions(model, shelf)
        if functions is None:
            functions = windows.functions()
            shelf.replace(_FUNCTIONS, [functions], functions.dtype)
        size = len(functions)
        space = windows.space(functions)
        del windows

        def factored(matrix: Any, name: str, held: int, **choices: Any) -> Preconditioner:
            asked = Request(tau1=0, form="schur", dtype=matrix.dtype, symmetric=True, **choices)
            with setting_aside(held, budget) as left:
                made = make_factor(
                    matrix, Store(str(shelf.path / name)), asked, left, threads, progress, overwrite=True
                )
            factor = Preconditioner(*made)
            residence_of(factor).limit(residence_of(factor).need().least)
            release_freed()
            return factor

        coarse_mass = (space.VT @ space.G) @ space.VT.T
        held = sum(map(_bytes_of, (space.VT, space.G, coarse_mass)))
        mass = factored(coarse_mass, _MASS, held)
        fingerprint = f"{disk.seal(model.kernel().job)['seal']} {disk.checksum(functions)}"
        lumped = LumpedMatrix(space, coarse_mass, fingerprint, threads)
        waves = factored(lumped, _WAVES, held + residence_of(mass).need().least, ordering=np.arange(size))
        return cls(model, space, waves, mass)

    @classmethod
    def opened(cls, model: Model, shelf: Shelf, budget: int, threads: int) -> "CoarseLevel":
        """The one that another process has made."""
        functions = _kept_functions(model, shelf)
        if functions is None:
            raise ooc_ilu.StoreError(f"{shelf.path} has lost its coarse level. Run the same command again to repair it")
        windows = Windows(model.mesh, model.basis, model.wavelength)
        factors = (ooc_ilu.open(str(shelf.path / name), memory=budget, threads=threads) for name in (_WAVES, _MASS))
        return cls(model, windows.space(functions), *factors)

    def need(self, columns: int) -> Need:
        """That of its factors, its space, a copy of the residuals, and the vectors of a correction."""
        waves, mass = (residence_of(factor).need() for factor in (self._waves, self._mass))
        vectors = self._G.shape[0] * (16 * columns + 64 * min(columns, _AT_ONCE))
        space = _bytes_of(self._VT) + _bytes_of(self._G) + 2 * overhead_of(residence_of(self._waves).store.path)
        return Need(waves.least + mass.least + space + vectors, 0, waves.useful + mass.useful)

    def limit(self, spare: int) -> None:
        """Let its factors keep so much beyond their least."""
        for factor in map(residence_of, (self._mass, self._waves)):
            need = factor.need()
            factor.limit(need.least + min(need.useful, spare))
            spare -= min(need.useful, spare)

    def before(self, P: Preconditioner, A: FastProduct) -> LinearOperator:
        """The preconditioner of both levels."""

        def apply(R: Array) -> Array:
            corrected = np.array(R, complex).reshape(len(R), -1)
            for first in range(0, corrected.shape[1], _AT_ONCE):
                run = corrected[:, first : first + _AT_ONCE]
                run -= self._correction(run, A)
            return np.asarray(P @ corrected).reshape(R.shape)

        return LinearOperator(A.shape, apply, matmat=apply, dtype=complex)

    def _correction(self, R: Array, A: FastProduct) -> Array:
        c = _times(self._VT, R)
        smooth = _times(self._VT.T, self._waves @ c / self._scale)
        c -= _times(self._VT, A.near_product(smooth))
        return _times(self._G, _times(self._VT.T, self._mass @ c))


def expected_bytes(model: Model, threads: int) -> tuple[int, int]:
    """About the least in which a level is made, and the least that it holds in a solve."""
    n = model.size
    size = round(_PER_AREA * model.basis.areas().sum() / model.wavelength**2)
    factoring = working_bytes(n, size, threads) + _FACTORING_BYTES + _PER_FUNCTION * size
    return _SPACE_BYTES * n + max(_MAKING_BYTES * n, factoring), (_SPACE_BYTES + 80) * n + _APPLYING_BYTES


def _kept_functions(model: Model, shelf: Shelf) -> Reals | None:
    """Another machine might choose other directions, for which the stored factors would not do."""

    def is_table(item: Item) -> bool:
        return item.dtype == np.float64 and item.size > 0 and item.size % 4 == 0

    found = shelf.load(_FUNCTIONS, is_table)
    if found is None:
        return None
    functions = found[1].reshape(-1, 4)
    centres = functions[:, 0]
    is_sound = np.isfinite(functions).all() and (np.diff(centres, prepend=0, append=model.size - 1) >= 0).all()
    return functions if is_sound else None


def _times(matrix: Sparse, X: Array) -> Array:
    """A real matrix in single precision times complex columns of any size, with no copy of the matrix."""
    scale = power_of_two_near(abs(X).max(axis=0))
    parts = np.ascontiguousarray(X / scale, np.complex64).view(np.float32)
    return np.asarray((matrix @ parts).view(np.complex64) * scale.astype(complex))


def _bytes_of(matrix: Sparse) -> int:
    return int(matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes)
