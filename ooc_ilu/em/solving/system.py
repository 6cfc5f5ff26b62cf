"""A model's linear system under one cap: near field, factorization and solves, each resumable."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

import ooc_ilu
from ooc_ilu.apply.preconditioner import Preconditioner, residence_of
from ooc_ilu.arrays import Array
from ooc_ilu.em.equations import resonance
from ooc_ilu.em.equations.model import Incident, Model
from ooc_ilu.em.products.fast import DIGITS, FastProduct
from ooc_ilu.em.products.multipole import Multipole
from ooc_ilu.em.solving import aids, cfie_start, settling
from ooc_ilu.em.solving.cfie_start import CfieStart
from ooc_ilu.em.solving.coarse_level import CoarseLevel, expected_bytes
from ooc_ilu.em.solving.needs import least_memory, needs_of
from ooc_ilu.em.solving.products import PRODUCT, Product, job_of, product_of
from ooc_ilu.errors import InputError, MemoryBudgetError
from ooc_ilu.krylov import SolveResult, arguments, workspace
from ooc_ilu.krylov.checkpoint import Checkpoint, shelf_at
from ooc_ilu.krylov.driver import DEFAULT_MAXITER
from ooc_ilu.krylov.operators import matrix_operator, preconditioner
from ooc_ilu.krylov.result import joined, out_of, summary
from ooc_ilu.krylov.space import WIDTH, Space
from ooc_ilu.runtime import cluster, records
from ooc_ilu.runtime.disk import Place
from ooc_ilu.runtime.memory import MB, Size, budget_of, release_freed, require, setting_aside
from ooc_ilu.runtime.needs import Need, least_of, share_out
from ooc_ilu.runtime.threads import thread_count
from ooc_ilu.store.folder import StorePath, overhead_of
from ooc_ilu.store.shelf import Item, Shelf

RTOL = 1e-3
FEW_COLUMNS = 4  # are solved one by one
_FLOORS = {"complex64": 3e-6, "complex128": 1e-11}  # of the residual, by the precision of the product
_BLOCK = "block-gmres"
_BATCH = 64  # columns: they share their passes over the store, and a kill loses no more
_LEAST_CAPACITY = 300  # vectors
_SYMMETRIC = "cg", "minres", "sqmr"  # methods, which a coarse level would not suit
_PER_DIRECTION = 96  # bytes for each unknown, in a step of a shared space


class System:
    """A model's fast product `A` and the factor `P` of its near field, with a shelf for finished results.

    The keywords are those of `Solver`, and `cfie_start` as in `scattering_matrix`.
    """

    def __init__(
        self,
        model: Model,
        store: StorePath,
        *,
        memory: Size | None,
        progress: bool,
        overwrite: bool,
        digits: int = DIGITS,
        product: Product = PRODUCT,
        threads: int | None = None,
        client: cluster.Client | None = None,
        cfie_start: bool = False,
        **factor_options: Any,
    ) -> None:
        self.model = model
        self._check_scale()
        self.budget = budget_of(memory)
        self.progress = progress
        self.most_steps = 0  # that any solve has taken
        self.shelf = Shelf(store, "solutions", job_of(model, digits, product))
        self.A = product_of(model, self.shelf.path, product, digits, self.budget, threads, self.shelf.version > 1)
        self._least = least_memory(model, self.A, factor_options)
        require(self._least, self.budget, self.A.description)
        self._options = factor_options | {"threads": threads, "client": client, "progress": progress}
        self.product_options: dict[str, Any] = {"digits": digits, "product": product, "threads": threads}
        self.client = client  # whose workers may solve with what is in the store
        self.scratch = self.shelf.path if isinstance(self.shelf.path, Path) else None
        self.start: CfieStart | None = None
        self.coarse: CoarseLevel | None = None
        self.aid = aids.choose(model, may_combine=cfie_start)
        self._set_up(overwrite)
        self.share_cap(1, "gmres")

    def _set_up(self, overwrite: bool) -> None:
        with self.shelf.claim(overwrite):
            self._assemble(overwrite)
            self._add_aid()

    def _add_aid(self) -> None:
        """An aid raises no least cap. Where there is no room for it, the solve goes without."""
        if self.aid is None or not isinstance(self.A, Multipole):
            return
        try:
            if isinstance(self.aid, aids.Cavity):
                self._add_coarse_level()
            else:
                self.start = CfieStart(self.model, self.aid, self.A, self.shelf.path / "near-field-cfie")
            require(least_of(self._needs(1, "gmres")), self.budget, str(self.aid))
        except MemoryBudgetError as error:
            more = math.ceil((error.least - error.given) / MB) + 1
            message = f"The cap has no room for {self.aid}. It would save most steps, and needs about {more} MB more."
            warnings.warn(message, RuntimeWarning, stacklevel=6)
            self._drop_aid()

    def _drop_aid(self) -> None:
        self.aid = None
        self.start = None
        self.coarse = None

    def _add_coarse_level(self) -> None:
        threads = thread_count(self._options["threads"])
        needs = self._needs(1, "gmres")
        held = self.A.held_bytes + needs["factor"].held
        to_make, to_apply = expected_bytes(self.model, threads)
        require(max(held + to_make, least_of(needs) + to_apply), self.budget, "a coarse level")
        self.let_go()
        with setting_aside(held, self.budget) as budget:
            self.coarse = self._coarse_level(budget, threads)

    def _aid_bytes(self) -> int:
        """About what the aid holds in a solve, whether or not it is made yet. A coarse level's is the larger."""
        return 0 if self.aid is None else expected_bytes(self.model, threads=1)[1]

    def _coarse_level(self, budget: int, threads: int) -> CoarseLevel:
        return CoarseLevel.made(self.model, self.shelf, budget, threads, self.progress)

    def go_alone(self) -> None:
        """Do without the workers and the aids, which know only the stored product and factor."""
        self.client = None
        self._drop_aid()

    def _preconditioner(self, method: str) -> LinearOperator:
        return self.P if self.coarse is None or method in _SYMMETRIC else self.coarse.before(self.P, self.A)

    def _check_scale(self) -> None:
        self.model.scale.require_sense()

    def _assemble(self, overwrite: bool) -> None:
        self.A.assemble(self.progress, overwrite, self._options["client"])
        self.P = self._factored(self.shelf.path / "factor", self.A.held_bytes, overwrite)

    def _factored(self, store: Place, held: int, overwrite: bool, like: str | None = None) -> Preconditioner:
        coords = self.model.basis.coords
        options: dict[str, Any] = self._options | {"overwrite": overwrite, "like": like}
        memory = self.budget - held - coords.nbytes
        return ooc_ilu.factor(self.A.near_field, str(store), coords=coords, memory=memory, **options)

    def solve(
        self, b: ArrayLike, incidents: Sequence[Incident] = (), *, rtol: float = RTOL, **options: Any
    ) -> SolveResult:
        """Solve until the far field has settled. The solution of a single vector is kept on the shelf.

        The EFIE can start from the CFIE only if the columns' incident fields are given.
        """
        b = arguments.finite_vectors(b, "b")
        if b.ndim == 1:
            return self._counted(self._kept_solution(b, incidents, rtol, options))
        first = self._started(b, incidents, options | {"rtol": rtol})
        return self._counted(self._settled(b, first, rtol, options))

    def solve_each(self, B: Array, incidents: Sequence[Incident] = (), *, rtol: float, **options: Any) -> SolveResult:
        """Solve the columns one by one, or many in batches, and keep each solution on the shelf."""
        if B.shape[1] <= FEW_COLUMNS:
            columns = [
                self.solve(b, incidents[j : j + 1], rtol=rtol, **options)
                for j, b in enumerate(np.ascontiguousarray(B.T))
            ]
        else:
            columns = []
            for batch in np.array_split(B, -(-B.shape[1] // self.batch_size(options)), axis=1):
                columns += self._counted(self._kept_solution(batch, (), rtol, options)).columns
        return summary(np.column_stack([column.x for column in columns]), columns)

    def solve_batch(self, B: Array, incidents: Sequence[Incident], *, rtol: float, **options: Any) -> SolveResult:
        """Solve columns whose solutions are not worth keeping."""
        return self.solve(B, incidents, rtol=rtol, progress=False, **options)

    def solve_for(self, incidents: Sequence[Incident], **options: Any) -> SolveResult:
        """Solve for the current under each incident field, as `solve_each` does, and check it."""
        B = np.array([self.model.right_hand_side(incident) for incident in incidents]).T
        result = self.solve_each(B, incidents, **options)
        for column, incident in zip(result.columns, incidents, strict=True):
            self.check(column, incident)
        return result

    def check(self, result: SolveResult, incident: Incident) -> None:
        """Warn if the MFIE's last column has met a resonance, where even its far field is wrong."""
        if self.model.alpha == 0 and result.converged:
            resonance.warn_of_resonance(self.model, result.x.reshape(len(result.x), -1)[:, -1], incident)

    def _counted(self, result: SolveResult) -> SolveResult:
        self.most_steps = max(self.most_steps, result.iterations)
        return result

    def _kept_solution(
        self, b: Array, incidents: Sequence[Incident], rtol: float, options: dict[str, Any]
    ) -> SolveResult:
        name = name_of("current", b)
        options = dict(options)

        def keep(result: SolveResult, settled_rtol: float | None = None) -> None:
            if result.iterations:
                self.shelf.replace(name, [result.x], result.x.dtype, settled_rtol)

        def is_solution(item: Item) -> bool:
            return item.size == b.size and records.optional(records.number(0))(item.note)

        with self.shelf.claim():
            has_settled = False
            if "x0" not in options and (found := self.shelf.load(name, is_solution)):
                item, x = found
                has_settled = (item.note or np.inf) <= rtol
                options["x0"] = x.reshape(b.shape)
            if b.ndim == 1 and options.get("method", "gmres") in ("gmres", "fgmres"):
                options.setdefault("checkpoint", str(self.shelf.path / "checkpoint"))
            first = self._started(b, incidents, options | {"rtol": rtol}, keep)
            keep(first)
            if has_settled:
                return first
            result = self._settled(b, first, rtol, options, keep)
            if result is not first and result.converged:
                keep(result, float(rtol))
        return result

    def _started(
        self,
        b: Array,
        incidents: Sequence[Incident],
        options: dict[str, Any],
        keep: Callable[[SolveResult], object] = id,
    ) -> SolveResult:
        """`iterate`, from the CFIE's solution where that helps. The steps of both count."""
        if self.start is None or not incidents or self._is_under_way(b, options):
            return self.iterate(b, **options)
        roughly: dict[str, Any] = {name: options[name] for name in ("x0", "checkpoint", "progress") if name in options}
        roughly["rtol"] = max(cfie_start.RTOL, options["rtol"] / 2)
        roughly["maxiter"] = min(cfie_start.MOST_STEPS, most_steps_of(options) // 2)
        self.assemble_start()
        with self.combining():
            rough = self._iterate(self.start.right_hand_sides(incidents).reshape(b.shape), **roughly)
        keep(rough)
        return joined(rough, self._go_on(b, rough, options))

    def _go_on(self, b: Array, earlier: SolveResult, options: dict[str, Any]) -> SolveResult:
        """Iterate from an earlier result, with the steps that it has left."""
        maxiter = most_steps_of(options)
        left = max(maxiter - earlier.iterations, 0)
        return out_of(maxiter, self.iterate(b, **options | {"x0": earlier.x, "maxiter": left}), left)

    def _is_under_way(self, b: Array, options: dict[str, Any]) -> bool:
        """Whether the EFIE has a close start already, or steps on disk from none."""
        if "x0" not in options:
            return "checkpoint" in options and Checkpoint(shelf_at(options["checkpoint"]), b, np.zeros_like(b)).is_begun
        self.share_cap(b.size // len(b), "gmres")
        residuals = np.linalg.norm(b - self.A @ options["x0"].reshape(b.shape), axis=0)
        return bool(np.all(residuals <= max(cfie_start.NEEDLESS, options["rtol"]) * np.linalg.norm(b, axis=0)))

    def assemble_start(self) -> None:
        if self.start is not None and not self.start.is_assembled:
            self.let_go()
            self.start.product(self.progress, self.client)

    @contextmanager
    def combining(self) -> Iterator[FastProduct]:
        """Let the CFIE's product take the place of the EFIE's, and its share of the cap."""
        assert self.start is not None
        efie = self.A
        combined = self.start.product()
        combined.limit(efie.memory)
        efie.limit(efie.least_memory)
        self.A = combined
        try:
            yield combined
        finally:
            self.A = efie
            efie.limit(combined.memory)
            combined.limit(combined.least_memory)

    def _settled(
        self,
        b: Array,
        result: SolveResult,
        rtol: float,
        options: dict[str, Any],
        keep: Callable[[SolveResult], object] = id,
    ) -> SolveResult:
        def go_on(earlier: SolveResult, goal: float) -> SolveResult:
            further = self._go_on(b, earlier, options | {"rtol": goal, "atol": 0})
            keep(further)
            return further

        floor = max(_FLOORS[self.A.near_field.dtype.name], settling.rounding_of_charges(self.model, b, result.x))
        return settling.settled(self.model, b, result, rtol, floor, go_on)

    def iterate(self, b: Array, **options: Any) -> SolveResult:
        """One call of `ooc_ilu.solve` within the cap, which goes by the residual alone."""
        return self._iterate(b, **options)

    def _iterate(self, b: Array, **options: Any) -> SolveResult:
        columns = b.size // len(b)
        method = _BLOCK if columns > 1 else "gmres"
        options = {"method": method, "progress": self.progress, "scratch": self.scratch, **options}
        room = self.share_cap(columns, options["method"])
        with self.A.in_a_row():
            result = ooc_ilu.solve(self.A, b, self._preconditioner(options["method"]), memory=room, **options)
        release_freed()
        return result

    @contextmanager
    def shared_space(self, columns: int) -> Iterator[tuple[Space, int]]:
        """A search space within the cap for so many right-hand sides, and the directions that a step may take."""
        n = self.model.size
        capacity = self._capacity()
        spare = self.share_cap(columns, _BLOCK, capacity) - workspace.need(n, complex, columns, capacity, _BLOCK).least
        width = min(WIDTH, 1 + spare // (2 * _PER_DIRECTION * n))
        room = workspace.Workspace(n, np.dtype(complex), capacity, spare, self.scratch)
        C, Z = room.less((width - 1) * _PER_DIRECTION * n).bases(preconditioned=True)
        with closing(C), closing(Z), self.A.in_a_row():
            yield (
                Space(matrix_operator(self.A, n), preconditioner(self._preconditioner(_BLOCK), n), C, Z, capacity),
                width,
            )
        release_freed()

    def room_for_waves(self, most: int) -> int:
        """How many right-hand sides the cap lets a shared space serve. Too few cost more than an aid saves."""
        limit = self.budget - self._spare() // 5
        size = most
        while size > 1 and least_of(self._needs(size, _BLOCK, self._capacity())) > limit:
            size //= 2
        if size >= min(FEW_COLUMNS, most) or self.aid is None:
            return size
        self._drop_aid()
        return self.room_for_waves(most)

    def _capacity(self) -> int:
        """The vectors in a shared space. Its triangle of coefficients takes a quarter of what is spare, at most."""
        longest = workspace.cycle_length(self.model.size, None, _BLOCK)
        return min(longest, max(math.isqrt(self._spare() // 32), _LEAST_CAPACITY))

    def _spare(self) -> int:
        return max(self.budget - least_of(self._needs(1, "gmres")), 0)

    def batch_size(self, options: dict[str, Any]) -> int:
        """How many columns the cap lets a solve with these options take at once."""
        size = _BATCH
        while size > 1 and least_of(self._needs(size, options.get("method", _BLOCK))) > 0.8 * self.budget:
            size //= 2
        return size

    def share_cap(self, columns: int, method: str, restart: int | None = None) -> int:
        """Give the product and the factor their shares of the cap, and return the Krylov method's."""
        needs = self._needs(columns, method, restart)
        shares = share_out(self.budget, needs, f"solving for {self.model.size:,} unknowns")
        self.A.limit(shares["product"])
        residence_of(self.P).limit(shares["factor"] - overhead_of(self.shelf.path))
        if self.coarse is not None:
            self.coarse.limit(shares["aid"] - self.coarse.need(columns).least)
        release_freed()
        return shares["Krylov method"]

    def let_go(self) -> None:
        """Keep as little as may be, here and on the workers, until the cap is shared out again."""
        self.A.limit(self.A.least_memory)
        residence_of(self.P).limit(residence_of(self.P).need().least)
        if self.coarse is not None:
            self.coarse.limit(0)
        release_freed()

    def _needs(self, columns: int, method: str, restart: int | None = None) -> dict[str, Need]:
        need = residence_of(self.P).need(columns)
        needs = needs_of(self.A, need._replace(held=need.held + overhead_of(self.shelf.path)), columns, method, restart)
        if aid := self.start or self.coarse:
            needs["aid"] = aid.need(columns)
        return needs


def checked_rtol(rtol: float) -> float:
    if arguments.tolerance(rtol, "rtol") >= 1:
        raise InputError(f"rtol must be under 1, such as 1e-3, not {rtol!r}: no current at all would meet that.")
    return rtol


def take_solve_options(options: dict[str, Any], rtol: float) -> dict[str, Any]:
    """Take a solve's options out of these, and leave the system's."""
    taken = {name: options.pop(name) for name in ("method", "maxiter") if name in options}
    return taken | {"rtol": checked_rtol(rtol)}


def most_steps_of(options: dict[str, Any]) -> int:
    maxiter: int | None = options.get("maxiter")
    return DEFAULT_MAXITER if maxiter is None else maxiter


def name_of(kind: str, contents: Any) -> str:
    """The name on a shelf of a result that depends on these contents."""
    data = np.ascontiguousarray(contents).data if isinstance(contents, np.ndarray) else repr(contents).encode()
    return f"{kind}-{xxhash.xxh3_64_hexdigest(data)}"
