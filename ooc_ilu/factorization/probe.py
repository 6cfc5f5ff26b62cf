"""How good a factor is: the first steps of GMRES on a random right-hand side, and what they foretell.

The first residual shows only the typical error. Smooth and resonant modes are few, and show in the later steps, so the
probe goes on for as long as its course is in doubt and its allowance lasts.
"""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.apply.cycle import Cycle, Passes
from ooc_ilu.apply.substitution import Substitution
from ooc_ilu.arrays import Array
from ooc_ilu.krylov.basis import Basis
from ooc_ilu.krylov.scaling import norm
from ooc_ilu.planner.budget import Budget
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.runtime.temporary import Scratch
from ooc_ilu.store.folder import Factor, NullVector
from ooc_ilu.store.level import Level
from ooc_ilu.store.plan import Settings

USELESS = 1e30  # stands for any larger size, and for one that is not finite
NEVER = 9999  # steps: stands for any more
GOAL = 1e-6
_EXHAUSTED = 1e-14  # the length of a new vector at which the Krylov space holds the solution
_NEARLY_NULL = 1e-5  # a singular value of the Hessenberg matrix whose vector is worth looking at
_MAGNIFIED = 1e9  # the length of the apply of a unit vector, from which the factor may hide a null vector itself
_NOTICEABLE = 1e-3  # of a null vector's largest entry
_LARGE = 0.3  # likewise
_NAMED = 5  # of its unknowns


class Probe(NamedTuple):
    size: float  # max(‖E v‖, ‖E² v‖) for the random unit vector v, where E = S · apply − I
    worst: int  # the position of the largest entry of E v
    steps: int  # predicted, to 1e-6
    singular: bool
    null_vector: NullVector | None = None
    magnified: float = 1  # ‖apply(v)‖. The size over this is a backward error


class Prober:
    """Probes the levels that hold `span`, against the scaled matrix there plus `shift`."""

    def __init__(
        self,
        matrix: OrderedMatrix,
        settings: Settings,
        levels: list[Level],
        span: range,
        shift: complex,
        budget: Budget,
        coarse: Factor | None = None,
        null: float = tuned.NULL["fine"],
    ) -> None:
        """`null` bounds ‖S z‖ / ‖z‖ for a null vector z."""
        self._null = null
        self._matrix = matrix
        self._span = span
        self._budget = budget
        self._working = np.dtype(settings.dtype)
        self._shift = shift if shift.imag else shift.real
        self.dtype = np.result_type(self._working, float)
        whole = matrix.layout if len(levels) == len(matrix.layout.levels) and len(span) == matrix.layout.n else None
        self._substitution: Passes = Substitution(levels, settings.form, budget.probe_room(), whole)
        if coarse:
            self._substitution = Cycle(self._substitution, coarse, budget.probe_room())

    def multiply(self, x: Array) -> Array:
        y = self._matrix.multiply(x, self._span)
        if self._shift:
            y += self._shift * x
        return y

    def apply(self, x: Array, threads: int, only: bool | None = None) -> Array:
        y = np.zeros((self._matrix.layout.n, 1), self._working)
        rows = slice(self._span.start, self._span.stop)
        y[rows, 0] = x
        self._substitution.run([y], 0, threads, only)
        return y[rows, 0].astype(self.dtype, copy=False)

    def run(self, threads: int, scratch: Scratch, go_on: Callable[[int, int], bool]) -> Probe:
        """Take the steps. `go_on(taken, predicted)` is asked while their course is in doubt."""
        n = len(self._span)
        room = min(self._budget.probe_basis_room() // (2 * n * self.dtype.itemsize), tuned.MOST_PROBE_STEPS)
        folder = None
        if room < tuned.MOST_PROBE_STEPS:
            folder = scratch / "probe"
            folder.mkdir(parents=True, exist_ok=True)
        V = Basis(n, self.dtype, room, folder)
        Z = Basis(n, self.dtype, room, folder)
        H = np.zeros((tuned.MOST_PROBE_STEPS + 1, tuned.MOST_PROBE_STEPS), self.dtype)
        course = _Course()
        w = np.random.default_rng(0).standard_normal(n).astype(self.dtype)
        length = norm(w)
        worst = 0
        null_vector = None
        magnified = 0.0
        with closing(V), closing(Z), np.errstate(all="ignore"):
            for k in range(1, tuned.MOST_PROBE_STEPS + 1):
                w /= length
                z = self.apply(w, threads)
                has_room = False
                with suppress(OSError):  # a full disk ends the probe, and costs the factor nothing
                    V.append(w)
                    Z.append(z)
                    has_room = True
                if not has_room and k > 1:
                    break
                v = w if k == 1 else None
                w = self.multiply(z)
                magnified = magnified or norm(z)
                del z
                length = norm(w)
                if not math.isfinite(length):
                    return Probe(USELESS, self._span.start, NEVER, False)
                if v is not None:
                    v -= w
                    worst = self._span.start + int(abs(v).argmax())
                    first = norm(v)
                    if not has_room:
                        return Probe(min(first, USELESS), worst, steps_to_goal([1.0, first]), False)
                    del v
                H[:k, k - 1], length = V.orthogonalize(w, length)
                H[k, k - 1] = length
                weakest = course.add(H[: k + 1, :k])
                if course.least[-1] < _NEARLY_NULL and (null_vector := self._if_null(_combined(Z, weakest, n))):
                    break
                brisk = course.residuals[-1] <= tuned.BRISK_STEP * course.residuals[-2]
                goal = max(GOAL, tuned.HIDDEN_MODE / math.sqrt(n)) if brisk else GOAL
                if course.residuals[-1] <= goal or length < _EXHAUSTED:
                    break
                if not (course.closing_in or go_on(k, course.steps)):
                    break
            steps = steps_to_goal([1.0, *course.least[1:]]) if null_vector else course.steps
            del w
            if magnified > _MAGNIFIED and not null_vector:
                z = _combined(Z, np.array([1 / magnified], self.dtype), n)
                z = self.apply(z, threads)  # a step of inverse iteration
                null_vector = self._if_null(z)
                del z
        null_vector = null_vector or self._constant()
        size = _size(H[:3, : min(len(course.least), 2)])
        return Probe(size, worst, steps, null_vector is not None, null_vector, magnified)

    def _constant(self) -> NullVector | None:
        """A constant is the commonest null vector, and a weak factor takes long to find it."""
        if self.dtype.kind == "c" or len(self._span) < self._matrix.layout.n:
            return None
        return self._if_null(1 / self._matrix.layout.column_scale)

    def _if_null(self, z: Array) -> NullVector | None:
        """Where z lies, if it is a null vector."""
        if not norm(self.multiply(z)) < self._null * norm(z):
            return None
        sizes = abs(z)
        sizes /= sizes.max()
        unknowns = self._matrix.layout.column_order[self._span.start : self._span.stop]
        count = int(np.count_nonzero(sizes > _NOTICEABLE))
        named = unknowns[sizes > (_NOTICEABLE if count <= _NAMED else _LARGE)]
        return NullVector(count, np.sort(named)[:_NAMED].tolist())


class _Course:
    """What the Hessenberg matrix has shown after each step."""

    def __init__(self) -> None:
        self.residuals = [1.0]
        self.least: list[float] = []  # its least singular values

    def add(self, H: Array) -> Array:
        """Returns the combination of the steps that the preconditioned matrix shrinks most."""
        U, values, Vh = np.linalg.svd(H)
        self.residuals.append(min(float(abs(U[0, -1])), self.residuals[-1]))
        self.least.append(float(values[-1]))
        weakest: Array = Vh[-1].conj()
        return weakest

    @property
    def steps(self) -> int:
        return steps_to_goal(self.residuals)

    @property
    def closing_in(self) -> bool:
        """Whether the steps are closing in on a null vector, or on a single slow mode."""
        return len(self.least) > 1 and self.least[-1] < tuned.BRISK_STEP * self.least[-2]


def steps_to_goal(residuals: list[float]) -> int:
    """The steps to the goal, at the rate of the later half; less, as GMRES speeds up when it finds the slow modes."""
    taken = len(residuals) - 1
    last = residuals[-1]
    if last <= GOAL:
        return next(k for k, residual in enumerate(residuals) if residual <= GOAL)
    rate = math.log(last / residuals[taken // 2]) / (taken - taken // 2)
    if not rate < 0:
        return NEVER
    left = math.log(GOAL / last) / rate
    speedup = math.sqrt(1 + left / (tuned.SPEEDUP_AFTER * max(taken, tuned.LEAST_PROBE_STEPS)))
    return min(taken + math.ceil(left / speedup), NEVER)


def _combined(Z: Basis, combination: Array, n: int) -> Array:
    z = np.zeros(n, combination.dtype)
    Z.add_combination(combination, z)
    return z


def _size(H: Array) -> float:
    """The probe's size, from the first one or two columns. In Arnoldi's basis, E is H − I."""
    E = H - np.eye(*H.shape)
    size = max(np.linalg.norm(E[:, 0]), np.linalg.norm(E @ E[: E.shape[1], 0]))
    return float(f"{size:.6g}") if size < USELESS else USELESS  # the later digits depend on the cap
