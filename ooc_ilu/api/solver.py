"""A matrix with the factor that solves it to rounding. If one fails at that, a stronger one takes its place."""

import sys
import warnings
from typing import Any

import numpy as np

from ooc_ilu.api import systems
from ooc_ilu.api.factor import make_factor, split_keywords
from ooc_ilu.apply.preconditioner import Preconditioner, residence_of
from ooc_ilu.apply.residence import GROUP
from ooc_ilu.arrays import Array
from ooc_ilu.chooser import advice
from ooc_ilu.errors import BreakdownError, StoreError
from ooc_ilu.krylov import rounding, workspace
from ooc_ilu.krylov.rounding import Refinement, System
from ooc_ilu.matrix.intake import MatrixLike, as_stream
from ooc_ilu.matrix.snapshot import Snapshot
from ooc_ilu.runtime.memory import budget_of, setting_aside
from ooc_ilu.runtime.needs import Need, least_of, share_out
from ooc_ilu.runtime.threads import serial_blas, thread_count
from ooc_ilu.store.folder import Factor, Store, StorePath
from ooc_ilu.store.temporary import TemporaryStore

_DENSE = 400  # unknowns
_DENSE_BYTES = 80  # for each place of such a matrix
_SHAPE_NOTHING = {"memory", "threads", "progress", "like"}  # the keywords that leave a dense factor open
_SYSTEM_VECTORS = 4  # complex ones, for its scales and its row sums in both transposes
_CONSISTENT = 1e-9  # of b: a larger residual of a singular matrix is no rounding, however large x is


class Solver:
    def __init__(
        self, A: MatrixLike, store: StorePath | None, keywords: dict[str, Any], solves: int, is_kept: bool
    ) -> None:
        """Check the arguments. `solves` are planned for by default. One that `is_kept` must not follow changes to A."""
        self._asked, self._others = split_keywords(keywords)
        thread_count(keywords.get("threads"))
        if "solves" not in keywords and keywords.get("like") is None:
            self._asked = self._asked._replace(solves=solves)
        self._budget = budget_of(self._others.pop("memory", None))
        self.matrix = Snapshot(as_stream(A, self._budget), self._budget // 4, is_kept)
        self.n = self.matrix.stream.shape[0]
        self.preconditioner: Preconditioner | None = None
        self._store = store
        self._systems: dict[bool, System] = {}  # by whether they are transposed
        is_small = self.n <= _DENSE and _DENSE_BYTES * self.n**2 <= self._budget // 2
        self._may_be_dense = is_small and store is None and keywords.keys() <= _SHAPE_NOTHING

    def factor(self) -> None:
        if self._may_be_dense:
            with serial_blas(), np.errstate(all="ignore"):
                self._systems = systems.dense(self.matrix.stream) or {}
        if self._systems:
            return
        try:
            self._factor()
        except StoreError as error:  # the store may hold the stronger factor that the same call went on to
            if self._store is None or not self._ask_for_stronger():
                raise
            try:
                self._factor()
            except StoreError:
                raise error from None

    def width(self, columns: int, beside: int) -> int:
        """How many of these columns can go together, `beside` so many bytes."""
        width = max(min(columns, 2 * GROUP), 1)
        while width > 1 and 2 * least_of(self._needs(width, beside)) > self._budget:
            width //= 2
        return width

    def solve(self, B: Array, transposed: bool, epsilon: float, beside: int) -> Array:
        """The solutions, with a backward error of about `epsilon`. B is in double precision, and complex if A is."""
        while True:
            memory = self._share_cap(B.shape[1], beside)
            refinement = self._refinement(B, transposed, epsilon)
            is_solved = refinement.run(memory)
            self._require_in_range(B, refinement.R, self._systems[transposed], epsilon)
            if is_solved:
                return refinement.X if B.dtype.kind == "c" else refinement.X.real
            error = float(refinement.errors.max())
            del refinement
            if self.preconditioner is not None:
                if not self._ask_for_stronger():
                    raise self._failure(error)
                self._others["overwrite"] = True
            self._factor()

    @property
    def _stored(self) -> Factor:
        assert self.preconditioner is not None
        return residence_of(self.preconditioner).factor

    def _refinement(self, B: Array, transposed: bool, epsilon: float) -> Refinement:
        P = self.preconditioner
        if P is not None and transposed not in self._systems:
            self._systems[transposed] = systems.with_factor(self.matrix.stream, P, transposed)
        if P is not None and P.dtype.kind == "c":  # a shift makes it so, though A and b are real
            B = B.astype(complex, copy=False)
        return Refinement(self._systems[transposed], B, epsilon)

    def _require_in_range(self, B: Array, R: Array, system: System, epsilon: float) -> None:
        """With a singular matrix, a huge x has a small backward error for any b."""
        if self.preconditioner is None or not self._stored.findings.singular:
            return
        scale = system.row_scale[:, None]
        bounds = max(_CONSISTENT, 100 * epsilon) * abs(scale * B).max(axis=0)
        if (abs(scale * R).max(axis=0) > bounds).any():
            raise BreakdownError(f"{advice.singularity(self._stored)}, and b is not in its range")

    def _ask_for_stronger(self) -> bool:
        """Ask for the exact factor in double precision, as far as the caller has left that open; or return False."""
        asked = self._asked
        if asked.tau1 is None and asked.tau2 is None:
            self._asked = self._asked._replace(tau1=0)
        if asked.dtype is None:
            self._asked = self._asked._replace(dtype=float)
        return self._asked is not asked

    def _failure(self, error: float) -> BreakdownError:
        settings = self._stored.plan.settings
        cause = "leave out the tolerances, the shift and dtype"
        if settings.double and settings.dropping == "none" and not settings.shift:
            cause = "the matrix is too near a singular one"
        return BreakdownError(f"the least backward error found is {error:.1g}, which is more than rounding: {cause}")

    def _factor(self) -> None:
        self.preconditioner = None
        self._systems = {}
        store = TemporaryStore(sys.maxsize) if self._store is None else Store(self._store)
        with setting_aside(self.matrix.nbytes, self._budget) as budget:
            made = make_factor(self.matrix.stream, store, self._asked, budget, **self._others)
        self._others.pop("like", None)  # or each solver would keep all those before it
        self.preconditioner = Preconditioner(*made)
        if made.factor.findings.singular:
            warnings.warn(advice.warnings_about(made.factor)[0], RuntimeWarning, stacklevel=4)

    def _needs(self, columns: int, beside: int) -> dict[str, Need]:
        vectors = 16 * self.n * (_SYSTEM_VECTORS + rounding.VECTORS * columns)
        krylov = workspace.need(self.n, complex, columns, None, "block-gmres" if columns > 1 else "cg")
        needs = {
            "vectors": Need(self.matrix.nbytes + beside + vectors),
            "iteration": Need(krylov.least, useful=self._budget // 4),
        }
        if self.preconditioner is not None:
            needs["factor"] = residence_of(self.preconditioner).need(columns)
        return needs

    def _share_cap(self, columns: int, beside: int) -> int:
        """Give the factor its share, and return that of the iteration."""
        needs = self._needs(columns, beside)
        shares = share_out(self._budget, needs, f"solving for {self.n:,} unknowns")
        if self.preconditioner is not None:
            residence = residence_of(self.preconditioner)
            most = self._budget - shares["iteration"] - shares["vectors"]
            if not needs["factor"].least <= residence.budget <= most:  # a new budget costs it what it has kept
                residence.limit(shares["factor"])
        return shares["iteration"]
