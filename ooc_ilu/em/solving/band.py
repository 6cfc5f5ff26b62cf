"""One job at many frequencies. Each result is committed, and the near field and the currents that led to it then go."""

import logging
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from ooc_ilu.apply.preconditioner import Preconditioner, need_of
from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.arguments import array_of
from ooc_ilu.em.equations.equation import Equation, checked_equation
from ooc_ilu.em.products.fast import DIGITS
from ooc_ilu.em.solving.settling import joined
from ooc_ilu.em.solving.solver import FEW_COLUMNS, Solver, job_of, least_memory, name_of, product_of
from ooc_ilu.errors import InputError
from ooc_ilu.krylov import SolveResult
from ooc_ilu.krylov.result import summary
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.memory import Size, budget_of, release_freed, require, setting_aside
from ooc_ilu.runtime.progress import meter
from ooc_ilu.store.folder import StorePath
from ooc_ilu.store.shelf import Shelf
from ooc_ilu.store.zarr_format import METADATA

log = logging.getLogger("ooc_ilu")

_REMEMBERED = 6  # frequencies whose solutions make the next guess
_WIDEST, _SLOWER = 1.15, 1.5  # a factor serves while the frequency and the steps for each digit change by less
_WORTH_KEEPING = 100_000  # unknowns, from which a frequency's own steps are checkpointed


class Outcome(NamedTuple):
    values: Array
    iterations: int
    failure: str  # why it has not converged, if so


Work = Callable[[Solver], Outcome]


def frequencies_of(equation: Equation, frequencies: ArrayLike | None) -> Reals:
    if frequencies is None:
        return np.array([checked_equation(equation).frequency])
    hertz = np.atleast_1d(array_of("frequencies", frequencies, "iuf", "numbers in hertz")).astype(float)
    if hertz.ndim != 1 or not len(hertz) or not (np.isfinite(hertz) & (hertz > 0)).all():
        raise InputError("frequencies must be a flat list of positive numbers, in hertz.")
    return hertz


def over_band(
    equation: Equation,
    frequencies: ArrayLike | None,
    store: StorePath,
    terms: object,
    work: Work,
    held: int = 0,
    *,
    memory: Size | None = None,
    progress: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> list[Outcome]:
    """`terms` is all that the work's result depends on beside the equation, and `held` the memory that it takes.

    With no frequencies it is done at the equation's own, and the store is that of a `Solver`.
    """
    hertz = frequencies_of(equation, frequencies)
    with setting_aside(held, budget_of(memory)) as budget:
        if frequencies is None:
            return [work(Solver(equation, store, memory=budget, progress=progress, overwrite=overwrite, **options))]
        checked_equation(equation).at(hertz.max())._scale.require_sense()
        job = job_of(equation, options.get("digits", DIGITS), options.get("product", "auto"))
        shelf = Shelf(store, "sweep", {key: value for key, value in job.items() if key != "wavelength"})
        names = [name_of("result", (float(own), terms)) for own in hertz]
        past = _Past(shelf.path, budget, _spare(equation, hertz, shelf.path, budget, options))
        is_ours = shelf.is_begun()
        with shelf.claim(overwrite):
            for name in ("in-hand", "factor", *shelf.names("result-")):
                if not (is_ours and (shelf.path / name / METADATA).exists()):
                    _discard(shelf.path / name)
            done = {name: Outcome(found[1], found[0].note, "") for name in names if (found := shelf.load(name))}
            with meter(progress, "frequencies", len(set(names)), "frequencies", len(done)) as advance:
                for index in np.argsort(hertz, kind="stable"):
                    if (name := names[index]) in done:
                        continue
                    tuned = equation._retuned(speed_of_light / hertz[index])
                    done[name] = outcome = work(_Continuing(tuned, past, progress=progress, **options))
                    if not outcome.failure:
                        shelf.replace(name, [outcome.values], np.dtype(complex), outcome.iterations)
                    _discard(shelf.path / "in-hand")
                    log.info("%d of %d frequencies are done", len(done), len(hertz))
                    release_freed()
                    advance(1)
            for name in ("in-hand", "factor"):
                _discard(shelf.path / name)
    return [done[name] for name in names]


def warn_of_failures(frequencies: Reals, outcomes: list[Outcome]) -> str:
    failed = [(hertz, outcome.failure) for hertz, outcome in zip(frequencies, outcomes, strict=True) if outcome.failure]
    if not failed:
        return ""
    failure = f"at {failed[0][0]:g} Hz{f' and {len(failed) - 1} more' * (len(failed) > 1)}, {failed[0][1]}"
    warnings.warn(f"Not converged, and so NaN: {failure}.", RuntimeWarning, stacklevel=3)
    return failure


def _discard(store: disk.Place) -> None:
    """Its record goes first, so that the next run knows what a kill has left of it."""
    if store.is_dir():
        disk.remove(store / METADATA)
    disk.remove(store)


def _spare(equation: Equation, frequencies: Reals, folder: disk.Place, budget: int, options: dict[str, Any]) -> int:
    """What the neediest frequency leaves of the budget. A refusal comes now, and not halfway."""
    of_product = {name: options[name] for name in ("product", "digits", "threads") if name in options}
    of_factor = {name: value for name, value in options.items() if name not in (*of_product, "client")}
    tuned = (equation._retuned(speed_of_light / own) for own in frequencies)
    least = max(least_memory(own, product_of(own, folder / "in-hand", **of_product), of_factor) for own in tuned)
    require(least, budget, f"a sweep with {equation.size:,} unknowns")
    return budget - least


class _Past:
    """What one frequency hands on to the next."""

    def __init__(self, folder: disk.Place, budget: int, spare: int) -> None:
        self.folder, self.budget, self.spare = folder, budget, spare
        self.P: Preconditioner | None = None
        self.wavelength, self.pace = 0.0, 0.0  # at which the factor was made, and its steps for each digit then
        self.solutions: dict[int, list[tuple[Array, Array]]] = {}  # b and x, by the order in which they are asked for


class _Continuing(Solver):
    def __init__(self, equation: Equation, past: _Past, **options: Any) -> None:
        self._past, self._count = past, 0  # of the columns that were solved one by one
        each = 64 * FEW_COLUMNS * equation.size  # b and x, and what a guess makes of them
        self._remembered = min(_REMEMBERED, past.spare // (2 * each))
        held = each * self._remembered
        with setting_aside(held, past.budget) as budget:
            super().__init__(equation, str(past.folder / "in-hand"), memory=budget, overwrite=True, **options)

    def _assemble(self, overwrite: bool) -> None:
        past, beside = self._past, self.A.need().held + 128 * self.equation.size
        if past.P is not None:
            past.P._limit(least := need_of(past.P._factor).least)
            # An old factor may have to give way to a new one in the middle of a solve.
            if past.wavelength > _WIDEST * self.equation.wavelength or self._least + beside + least > self._budget:
                past.P = None
        release_freed()
        self.A.assemble(self._progress, overwrite, self._options["client"])
        self.P = past.P if past.P is not None else self._new_factor(self.A.held_bytes)

    def _new_factor(self, held: int) -> Preconditioner:
        self._past.P = self._factored(self._past.folder / "factor", held, overwrite=True)
        self._past.wavelength, self._past.pace = self.equation.wavelength, 0.0
        return self._past.P

    def _solve_batch(self, B: Array, rtol: float, options: dict[str, Any]) -> SolveResult:
        if B.shape[1] > FEW_COLUMNS:
            return super()._solve_batch(B, rtol, options)
        return self._solve_each(B, rtol=rtol, progress=False, **options)

    def _solve_each(self, B: Array, *, rtol: float, **options: Any) -> SolveResult:
        if B.shape[1] > FEW_COLUMNS:
            return super()._solve_each(B, rtol=rtol, **options)
        columns = []
        for b in np.ascontiguousarray(B.T):
            earlier, self._count = self._past.solutions.pop(self._count, []), self._count + 1
            x0 = self._guess(b, earlier) if earlier else None
            if len(b) < _WORTH_KEEPING:
                own = self.solve(b[:, None], rtol=rtol, x0=x0 if x0 is None else x0[:, None], **options).columns[0]
            else:
                own = self.solve(b, rtol=rtol, **options | ({} if x0 is None else {"x0": x0}))
            if own.converged and self._count <= FEW_COLUMNS:
                self._past.solutions[self._count - 1] = [(b, own.x), *earlier][: self._remembered]
            columns.append(own)
        return summary(np.column_stack([column.x for column in columns]), columns)

    def _guess(self, b: Array, earlier: list[tuple[Array, Array]]) -> Array:
        """The best combination of the last solutions, each with the phases that b has now."""
        U = np.linalg.qr(np.column_stack([x * np.exp(1j * np.angle(b * c.conj())) for c, x in earlier]))[0]
        self._share(U.shape[1], "gmres")
        guess: Array = U @ np.linalg.lstsq(self.A @ U, b, rcond=None)[0]
        return guess

    def _solve(self, b: Array, **options: Any) -> SolveResult:
        """With an old factor it goes on only for as long as a new one would have needed, and some more."""
        past, most = self._past, options.get("maxiter")
        if past.wavelength != self.equation.wavelength and past.pace:
            allowed = int(2 * past.pace * -np.log10(max(options["rtol"], 1e-16))) + 5
            if most is None or allowed < most:
                first = super()._solve(b, **options | {"maxiter": allowed})
                if first.converged:
                    if first.iterations > 10 and _pace(first) > _SLOWER * past.pace:
                        past.wavelength = np.inf
                    return first
                del self.P
                past.P = None
                self.A.limit(self.A.least_memory)
                self.P = self._new_factor(self.A.need().held + 64 * b.size)
                return joined(first, self._solve(b, **options | {"x0": first.x, "maxiter": most and most - allowed}))
        result = super()._solve(b, **options)
        past.pace = max(past.pace, _pace(result)) if past.wavelength == self.equation.wavelength else past.pace
        return result


def _pace(result: SolveResult) -> float:
    return result.iterations / max(
        float(np.log10(max(result.residuals[0], 1e-300) / max(result.residual, 1e-300))), 0.5
    )
