"""GMRES with a right preconditioner: minimise ‖b − A x‖ over x in x₀ + span(Z), where zⱼ = M vⱼ and A Z = V H.

This is the flexible form of Y. Saad, "A flexible inner-outer preconditioned GMRES algorithm", SIAM J. Sci. Comput. 14
(1993). Keeping Z makes A Z = V H hold to double precision even if M rounds to single, or changes between steps.

The recurrence only proposes when to stop. Each cycle ends with the true residual, which alone accepts an iterate.
"""

import logging
import math
from contextlib import closing

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.krylov.basis import Basis
from ooc_ilu.krylov.hessenberg import ROUNDING, HessenbergLeastSquares
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.result import SolveResult
from ooc_ilu.krylov.scaling import divide, norm
from ooc_ilu.krylov.workspace import Workspace

_log = logging.getLogger(__name__)

_LEAST_GAIN = 1e-6  # a cycle that takes a smaller share off the residual would only be repeated by the next
_NOT_FINITE = "{} gave NaN or infinity; check its entries and its scale"
_BREAKDOWN = "breakdown: the Krylov space stopped growing, so A or M is singular to working precision"
_INEXACT = (
    "stagnation: the true residual no longer follows the estimate, "
    "so the tolerance is finer than the accuracy of the product with A allows; raise rtol"
)
_STAGNATION = "stagnation: a whole cycle did not lower the residual; try a larger restart or a better preconditioner"


def gmres(problem: Problem, x: Array, workspace: Workspace) -> SolveResult:
    """Improve x in place."""
    V, Z = workspace.bases(preconditioned=problem.M is not None)
    with closing(V), closing(Z):
        return _Gmres(problem, x, V, Z if problem.M else V).run(workspace.cycle)


class _Gmres:
    def __init__(self, problem: Problem, x: Array, V: Basis, Z: Basis) -> None:
        self.problem, self.x, self.V, self.Z = problem, x, V, Z
        self.w = np.empty_like(x)  # the vector in hand; between cycles, the residual of x
        self.beta = problem.residual(x, self.w)
        self.residuals = [self.beta / problem.b_norm]
        self.failure = "" if self.beta < math.inf else _NOT_FINITE.format("the product with A")
        self.broke_down = False
        self.disk_trouble = ""

    def run(self, cycle: int) -> SolveResult:
        problem = self.problem
        aim = target = problem.tolerance * problem.b_norm
        while not problem.is_solved(self.beta) and not self.failure:
            before = self.beta
            H = self._arnoldi(min(cycle, self._steps_left()), aim)
            self._accept(H)
            self.residuals[-1] = self.beta / problem.b_norm
            misled = H.minimum < self.beta / 2 or H.minimum <= aim
            if not self._steps_left():
                self.failure = self.failure or f"not converged in maxiter={problem.maxiter} steps"
            elif self.beta > (1 - _LEAST_GAIN) * before:
                self.failure = self.failure or (_BREAKDOWN if self.broke_down else _INEXACT if misled else _STAGNATION)
            # After a near miss, ask for a gain that rounding cannot hide.
            aim = min(target, self.beta / 4) if misled else target
        converged = problem.is_solved(self.beta)
        reason = "the true residual met the tolerance" if converged else self.failure
        if self.disk_trouble:
            reason += f"; {self.disk_trouble}"
        return SolveResult(self.x, converged, np.array(self.residuals), problem.products, reason)

    def _steps_left(self) -> int:
        return self.problem.maxiter + 1 - len(self.residuals)

    def _arnoldi(self, steps: int, aim: float) -> HessenbergLeastSquares:
        """Build A Z = V H from the residual in w, until the estimate meets `aim` or a step cannot be taken."""
        problem, V, Z, w = self.problem, self.V, self.Z, self.w
        V.clear()
        Z.clear()
        H = HessenbergLeastSquares(self.beta)
        length = self.beta
        for j in range(steps):
            divide(w, length)
            if not self._keep(V, j):
                break
            if problem.M:
                problem.M.overwrite(w)  # zⱼ = M vⱼ
                if not np.isfinite(w.view(np.float64)).all():
                    self.failure = _NOT_FINITE.format("the preconditioner")
                    break
                if not self._keep(Z, j):
                    break
            problem.multiply(w)
            if not math.isfinite(full_length := norm(w)):
                self.failure = _NOT_FINITE.format("the product with A")
                break
            h, length = V.orthogonalize(w, full_length)  # A zⱼ = V h + length vⱼ₊₁
            self.broke_down = not H.append(h, length)
            self.residuals.append(H.minimum / problem.b_norm)
            problem.report(self.residuals[-1])
            if self.broke_down or length <= ROUNDING * full_length or H.minimum <= max(aim, ROUNDING * self.beta):
                break
        return H

    def _keep(self, basis: Basis, step: int) -> bool:
        """Append w to the basis. A disk that refuses it ends the cycle, or the solve if no step fits at all."""
        try:
            basis.append(self.w)
        except OSError as error:
            if not self.disk_trouble:
                _log.warning("GMRES has room for only %d steps a cycle: %s", step, error)
            self.disk_trouble = (
                f"the scratch folder took no more of the basis after {step} steps of a cycle "
                f"({error.strerror or error}): give more memory or another scratch folder"
            )
            if step == 0:
                self.failure = "no room for a single step"
            return False
        return True

    def _accept(self, H: HessenbergLeastSquares) -> None:
        """Move x to x + Z y if that lowers the true residual.

        The late columns of a nearly singular H can spoil y, so a step that fails is tried again with half of them.
        """
        k = len(H)
        trial = np.empty_like(self.x)
        while k:
            trial[:] = self.x
            self.Z.add_combination(H.solution(k), trial)
            beta = self.problem.residual(trial, self.w)
            if beta < self.beta and np.isfinite(trial.view(np.float64)).all():
                self.x[:], self.beta = trial, beta
                return
            k //= 2
        if len(H) and beta == math.inf:
            self.failure = self.failure or _NOT_FINITE.format("the iterate or its product with A")
