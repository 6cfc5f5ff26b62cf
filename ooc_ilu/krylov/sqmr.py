"""The symmetric quasi-minimal residual method of Freund and Nachtigal, for A = Aᵀ and M = Mᵀ, real or complex.

It is conjugate gradients in the bilinear form uᵀv, with its iterates averaged so that they converge smoothly.
One product and one apply a step.
"""

import math

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.errors import InputError
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.refinement import Cycle, refine
from ooc_ilu.krylov.result import SolveResult
from ooc_ilu.krylov.scaling import bilinear, norm
from ooc_ilu.krylov.workspace import Workspace

_ASYMMETRY = 1e-3  # far above single precision's rounding, and below what the recurrence survives


def sqmr(problem: Problem, x: Array, workspace: Workspace) -> SolveResult:
    checks = {"A": problem.multiply} | ({"the preconditioner": problem.M.overwrite} if problem.M else {})
    for name, overwrite in checks.items():
        u, v = np.random.default_rng(0).standard_normal((2, len(x))).astype(x.dtype)
        overwrite(Bu := u.copy())
        overwrite(Bv := v.copy())
        if abs(bilinear(u, Bv) - bilinear(v, Bu)) > _ASYMMETRY * (norm(Bu) + norm(Bv)):
            raise InputError(
                f"sqmr needs {name} to equal its transpose, without conjugation, and it does not. Use cors or gmres"
            )
    del u, v, Bu, Bv
    return refine(_recurrence, problem, x, workspace)


def _recurrence(cycle: Cycle) -> None:
    r, smoothed = cycle.r.copy(), cycle.r.copy()  # the residuals of conjugate gradients, and of x
    x, d, q = np.zeros_like(r), np.zeros_like(r), cycle.M(r)
    ρ, τ, θ = bilinear(r, q), 1.0, 0.0
    while ρ and τ and (σ := bilinear(q, t := cycle.A(q))):
        α = ρ / σ
        r -= α * t
        θ_before, θ = θ, norm(r) / τ
        c = 1 / math.hypot(1, θ)
        τ *= θ * c
        d = (c * θ_before) * (c * θ_before) * d + c * c * α * q
        x += d
        smoothed = (θ * c) * (θ * c) * smoothed + c * c * r
        cycle.step(x, norm(smoothed))
        u = cycle.M(r)
        ρ_before, ρ = ρ, bilinear(r, u)
        q = u + ρ / ρ_before * q
