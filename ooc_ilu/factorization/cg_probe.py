"""The probe of a definite factor with a coarse level: the first steps of CG, as a solve will take them.

Its right-hand side and its residuals are those of the caller's matrix, whose rows may differ by many decades.
The residual of CG may rise or swing for many steps, so its rate counts only once it is well under its start.
"""

import math
from collections.abc import Callable

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Reals
from ooc_ilu.factorization.probe import GOAL, NEVER, USELESS, Probe, Prober, steps_to_goal
from ooc_ilu.krylov.scaling import inner, norm


def probe_by_cg(
    prober: Prober, row_scale: Reals, singular: bool, threads: int, go_on: Callable[[int, int], bool]
) -> Probe | None:
    """None if the matrix turns out to be indefinite. `go_on(taken, predicted)` is asked after each step."""
    r = (np.random.default_rng(0).standard_normal(len(row_scale)) * row_scale).astype(prober.dtype, copy=False)
    if singular:
        r = prober.multiply(r)
    r /= norm(r)
    first = norm(r / row_scale)
    residuals = [1.0]
    size = 0.0
    with np.errstate(all="ignore"):
        p = prober.apply(r, threads)
        ρ = inner(r, p).real
        for taken in range(1, tuned.MOST_CG_PROBE_STEPS + 1):
            q = prober.multiply(p)
            if taken == 1:
                size = norm(q - r)
            σ = inner(p, q).real
            if not (ρ > 0 and σ > 0):
                return None
            q *= ρ / σ
            r -= q
            del q
            residuals.append(norm(r / row_scale) / first)
            is_in_doubt = residuals[-1] > tuned.CG_UNDER_WAY
            if residuals[-1] <= GOAL or not go_on(taken, NEVER if is_in_doubt else steps_to_goal(residuals)):
                break
            z = prober.apply(r, threads)
            before, ρ = ρ, inner(r, z).real
            p *= ρ / before
            p += z
            del z
    steps = steps_to_goal(residuals)
    if is_in_doubt:  # as if it were just about to get under way, and then kept that pace
        steps = max(steps, round(taken * math.log(GOAL) / math.log(tuned.CG_UNDER_WAY)))
    return Probe(min(float(f"{size:.3g}"), USELESS), 0, steps, singular)
