"""Conjugate gradients, for a Hermitian positive definite A and M. One product and one apply a step.

β is Polak and Ribière's, which is the textbook's in exact arithmetic, and bears an M that rounds to single precision.
"""

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.krylov import reasons
from ooc_ilu.krylov.checkpoint import Checkpoint
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.refinement import Cycle, refine
from ooc_ilu.krylov.result import SolveResult
from ooc_ilu.krylov.scaling import inner, norm
from ooc_ilu.krylov.symmetry import require_symmetry
from ooc_ilu.krylov.workspace import Workspace


def cg(problem: Problem, x: Array, workspace: Workspace, checkpoint: Checkpoint | None = None) -> SolveResult:
    require_symmetry("cg", {"A": problem.multiply}, x, conjugate=True)
    return refine(_recurrence, problem, x, workspace, checkpoint)


def _recurrence(cycle: Cycle) -> None:
    r = cycle.r.copy()
    x = np.zeros_like(r)
    p, cycle.direction = cycle.direction, None
    if p is None or not inner(r, p).real > 0:
        p = cycle.M(r)
    ρ = inner(r, p).real
    while ρ > 0:
        q = cycle.A(p)
        σ = inner(p, q).real
        if not σ > 0:
            break
        α = ρ / σ
        x += α * p
        r -= α * q
        cycle.step(x, norm(r))
        z = cycle.M(r)
        p *= -inner(q, z) / σ
        p += z
        ρ = inner(r, z).real
        del q, z
        cycle.keep(x, p)
    if ρ < 0 or (ρ > 0 and σ < 0):
        cycle.trouble = reasons.INDEFINITE.format("the preconditioner" if ρ < 0 else "A")
