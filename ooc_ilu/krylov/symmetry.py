"""The test of symmetry that the methods of short recurrences begin with."""

from collections.abc import Callable

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.errors import InputError
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.scaling import bilinear, inner, norm

_ASYMMETRY = 1e-3  # far above single precision's rounding, and below what a recurrence survives


class Unsymmetric(InputError):
    pass


def operators_of(problem: Problem) -> dict[str, Callable[[Array], None]]:
    return {"A": problem.multiply} | ({"the preconditioner": problem.M.overwrite} if problem.M else {})


def require_symmetry(method: str, operators: dict[str, Callable[[Array], None]], like: Array, conjugate: bool) -> None:
    """Two products with each operator."""
    for name, overwrite in operators.items():
        u, v = np.random.default_rng(0).standard_normal((2, len(like))).astype(like.dtype)
        overwrite(Bu := u.copy())
        overwrite(Bv := v.copy())
        if abs(bilinear(u, Bv) - (inner if conjugate else bilinear)(Bu, v)) > _ASYMMETRY * (norm(Bu) + norm(Bv)):
            mirror, others = ("conjugate transpose", "sqmr, ") if conjugate else ("transpose, without conjugation", "")
            raise Unsymmetric(
                f"{method} needs {name} to equal its {mirror}, and it does not. Use {others}cors or gmres"
            )
