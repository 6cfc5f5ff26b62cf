"""From an equation to its solutions under one cap: near field, factorization and solves, each resumable."""

import logging
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from numpy.typing import ArrayLike

import ooc_ilu
from ooc_ilu.apply.preconditioner import need_of
from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.arguments import angles_in_radians
from ooc_ilu.em.equations.equation import Equation
from ooc_ilu.em.fields import waves
from ooc_ilu.em.fields.waves import Polarization
from ooc_ilu.em.products.multipole import DIGITS, Multipole
from ooc_ilu.em.solving import settling
from ooc_ilu.errors import InputError
from ooc_ilu.krylov import SolveResult, arguments, workspace
from ooc_ilu.krylov.driver import DEFAULT_MAXITER
from ooc_ilu.planner.budget import Budget
from ooc_ilu.planner.options import Request
from ooc_ilu.runtime import cluster
from ooc_ilu.runtime.memory import MB, Size, budget_of, release_freed, require
from ooc_ilu.runtime.needs import Need, least_of, share_out
from ooc_ilu.runtime.progress import meter
from ooc_ilu.store.folder import Factor, StorePath, overhead_of
from ooc_ilu.store.shelf import Shelf

log = logging.getLogger("ooc_ilu")

RTOL = 1e-3
_FLOORS = {"complex64": 3e-6, "complex128": 1e-11}  # of the residual, by the precision of the product
_BLOCK, _BATCH = "block-gmres", 64  # angles: they share their sweeps, and a kill loses no more
_FACTOR_BYTES = 70  # for each unknown: about the least with which a factor is applied


class Solver:
    """An equation's multipole product `A`, and the factor `P` of its near field, both kept in the folder `store`.

    The same call again goes on where it stopped. Further keywords are those of `ooc_ilu.factor`.
    """

    def __init__(
        self,
        equation: Equation,
        store: StorePath,
        *,
        memory: Size | None = None,
        digits: int = DIGITS,
        threads: int | None = None,
        progress: bool = False,
        overwrite: bool = False,
        client: cluster.Client | None = None,
        **factor_options: Any,
    ) -> None:
        if not isinstance(equation, Equation):
            raise InputError(f"equation must be an Efie, an Mfie or a Cfie, not {equation!r}.")
        equation._scale.require_sense()
        self.equation, self._budget, self._progress = equation, budget_of(memory), progress
        n, kernel = equation.size, equation._kernel()
        self._shelf = Shelf(store, "solutions", kernel.job | {"digits": digits})
        may_halve = self._shelf.version > 1
        self.A = Multipole(kernel, str(self._shelf.path / "near-field"), digits, self._budget, threads, may_halve)
        self._factor: Factor | None = None
        options = Request(equation.coords, **factor_options).checked(n)
        to_factor = (
            self.A.held_bytes + overhead_of(self._shelf.path) + Budget.of(0, self.A.near_field, options).least(options)
        )
        require(
            max(least_of(self._needs(1, "gmres")), to_factor, self.A.assembly_bytes), self._budget, self.A.description
        )
        with self._shelf.claim(overwrite):
            self.A.assemble(progress, overwrite, client)
            near, room = self.A.near_field, self._budget - self.A.held_bytes
            factor_options |= {
                "threads": threads,
                "client": client,
                "memory": room,
                "progress": progress,
                "overwrite": overwrite,
            }
            self.P = ooc_ilu.factor(near, str(self._shelf.path / "factor"), coords=equation.coords, **factor_options)
        self._factor = self.P._factor
        self._share(1, "gmres")

    def __repr__(self) -> str:
        return f"<Solver of {self.equation!r} at {self._shelf.path}>"

    def solve(self, b: ArrayLike, *, rtol: float = RTOL, **options: Any) -> SolveResult:
        """`ooc_ilu.solve(A, b, M=P, ...)` within the cap. Several columns share their sweeps.

        Where a residual of `rtol` does not make the far field that accurate, it goes on until the far field settles.
        One column is checkpointed in the store as it goes, and its solution is kept there for the next call.
        """
        b = arguments.finite_vectors(b, "b")
        if b.ndim == 2:
            result = self._settled(b, self._solve(b, rtol=rtol, **options), rtol, options)
        else:
            result = self._kept_solution(b, rtol, options)
        if self.equation._alpha == 0 and result.converged:  # at a resonance, even the MFIE's far field is wrong
            self.equation._warn_of_resonance(result.x.reshape(len(b), -1)[:, -1])
        return result

    def _kept_solution(self, b: Array, rtol: float, options: dict[str, Any]) -> SolveResult:
        name = _name("current", b)
        with self._shelf.claim():
            earlier, is_kept = None, "x0" not in options
            if is_kept and (found := self._shelf.load(name)):
                earlier, options["x0"] = found
            if options.get("method", "gmres") in ("gmres", "fgmres"):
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
        waves.component(polarization)
        angles = np.degrees(angles_in_radians(theta, phi))
        flat, size = angles.reshape(2, -1), _BATCH
        while size > 1 and least_of(self._needs(size, options.get("method", _BLOCK))) > 0.8 * self._budget:
            size //= 2
        # What the first release kept of a small body had not settled, so it goes by other names.
        terms = (polarization, rtol, "settled") if settling.is_small(self.equation) else (polarization, rtol)
        names = [_name("rcs", (*pair, *terms)) for pair in flat.T.tolist()]
        with self._shelf.claim():
            known = self._kept_rcs()
            rcs = np.array([known.get(name, np.nan) for name in names])
            todo = np.flatnonzero(np.isnan(rcs))
            with meter(self._progress, "angles", len(rcs), "angles", len(rcs) - len(todo)) as advance:
                for batch in np.array_split(todo, -(-len(todo) // size)) if len(todo) else []:
                    rcs[batch] = self._backscatter(flat[0, batch], flat[1, batch], polarization, rtol, **options)
                    if solved := [names[i] for i in batch if not np.isnan(rcs[i])]:
                        self._shelf.replace(
                            _name("rcs", solved), [rcs[batch][~np.isnan(rcs[batch])]], rcs.dtype, solved
                        )
                    log.info("%d of %d angles are on disk", np.isfinite(rcs).sum(), len(rcs))
                    advance(len(batch))
        return rcs.reshape(angles.shape[1:])

    def _backscatter(
        self, theta: Reals, phi: Reals, polarization: Polarization, rtol: float, **options: Any
    ) -> list[float]:
        b = self.equation.plane_wave(theta, phi, polarization)
        result = self.solve(b, rtol=rtol, progress=False, **options)
        if not result.converged:
            where = f"from (theta, phi) = ({theta[0]:g}, {phi[0]:g}) to ({theta[-1]:g}, {phi[-1]:g})"
            warnings.warn(f"Of the angles {where}, {result.reason}.", RuntimeWarning, stacklevel=3)
        return [
            float(self.equation.rcs(column.x, θ, φ, polarization)) if column.converged else np.nan
            for column, θ, φ in zip(result.columns, theta, phi, strict=True)
        ]

    def _kept_rcs(self) -> dict[str, float]:
        """By the name of each angle, so that batches of another size or range count too."""
        items = filter(None, map(self._shelf.load, self._shelf.names("rcs-")))
        return {name: value for item, values in items for name, value in zip(item.note, values, strict=True)}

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
        """The Krylov basis is read most often, so it has the first claim, unless columns share sweeps."""
        n, overhead = self.equation.size, overhead_of(self._shelf.path)
        factor = need_of(self._factor, columns) if self._factor else Need(_FACTOR_BYTES * n + 8 * MB, 24 * n)
        krylov = workspace.need(n, np.complex128, columns, method=method, checkpoints=True)
        return {
            "product": self.A.need(columns)._replace(weight=2),
            "factor": factor._replace(held=factor.held + overhead),
            "Krylov method": krylov._replace(useful=32 * n * 200 * columns, weight=3 if columns == 1 else 1.5),
            "right-hand sides and first guess": Need(16 * n * (columns + 1)),
        }

    def _share(self, columns: int, method: str) -> int:
        """Give the product and the factor their shares of the cap, and return the Krylov method's."""
        shares = share_out(self._budget, self._needs(columns, method), f"solving for {self.equation.size:,} unknowns")
        self.A.limit(shares["product"])
        self.P._limit(shares["factor"] - overhead_of(self._shelf.path))
        release_freed()
        return shares["Krylov method"]


def _name(kind: str, contents: Any) -> str:
    data = np.ascontiguousarray(contents).data if isinstance(contents, np.ndarray) else repr(contents).encode()
    return f"{kind}-{xxhash.xxh3_64_hexdigest(data)}"
