"""The minimal residual method of Paige and Saunders, for a Hermitian A that need not be definite.

It minimises the residual in the norm of M, so M must be positive definite. A factor of an indefinite matrix is not.
Once that shows, SQMR takes over, which is the same method without the norm. One product and one apply a step.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.refinement import Cycle, refine
from ooc_ilu.krylov.result import SolveResult
from ooc_ilu.krylov.scaling import inner, norm
from ooc_ilu.krylov.sqmr import quasi_minimal
from ooc_ilu.krylov.symmetry import operators_of, require_symmetry
from ooc_ilu.krylov.workspace import Workspace


def minres(problem: Problem, x: Array, workspace: Workspace) -> SolveResult:
    require_symmetry("minres", operators_of(problem), x, conjugate=True)
    recurrences: list[Callable[[Cycle], object]] = [partial(quasi_minimal, form=inner), _lanczos]

    def recurrence(cycle: Cycle) -> None:
        if recurrences[-1](cycle):
            recurrences.pop()
            recurrences[-1](cycle)

    return refine(recurrence, problem, x, workspace)


def _lanczos(cycle: Cycle) -> bool:
    """Returns whether M has turned out indefinite."""
    r, v = cycle.r.copy(), cycle.r.copy()
    x, v_before, w, w_before = (np.zeros_like(r) for _ in range(4))
    z = cycle.M(v)
    if not (square := inner(v, z).real) > 0:
        return True
    η = β = math.sqrt(square)
    v /= β
    z /= β
    c, c_before, s, s_before = 1.0, 1.0, 0.0, 0.0
    while True:
        α = inner(z, Az := cycle.A(z)).real
        v_before, v = v, Az - α * v - β * v_before
        Az = cycle.M(v)
        if (square := inner(v, Az).real) < 0:
            return True
        # The last two rotations, on the new column (β, α, β_next) of the tridiagonal matrix, and then its own.
        β_next, δ, ε, γ = math.sqrt(square), s * α + c * c_before * β, s_before * β, c * α - s * c_before * β
        if not (ρ := math.hypot(γ, β_next)):
            return False
        c_before, s_before, c, s, β = c, s, γ / ρ, β_next / ρ, β_next
        w_before, w = w, (z - δ * w - ε * w_before) / ρ
        x += c * η * w
        r *= s * s
        r -= c * η / ρ * v
        η *= -s
        cycle.step(x, norm(r))
        if not β:
            return False
        v /= β
        z = Az / β
