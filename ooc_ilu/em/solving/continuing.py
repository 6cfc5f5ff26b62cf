"""A system in a sweep, which starts from the factor and the solutions of the frequencies before it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ooc_ilu.apply.preconditioner import Preconditioner, residence_of
from ooc_ilu.arrays import Array
from ooc_ilu.em.equations.model import Incident, Model
from ooc_ilu.em.solving.system import FEW_COLUMNS, System
from ooc_ilu.krylov import SolveResult
from ooc_ilu.krylov.result import joined, summary
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.memory import release_freed, setting_aside

_REMEMBERED = 6  # frequencies whose solutions make the next guess
_WIDEST, _SLOWER = 1.15, 1.5  # a factor serves while the frequency and the steps for each digit change by less
_WORTH_KEEPING = 100_000  # unknowns, from which a frequency's own steps are checkpointed


@dataclass
class Past:
    """What one frequency hands on to the next."""

    folder: disk.Place
    budget: int
    spare: int  # what the neediest frequency leaves of the budget
    P: Preconditioner | None = None
    wavelength: float = 0.0  # at which the factor was made
    pace: float = 0.0  # its steps for each digit then
    # b and x, by the order in which they are asked for
    solutions: dict[int, list[tuple[Array, Array]]] = field(default_factory=dict)


class ContinuingSystem(System):
    def __init__(self, model: Model, past: Past, **options: Any) -> None:
        self._past = past
        self._count = 0  # of the columns that were solved one by one
        each = 64 * FEW_COLUMNS * model.size  # b and x, and what a guess makes of them
        self._remembered = min(_REMEMBERED, past.spare // (2 * each))
        with setting_aside(each * self._remembered, past.budget) as budget:
            super().__init__(model, str(past.folder / "in-hand"), memory=budget, overwrite=True, **options)

    def _check_scale(self) -> None:
        """A sweep's is checked once, at its highest frequency. At its lowest, any body may be tiny."""

    def _assemble(self, overwrite: bool) -> None:
        past = self._past
        if past.P is not None:
            least = residence_of(past.P).need().least
            residence_of(past.P).limit(least)
            # An old factor may have to give way to a new one in the middle of a solve.
            beside = self.A.need().held + self._aid_bytes() + 128 * self.model.size
            if past.wavelength > _WIDEST * self.model.wavelength or self._least + beside + least > self.budget:
                past.P = None
        release_freed()
        self.A.assemble(self.progress, overwrite, client=None)  # a sweep gives its workers whole frequencies
        self.P = past.P if past.P is not None else self._new_factor(self.A.held_bytes)

    def _new_factor(self, held: int) -> Preconditioner:
        past = self._past
        store = past.folder / "factor"
        past.P = self._factored(store, held, overwrite=True, like=str(store) if past.wavelength else None)
        past.wavelength = self.model.wavelength
        past.pace = 0.0
        return past.P

    def solve_batch(self, B: Array, incidents: Sequence[Incident], *, rtol: float, **options: Any) -> SolveResult:
        if B.shape[1] > FEW_COLUMNS:
            return super().solve_batch(B, incidents, rtol=rtol, **options)
        return self.solve_each(B, incidents, rtol=rtol, progress=False, **options)

    def solve_each(self, B: Array, incidents: Sequence[Incident] = (), *, rtol: float, **options: Any) -> SolveResult:
        if B.shape[1] > FEW_COLUMNS:
            return super().solve_each(B, incidents, rtol=rtol, **options)
        columns = [
            self._solve_next(b, incidents[j : j + 1], rtol, dict(options))
            for j, b in enumerate(np.ascontiguousarray(B.T))
        ]
        return summary(np.column_stack([column.x for column in columns]), columns)

    def _solve_next(self, b: Array, incidents: Sequence[Incident], rtol: float, options: dict[str, Any]) -> SolveResult:
        number = self._count
        self._count += 1
        earlier = self._past.solutions.pop(number, [])
        if earlier:
            options["x0"] = self._guess(b, earlier)
        if len(b) < _WORTH_KEEPING:
            result = self.solve(b[:, None], incidents, rtol=rtol, **options).columns[0]
        else:
            result = self.solve(b, incidents, rtol=rtol, **options)
        if result.converged and number < FEW_COLUMNS:
            self._past.solutions[number] = [(b, result.x), *earlier][: self._remembered]
        return result

    def _guess(self, b: Array, earlier: list[tuple[Array, Array]]) -> Array:
        """The best combination of the last solutions, each with the phases that b has now."""
        U = np.linalg.qr(np.column_stack([x * np.exp(1j * np.angle(b * c.conj())) for c, x in earlier]))[0]
        self.share_cap(U.shape[1], "gmres")
        guess: Array = U @ np.linalg.lstsq(self.A @ U, b, rcond=None)[0]
        return guess

    def iterate(self, b: Array, **options: Any) -> SolveResult:
        """Iterate, but with an old factor only for as long as a new one would have needed, and some more."""
        past = self._past
        is_fresh = past.wavelength == self.model.wavelength
        if not is_fresh and past.pace:
            allowed = int(2 * past.pace * -np.log10(max(options["rtol"], 1e-16))) + 5
            if options.get("maxiter") is None or allowed < options["maxiter"]:
                return self._iterate_on_old_factor(b, allowed, options)
        result = super().iterate(b, **options)
        if is_fresh:
            past.pace = max(past.pace, _pace(result))
        return result

    def _iterate_on_old_factor(self, b: Array, allowed: int, options: dict[str, Any]) -> SolveResult:
        past = self._past
        first = super().iterate(b, **options | {"maxiter": allowed})
        if first.converged:
            if first.iterations > 10 and _pace(first) > _SLOWER * past.pace:
                past.wavelength = np.inf  # so the next frequency makes a new one
            return first
        del self.P
        past.P = None
        self.A.limit(self.A.least_memory)
        if self.coarse is not None:
            self.coarse.limit(0)
        self.P = self._new_factor(self.A.need().held + self._aid_bytes() + 64 * b.size)
        most = options.get("maxiter")
        left = None if most is None else most - allowed
        return joined(first, self.iterate(b, **options | {"x0": first.x, "maxiter": left}))


def _pace(result: SolveResult) -> float:
    """The steps for each digit that the residual has lost."""
    digits = float(np.log10(max(result.residuals[0], 1e-300) / max(result.residual, 1e-300)))
    return result.iterations / max(digits, 0.5)
