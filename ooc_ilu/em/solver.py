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
from ooc_ilu import cluster
from ooc_ilu.apply.preconditioner import least_memory as least_for_factor
from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em import settling, waves
from ooc_ilu.em.checks import angles_in_radians
from ooc_ilu.em.equation import Equation
from ooc_ilu.em.multipole import DIGITS, Multipole
from ooc_ilu.em.waves import Polarization
from ooc_ilu.errors import InputError
from ooc_ilu.krylov import SolveResult, arguments, workspace
from ooc_ilu.krylov.driver import DEFAULT_MAXITER
from ooc_ilu.memory import MB, Size, budget_of, release_freed, require
from ooc_ilu.progress import meter
from ooc_ilu.store.folder import Store, StorePath
from ooc_ilu.store.shelf import Shelf

log = logging.getLogger("ooc_ilu")

RTOL = 1e-3
_FLOORS = {"complex64": 3e-6, "complex128": 1e-11}  # of the residual, by the precision of the product
_BLOCK, _BATCH = "block-gmres", 64  # angles: they share their sweeps, and a kill loses no more
_FACTOR_BYTES = 170  # for each unknown: about the least with which a factor is applied
_LEAST_SWEEP = 16  # columns, for which the factor and the product should have room if there are several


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
        self._opening: dict[str, Any] = {"threads": threads, "client": client}
        n, kernel = equation.size, equation._kernel()
        self._shelf = Shelf(store, "solutions", kernel.job | {"digits": digits})
        beside = _FACTOR_BYTES * n + 24 * MB + self._least_to_solve(1, "gmres")
        self.A = Multipole(kernel, str(self._shelf.path / "near-field"), digits, self._budget, threads, beside)
        with self._shelf.claim(overwrite):
            self.A.assemble(progress, overwrite, client)
            near, room = self.A.near_field, self._budget - self.A.held_bytes
            folder = Store(self._shelf.path / "factor")
            loaded = near.nbytes + 4 * near.entries
            if loaded < room / 3 and not (client or folder.exists()):  # no sorting on disk
                near, room = near.rows(np.arange(n)), room - loaded
            factor_options |= self._opening | {"memory": room, "progress": progress, "overwrite": overwrite}
            self.P = ooc_ilu.factor(near, str(folder.path), coords=equation.coords, **factor_options)
        del near
        self._least_for_factor, self._for_factor = least_for_factor(folder.read_factor(room)) + folder.overhead, -1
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
            earlier, is_kept = self._shelf.get(name), "x0" not in options
            if earlier and is_kept:
                options["x0"] = earlier.read()
            if options.get("method", "gmres") in ("gmres", "fgmres"):
                options.setdefault("checkpoint", str(self._shelf.path / "checkpoint"))

            def keep(result: SolveResult, note: float | None = None) -> None:
                if result.iterations:
                    self._shelf.replace(name, [result.x], result.x.dtype, note)

            keep(first := self._solve(b, rtol=rtol, **options))
            if is_kept and earlier and (earlier.note or np.inf) <= rtol:  # the rtol to which it had settled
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
        while size > 1 and self._spare(size, options.get("method", _BLOCK)) < self._budget / 5:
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
        items = (self._shelf.get(name) for name in self._shelf.names("rcs-"))
        return {name: value for item in items if item for name, value in zip(item.note, item.read(), strict=True)}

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

    def _least_to_solve(self, columns: int, method: str) -> int:
        """With the right-hand sides, and a checkpoint's vectors."""
        n = self.equation.size
        return workspace.least_memory(n, np.complex128, columns, method=method) + 16 * n * (columns + 4)

    def _spare(self, columns: int, method: str) -> int:
        least = self.A.least_memory + self._least_for_factor + self._least_to_solve(columns, method)
        return self._budget - least - 24 * self.equation.size

    def _share(self, columns: int, method: str) -> int:
        """Give the product and the factor their shares of the cap, and return the Krylov method's.

        Its basis is read most often and is cheap to keep, so it comes first, unless columns are to share sweeps.
        """
        n, spare = self.equation.size, self._spare(columns, method)
        require(self._budget - spare, self._budget, f"solving for {n:,} unknowns")
        wanted = self.A.useful_memory(columns) - self.A.least_memory
        wanted_by_factor = sum(self.P.info.level_bytes) + 64 * n * min(columns, _LEAST_SWEEP)
        for_operators = spare - min(spare // (2 if columns == 1 else 3), 32 * n * 200 * columns)
        for_factor = min(wanted_by_factor + 32 * MB, max(for_operators // 3, for_operators - wanted))
        for_product = min(wanted, for_operators - for_factor)
        self.A.limit(self.A.least_memory + for_product)
        if for_factor != self._for_factor:
            self._for_factor = for_factor
            self.P = ooc_ilu.open(self.P.info.path, memory=self._least_for_factor + for_factor, **self._opening)
        release_freed()
        return self._least_to_solve(columns, method) - 16 * n * columns + spare - for_factor - for_product


def _name(kind: str, contents: Any) -> str:
    data = np.ascontiguousarray(contents).data if isinstance(contents, np.ndarray) else repr(contents).encode()
    return f"{kind}-{xxhash.xxh3_64_hexdigest(data)}"
