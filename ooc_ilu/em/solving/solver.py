"""From an equation to its solutions under one cap: near field, factorization and solves, each resumable."""

import logging
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import xxhash
from numpy.typing import ArrayLike

import ooc_ilu
from ooc_ilu.apply.preconditioner import Preconditioner, need_of
from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.arguments import angles_in_radians
from ooc_ilu.em.equations.equation import Equation, checked_equation
from ooc_ilu.em.fields import waves
from ooc_ilu.em.fields.waves import Polarization
from ooc_ilu.em.products.aim.product import Aim
from ooc_ilu.em.products.fast import DIGITS, FastProduct
from ooc_ilu.em.products.multipole import Multipole
from ooc_ilu.em.solving import settling
from ooc_ilu.errors import InputError
from ooc_ilu.krylov import SolveResult, arguments, workspace
from ooc_ilu.krylov.driver import DEFAULT_MAXITER
from ooc_ilu.krylov.result import summary
from ooc_ilu.planner.budget import Budget
from ooc_ilu.planner.options import Request
from ooc_ilu.runtime import cluster
from ooc_ilu.runtime.disk import Place
from ooc_ilu.runtime.memory import MB, Size, budget_of, release_freed, require
from ooc_ilu.runtime.needs import Need, least_of, share_out
from ooc_ilu.runtime.progress import meter
from ooc_ilu.store.folder import StorePath, overhead_of
from ooc_ilu.store.shelf import Shelf

log = logging.getLogger("ooc_ilu")

Product: TypeAlias = Literal["auto", "multipole", "aim"]

RTOL = 1e-3
FEW_COLUMNS = 4  # are solved one by one
_FLOORS = {"complex64": 3e-6, "complex128": 1e-11}  # of the residual, by the precision of the product
_BLOCK, _BATCH = "block-gmres", 64  # angles: they share their sweeps, and a kill loses no more
_FACTOR_BYTES = 70  # for each unknown: about the least with which a factor is applied


class Solver:
    """An equation's fast product `A`, and the factor `P` of its near field, both kept in the folder `store`.

    The `product` is AIM on a substrate, and else the multipole one. The same call again goes on where it stopped.
    Further keywords are those of `ooc_ilu.factor`.
    """

    _steps = 0  # the most that any solve has taken

    def __init__(
        self,
        equation: Equation,
        store: StorePath,
        *,
        memory: Size | None = None,
        digits: int = DIGITS,
        product: Product = "auto",
        threads: int | None = None,
        progress: bool = False,
        overwrite: bool = False,
        client: cluster.Client | None = None,
        **factor_options: Any,
    ) -> None:
        checked_equation(equation)._scale.require_sense()
        self.equation, self._budget, self._progress = equation, budget_of(memory), progress
        self._shelf = Shelf(store, "solutions", job_of(equation, digits, product))
        self.A = product_of(equation, self._shelf.path, product, digits, self._budget, threads, self._shelf.version > 1)
        self._least = least_memory(equation, self.A, factor_options)
        require(self._least, self._budget, self.A.description)
        self._options = factor_options | {"threads": threads, "client": client, "progress": progress}
        with self._shelf.claim(overwrite):
            self._assemble(overwrite)
        self._share(1, "gmres")

    def _assemble(self, overwrite: bool) -> None:
        self.A.assemble(self._progress, overwrite, self._options["client"])
        self.P = self._factored(self._shelf.path / "factor", self.A.held_bytes, overwrite)

    def _factored(self, store: Place, held: int, overwrite: bool) -> Preconditioner:
        options: dict[str, Any] = self._options | {"memory": self._budget - held, "overwrite": overwrite}
        return ooc_ilu.factor(self.A.near_field, str(store), coords=self.equation.coords, **options)

    def __repr__(self) -> str:
        return f"<Solver of {self.equation!r} at {self._shelf.path}>"

    def solve(self, b: ArrayLike, *, rtol: float = RTOL, **options: Any) -> SolveResult:
        """`ooc_ilu.solve(A, b, M=P, ...)` within the cap. Several columns share their sweeps.

        Where a residual of `rtol` does not make the far field that accurate, it goes on until the far field settles.
        One column is checkpointed in the store as it goes, and its solution is kept there for the next call.
        """
        b = arguments.finite_vectors(b, "b")
        if b.ndim == 2:
            return self._checked(self._settled(b, self._solve(b, rtol=rtol, **options), rtol, options))
        return self._checked(self._kept_solution(b, rtol, options))

    def _solve_each(self, B: Array, *, rtol: float, **options: Any) -> SolveResult:
        """The columns one by one, or many in batches. Each is kept."""
        if B.shape[1] <= FEW_COLUMNS:
            columns = [self.solve(b, rtol=rtol, **options) for b in np.ascontiguousarray(B.T)]
        else:
            batches = np.array_split(B, -(-B.shape[1] // self._batch_size(options)), axis=1)
            columns = [own for b in batches for own in self._checked(self._kept_solution(b, rtol, options)).columns]
        return summary(np.column_stack([column.x for column in columns]), columns)

    def _checked(self, result: SolveResult) -> SolveResult:
        self._steps = max(self._steps, result.iterations)
        if self.equation._alpha == 0 and result.converged:  # at a resonance, even the MFIE's far field is wrong
            self.equation._warn_of_resonance(result.x.reshape(len(result.x), -1)[:, -1])
        return result

    def _kept_solution(self, b: Array, rtol: float, options: dict[str, Any]) -> SolveResult:
        name, options = name_of("current", b), dict(options)
        with self._shelf.claim():
            earlier, is_kept = None, "x0" not in options
            if is_kept and (found := self._shelf.load(name)):
                earlier, options["x0"] = found[0], found[1].reshape(b.shape)
            if b.ndim == 1 and options.get("method", "gmres") in ("gmres", "fgmres"):
                options.setdefault("checkpoint", str(self._shelf.path / "checkpoint"))

            def keep(result: SolveResult, note: float | None = None) -> None:
                if result.iterations:
                    self._shelf.replace(name, [result.x], result.x.dtype, note)

            keep(first := self._solve(b, rtol=rtol, **options))
            if earlier and (earlier.note or np.inf) <= rtol:  # the rtol to which it had settled
                return first
            result = self._settled(b, first, rtol, options, keep)
            if result is not first and result.converged:
                keep(result, float(rtol))
        return result

    def monostatic_rcs(
        self, theta: ArrayLike, phi: ArrayLike, polarization: Polarization = "V", *, rtol: float = RTOL, **options: Any
    ) -> Reals:
        """The RCS in m² back towards each direction (theta, phi) in degrees, which broadcast.

        The angles are solved in batches, and each finished batch is kept in the store. An angle whose solve fails gets
        NaN and a warning. Further keywords are those of `ooc_ilu.solve`.
        """
        component, angles = waves.component(polarization), np.degrees(angles_in_radians(theta, phi))
        with self._shelf.claim():
            known = self._kept("rcs")  # as the first release kept them; of a small body, they had not settled
        terms = (polarization, rtol, "settled") if settling.is_small(self.equation) else (polarization, rtol)
        flat = angles.reshape(2, -1)
        rcs = np.array([known.get(name_of("rcs", (*pair, *terms)), [np.nan])[0] for pair in flat.T.tolist()])
        echoes = self._backscatter(flat[0, np.isnan(rcs)], flat[1, np.isnan(rcs)], polarization, rtol=rtol, **options)
        rcs[np.isnan(rcs)] = 4 * np.pi * abs(echoes[:, component]) ** 2
        return rcs.reshape(angles.shape[1:])

    def _backscatter(
        self, theta: Reals, phi: Reals, polarization: Polarization, *, rtol: float, **options: Any
    ) -> Array:
        """The far field (angles…, θ̂ or φ̂) back towards each direction."""
        θ, φ = theta.ravel(), phi.ravel()
        self.equation._require_possible(θ, φ, np.empty((0, 3)))
        names = [name_of("echo", (*pair, polarization, rtol)) for pair in zip(θ.tolist(), φ.tolist(), strict=True)]
        with self._shelf.claim():
            known = self._kept("echo")
            echoes = np.array([known.get(name, [np.nan, np.nan]) for name in names], complex).reshape(-1, 2)
            todo = np.flatnonzero(np.isnan(echoes[:, 0]))
            with meter(self._progress, "angles", len(names), "angles", len(names) - len(todo)) as advance:
                for batch in np.array_split(todo, -(-len(todo) // self._batch_size(options))) if len(todo) else []:
                    echoes[batch] = self._echoes(θ[batch], φ[batch], polarization, rtol, options)
                    if len(solved := batch[~np.isnan(echoes[batch, 0])]):
                        own = [names[i] for i in solved]
                        self._shelf.replace(name_of("echo", own), [echoes[solved]], echoes.dtype, own)
                    log.info("%d of %d angles are on disk", np.isfinite(echoes[:, 0]).sum(), len(names))
                    advance(len(batch))
        return echoes.reshape(*theta.shape, 2)

    def _echoes(
        self, theta: Reals, phi: Reals, polarization: Polarization, rtol: float, options: dict[str, Any]
    ) -> Array:
        result = self._solve_batch(self.equation.plane_wave(theta, phi, polarization), rtol, options)
        if not result.converged:
            where = f"from (theta, phi) = ({theta[0]:g}, {phi[0]:g}) to ({theta[-1]:g}, {phi[-1]:g})"
            warnings.warn(f"Of the angles {where}, {result.reason}.", RuntimeWarning, stacklevel=4)
        return np.array(
            [
                self.equation.far_field(column.x, θ, φ) if column.converged else [np.nan, np.nan]
                for column, θ, φ in zip(result.columns, theta, phi, strict=True)
            ]
        )

    def _solve_batch(self, B: Array, rtol: float, options: dict[str, Any]) -> SolveResult:
        return self.solve(B, rtol=rtol, progress=False, **options)

    def _batch_size(self, options: dict[str, Any]) -> int:
        size = _BATCH
        while size > 1 and least_of(self._needs(size, options.get("method", _BLOCK))) > 0.8 * self._budget:
            size //= 2
        return size

    def _kept(self, kind: str) -> dict[str, Array]:
        """By the name of each angle, so that batches of another size or range count too."""
        items = filter(None, map(self._shelf.load, self._shelf.names(f"{kind}-")))
        return {
            name: own
            for item, values in items
            for name, own in zip(item.note, values.reshape(len(item.note), -1), strict=True)
        }

    def _settled(
        self,
        b: Array,
        result: SolveResult,
        rtol: float,
        options: dict[str, Any],
        keep: Callable[[SolveResult], object] = id,
    ) -> SolveResult:
        def go_on(earlier: SolveResult, goal: float) -> SolveResult:
            left = max((options.get("maxiter") or DEFAULT_MAXITER) - earlier.iterations, 0)
            keep(further := self._solve(b, **options | {"x0": earlier.x, "rtol": goal, "atol": 0, "maxiter": left}))
            return further

        return settling.settled(self.equation, b, result, rtol, _FLOORS[self.A.near_field.dtype.name], go_on)

    def _solve(self, b: Array, **options: Any) -> SolveResult:
        columns = b.size // len(b)
        method = _BLOCK if columns > 1 else "gmres"
        local = self._shelf.path if isinstance(self._shelf.path, Path) else None
        options = {"method": method, "progress": self._progress, "scratch": local, **options}
        room = self._share(columns, options["method"])
        result = ooc_ilu.solve(self.A, b, self.P, memory=room, **options)
        release_freed()
        return result

    def _needs(self, columns: int, method: str) -> dict[str, Need]:
        need = need_of(self.P._factor, columns)
        return _needs(self.A, need._replace(held=need.held + overhead_of(self._shelf.path)), columns, method)

    def _share(self, columns: int, method: str) -> int:
        """Give the product and the factor their shares of the cap, and return the Krylov method's."""
        shares = share_out(self._budget, self._needs(columns, method), f"solving for {self.equation.size:,} unknowns")
        self.A.limit(shares["product"])
        self.P._limit(shares["factor"] - overhead_of(self._shelf.path))
        release_freed()
        return shares["Krylov method"]


def job_of(equation: Equation, digits: int, product: Product) -> dict[str, Any]:
    """All that a solver's store depends on."""
    if product not in get_args(Product):
        raise InputError(f"product must be one of {', '.join(get_args(Product))}, not {product!r}.")
    return equation._kernel().job | {"digits": digits} | ({"product": "aim"} if _is_aim(equation, product) else {})


def product_of(
    equation: Equation,
    folder: Place,
    product: Product = "auto",
    digits: int = DIGITS,
    budget: int = 0,
    threads: int | None = None,
    may_halve: bool = True,
) -> FastProduct:
    """Laid out, but not yet assembled."""
    store = str(folder / "near-field")
    if _is_aim(equation, product):
        return Aim(equation._kernel(), equation._medium, store + "s", digits, budget, threads)
    equation._require_free_space("The multipole product")
    return Multipole(equation._kernel(), store, digits, budget, threads, may_halve=may_halve)


def least_memory(equation: Equation, A: FastProduct, factor_options: dict[str, Any]) -> int:
    """To assemble, to factor and to solve, one after another."""
    n, options = equation.size, Request(equation.coords, **factor_options).checked(equation.size)
    to_factor = A.held_bytes + Budget.of(0, A.near_field, options).least(options)
    to_solve = least_of(_needs(A, Need(_FACTOR_BYTES * n + 8 * MB, 24 * n), 1, "gmres"))
    return max(A.assembly_bytes, to_factor, to_solve) + A.near_field.overhead


def solve_options(options: dict[str, Any]) -> dict[str, Any]:
    """Take out those that are a solve's, and leave the solver's."""
    return {name: options.pop(name) for name in ("method", "maxiter") if name in options}


def _is_aim(equation: Equation, product: Product) -> bool:
    return product == "aim" or (product == "auto" and not equation._is_in_free_space)


def _needs(A: FastProduct, factor: Need, columns: int, method: str) -> dict[str, Need]:
    """The Krylov basis is read most often, so it has the first claim, unless columns share sweeps."""
    krylov = workspace.need(n := A.shape[0], np.complex128, columns, method=method, checkpoints=True)
    return {
        "product": A.need(columns)._replace(weight=2),
        "factor": factor,
        "Krylov method": krylov._replace(useful=32 * n * 200 * columns, weight=3 if columns == 1 else 1.5),
        "right-hand sides and earlier iterates": Need(48 * n * columns),
    }


def name_of(kind: str, contents: Any) -> str:
    data = np.ascontiguousarray(contents).data if isinstance(contents, np.ndarray) else repr(contents).encode()
    return f"{kind}-{xxhash.xxh3_64_hexdigest(data)}"
