"""A singular system whose b is out of range by a little, as after rounding.

A factor with pinned unknowns gathers that part of b at the pins, where it is about √n times as long, and there the
iteration stalls. The adjoint factor turns such a residual into a left null vector y. With y taken out of all that the
factor is given, GMRES goes on to the least residual that there is.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.krylov import reasons
from ooc_ilu.krylov.gmres import gmres
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.result import SolveResult, joined
from ooc_ilu.krylov.scaling import inner, norm
from ooc_ilu.krylov.workspace import Workspace

Method: TypeAlias = Callable[[Problem, Array, Workspace], SolveResult]

_MOST_VECTORS = 8  # the rigid motions of a body, and a few more
_FIRST_TURN = 20  # steps beyond those foretold, after which a run is taken to have stalled
_MAGNIFIED = 30  # times √n times the tolerance: a larger residual does not come of a b that could be solved


def deflating(
    method: Method, adjoint: Callable[[Array], Array], steps: int, problem: Problem, x: Array, workspace: Workspace
) -> SolveResult:
    """Improve x in place by the method. `adjoint` applies Mᴴ, and `steps` are those foretold for M."""
    M = problem.M
    assert M is not None
    maxiter = problem.maxiter
    turn = 2 * steps + _FIRST_TURN
    null_vectors: list[Array] = []
    problem.maxiter = min(turn, maxiter)
    result = method(problem, x, workspace)
    while not result.converged and result.iterations < maxiter:
        has_room = len(null_vectors) < _MOST_VECTORS and workspace.spare_bytes >= 4 * x.nbytes
        y = _next_null_vector(problem, result, adjoint, null_vectors) if has_room else None
        if y is not None:
            null_vectors.append(y)
            problem.M = replace(M, product=lambda v: M.product(_without(null_vectors, v)), dtype=x.dtype)
            method = gmres
            workspace = workspace.less(x.nbytes)
            trial = np.zeros_like(x)  # the stalled x may have grown along the null space, and lost its digits
        elif result.reason == reasons.MAXITER.format(problem.maxiter):
            turn = maxiter
            trial = x
        else:
            break
        problem.maxiter = min(turn, maxiter - result.iterations)
        later = method(problem, trial, workspace.less(x.nbytes * (trial is not x)))
        if later.residual < result.residual:
            x[:] = trial
        later.residuals[-1] = min(later.residual, result.residual)
        result = replace(joined(result, later), x=x, products=problem.products)
        del later, trial
    reason = result.reason.replace(reasons.MAXITER.format(problem.maxiter), reasons.MAXITER.format(maxiter))
    return replace(result, reason=reason)


def _next_null_vector(
    problem: Problem, result: SolveResult, adjoint: Callable[[Array], Array], found: list[Array]
) -> Array | None:
    """A further left null vector, unless b is too far out of range for any to help."""
    if not result.residual <= _MAGNIFIED * math.sqrt(len(result.x)) * problem.tolerance:
        return None
    r = np.empty_like(result.x)
    problem.residual(result.x, r)
    y = _without(found, adjoint(_without(found, r)))
    length = norm(y)
    return y / length if length > 0 else None


def _without(vectors: list[Array], v: Array) -> Array:
    for y in vectors:
        v = v - inner(y, v) * y
    return v
