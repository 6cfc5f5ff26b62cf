"""A store as a SciPy LinearOperator."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ooc_ilu.apply.cycle import lanes
from ooc_ilu.apply.level_factors import BYTES_PER_ENTRY, LevelFactors, level_factors
from ooc_ilu.apply.pivots import PASS_BYTES, Inertia, SignedLog, inertia, slogdet
from ooc_ilu.apply.residence import GROUP, Residence
from ooc_ilu.arrays import Array, Reals
from ooc_ilu.errors import InputError, StoreError
from ooc_ilu.kernels.sweep import lane_peaks, permute_in, permute_out
from ooc_ilu.runtime import cluster
from ooc_ilu.runtime.memory import Size, budget_of, format_size, release_freed, require, setting_aside
from ooc_ilu.runtime.precision import power_of_two_near
from ooc_ilu.runtime.threads import serial_blas, thread_count
from ooc_ilu.store.folder import Factor, Store, StorePath
from ooc_ilu.store.info import StoreInfo, describe

_ZARR = 24 * 2**20  # to import it
_FEW, _ALWAYS_KEPT = 8, 64 * 2**20  # applies; bytes


def open(
    store: StorePath, *, memory: Size | None = None, threads: int | None = None, client: cluster.Client | None = None
) -> "Preconditioner":
    """Open a finished store. It keeps as much of the factor in memory as `memory` allows, and streams the rest.

    Args:
        store: Its folder or URL.
        memory: The cap on what it adds to the process. By default, half of what is available.
        threads: By default, the physical cores.
        client: A Dask client, whose workers then keep the factor, each under that cap.

    Returns:
        A `LinearOperator`, for the `M` of a Krylov method.
    """
    folder = Store(store)
    with setting_aside(folder.overhead, budget_of(memory)) as budget:
        return Preconditioner(
            folder, folder.read_factor(budget), budget, thread_count(threads), cluster.checked(client)
        )


class Preconditioner(LinearOperator):  # type: ignore[misc]
    """An approximate inverse of the factored matrix, in the caller's ordering. Made by `factor` and `open`."""

    def __init__(
        self,
        store: Store,
        factor: Factor,
        budget: int,
        threads: int,
        client: cluster.Client | None = None,
        _real: bool = False,
    ) -> None:
        plan = factor.plan
        self._layout = plan.layout
        self._working = np.dtype(plan.settings.dtype)
        dtype = np.result_type(plan.matrix["dtype"], np.complex64 if self._working.kind == "c" else np.float32)
        super().__init__(np.result_type(dtype, self._working), (self._layout.n, self._layout.n))
        self._residence = Residence(store, factor, budget, threads, client, _real)
        # Loading a large factor takes as long as streaming it a few times, so one of few steps waits to be asked more.
        steps = (factor.findings.steps or _FEW + 1) * plan.options.get("solves", 1)
        is_large = sum(level.nbytes for level in factor.levels) > _ALWAYS_KEPT
        self._to_stream = _FEW if steps <= _FEW and is_large and plan.layout.narrow_starts is not None else 0

    @property
    def _factor(self) -> Factor:
        return self._residence.factor

    @property
    def info(self) -> StoreInfo:
        """What was built: the figures that `ooc-ilu info` prints."""
        self._residence.write()
        return describe(self._residence.store, self._factor)

    @property
    def nnz(self) -> int:
        """The entries of the factor, the zeros inside its panels included."""
        return sum(level.entries for part in self._factor.chain for level in part.levels)

    def level(self, m: int) -> LevelFactors:
        """Γ′, Θ′ and P̃ of level m, or the Schur form's counterparts. A negative m counts from the last level."""
        residence = self._residence
        residence.write()
        levels = residence.factor.levels
        if not isinstance(m, Integral) or isinstance(m, bool) or not -len(levels) <= m < len(levels):
            raise InputError(f"the level must be a whole number from 0 to {len(levels) - 1}, not {m!r}")
        needed = _ZARR + BYTES_PER_ENTRY * levels[m].entries + 80 * self._layout.n
        require(
            residence.budget - residence.room + needed,
            residence.budget,
            f"looking at level {m} of {residence.store.path}",
        )
        with residence.lock:
            if residence.substitution.keep(residence.room - needed):
                release_freed()
            return level_factors(levels[m], residence.factor.plan)

    def slogdet(self) -> SignedLog:
        """The determinant of the factored matrix, from one pass over an exact factor.

        Returns:
            `sign` and `logabsdet`, as NumPy's `slogdet` does. They are 0 and −inf if the matrix is singular.

        Raises:
            InputError: If the factor is incomplete, shifted, or too rough. `tau1=0, dtype=float` makes one that serves.

        Examples:
            >>> import numpy as np, ooc_ilu
            >>> sign, logarithm = ooc_ilu.spilu(np.diag([2.0, -3.0]), drop_tol=0).slogdet()
            >>> print(round(sign * np.exp(logarithm)))
            -6
        """
        with self._streaming():
            return slogdet(self._factor)

    def inertia(self) -> Inertia:
        """The signs of the eigenvalues of a real symmetric or Hermitian matrix, from one pass over an exact factor.

        Returns:
            How many are `positive`, `negative` and `zero`.

        Raises:
            InputError: If the matrix has no such symmetry, or as for `slogdet`.
        """
        with self._streaming():
            return inertia(self._factor)

    @contextmanager
    def _streaming(self) -> Iterator[None]:
        """Have the cap to ourselves, with room for a pass over the pivots."""
        residence = self._residence
        with residence.lock, serial_blas():
            if residence.substitution.keep(residence.room - PASS_BYTES if self._to_stream < 0 else 0):
                release_freed()
            yield

    def solve(self, B: ArrayLike, trans: Literal["N", "T", "H"] = "N") -> Array:
        """Apply the preconditioner.

        Args:
            B: (n,), or (n, k). One apply serves all k columns.
            trans: "T" for the transpose, or "H" for the conjugate transpose.

        Returns:
            Approximately M⁻¹ B, M⁻ᵀ B or M⁻ᴴ B, in the shape of B.
        """
        try:
            n = self._layout.n
            B = np.asarray(B)
        except ValueError:
            raise InputError("the right-hand side must have the same number of values in every row") from None
        if trans not in ("N", "T", "H"):
            raise InputError(f'trans must be "N", "T" or "H", not {trans!r}')
        if B.dtype.kind not in "biufc" or B.ndim not in (1, 2) or len(B) != n:
            raise InputError(
                f"the right-hand side must be numbers of shape ({n},) or ({n}, k), not {B.dtype} {B.shape}"
            )
        result_type = np.result_type(self.dtype, B.dtype)
        X = np.empty(B.shape, result_type if result_type.char in "fdFD" else "D" if result_type.kind == "c" else "d")
        columns, results = B.reshape(n, -1), X.reshape(n, -1)

        residence = self._residence
        # A column takes its working vectors, and a converted copy of itself for each thread.
        work = n * residence.substitution.vectors * self._working.itemsize
        if X.dtype.kind != self._working.kind:
            work *= 2
        if B.dtype != X.dtype or not columns.flags.c_contiguous:
            work += n * X.itemsize
        room = residence.room - min(X.nbytes, residence.room - residence.substitution.streaming - work)
        count = max(min((room - residence.substitution.streaming) // work, columns.shape[1]), 1)
        with residence.lock:
            self._to_stream -= 1
            if residence.substitution.keep(room - count * work if self._to_stream < 0 else 0):
                release_freed()
            for start in range(0, columns.shape[1], count):
                self._solve(columns[:, start : start + count], results[:, start : start + count], trans)
        return X

    def _solve(self, B: Array, X: Array, trans: str) -> None:
        residence = self._residence
        layout = self._layout
        # M⁻ᴴ b = conj(M⁻ᵀ conj b), and a symmetry makes one of the two the same as M⁻¹ b.
        triangle = int(trans != "N" and layout.symmetry == "general")
        conjugate = trans == ("T" if layout.symmetry == "hermitian" else "H") and X.dtype.kind == "c"
        entry, exit = layout.ends(triangle)
        parts = [slice(start, start + GROUP) for start in range(0, B.shape[1], GROUP)]

        def enter(part: slice) -> tuple[Array, Reals]:
            """The columns in working precision, each scaled by a power of two to keep it in range."""
            given = B[:, part]
            reals = lanes(given if given.dtype == X.dtype and B.flags.c_contiguous else given.astype(X.dtype, "C"))
            per_column = reals.shape[1] // given.shape[1]
            peaks = lane_peaks(reals, *entry).reshape(-1, per_column).max(axis=1)
            factors = np.repeat(1 / power_of_two_near(peaks), per_column)
            if conjugate:
                factors[1::2] *= -1
            x = np.empty(reals.shape, np.finfo(self._working).dtype)
            permute_in(reals, *entry, factors, x)
            return x.view(self._working), factors

        def leave(part: slice, group: tuple[Array, Reals]) -> None:
            permute_out(lanes(group[0]), *exit, 1 / group[1], lanes(X[:, part]))

        with ThreadPoolExecutor(residence.threads) as pool:
            each: Any = pool.map if len(parts) > 1 else map
            groups = list(each(enter, parts))
            residence.substitution.run([x for x, _ in groups], triangle, residence.threads)
            list(each(leave, parts, groups))

    def _matvec(self, x: Array) -> Array:
        return self.solve(x)

    def _rmatvec(self, x: Array) -> Array:
        return self.solve(x, "H")

    _matmat = _matvec
    _rmatmat = _rmatvec

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle names the store, and holds none of it. Nor does it hold a client."""
        residence = self._residence
        return _reopen, (
            str(residence.store.path),
            residence.budget + residence.store.overhead,
            residence.threads,
            residence.factor.plan.seal,
        )

    def __repr__(self) -> str:
        info = self.info
        return (
            f"<Preconditioner of {info.n:,} unknowns, {info.symmetry}: {info.form} form, {info.levels} levels, "
            f"τ1 {info.tau1:g}, τ2 {info.tau2:g}, {info.dtype}, {format_size(info.disk_bytes)} at {info.path}>"
        )

    def _repr_html_(self) -> str:
        return self.info._repr_html_()


def residence_of(preconditioner: Preconditioner) -> Residence:
    """What a preconditioner wraps. The rest of the package works on that."""
    return preconditioner._residence  # noqa: SLF001


def _reopen(path: str, budget: int, threads: int, seal: str) -> Preconditioner:
    preconditioner = open(path, memory=budget, threads=threads)
    if residence_of(preconditioner).factor.plan.seal != seal:
        raise StoreError(f"{path} holds another factorization than when the preconditioner was pickled")
    return preconditioner
