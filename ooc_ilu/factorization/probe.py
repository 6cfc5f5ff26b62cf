"""How good a factor is, from one or two applies and products."""

from typing import NamedTuple

import numpy as np

from ooc_ilu.apply.sweeps import Sweeps
from ooc_ilu.arrays import Array
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.store.level import Level
from ooc_ilu.store.recipe import Settings

USELESS = 1e30  # stands for any larger size, and for one that is not finite


class Probe(NamedTuple):
    size: float
    worst: int  # the position of the last residual's largest entry


def probe(
    matrix: OrderedMatrix, settings: Settings, levels: list[Level], span: range, room: int, twice: bool = True
) -> Probe:
    """max(‖E v‖, ‖E² v‖) / ‖v‖ for a random v, where E = S · apply − I and S is the scaled, shifted matrix on `span`.

    The first measures the typical error. The second shows a few modes that the factor amplifies, as at resonances.
    """
    own, sweeps = slice(span.start, span.stop), Sweeps(levels, settings.form, room)
    y = np.zeros((matrix.layout.n, 1), settings.dtype)
    v: Array = np.random.default_rng(0).standard_normal(len(span))
    v /= np.sqrt(np.square(v).sum())
    sizes = []
    with np.errstate(all="ignore"):
        for _ in range(1 + twice):
            y[own, 0] = v if np.iscomplexobj(y) else v.real
            sweeps.run([y], side=0)
            residual = matrix.multiply(y[own, 0], span)
            residual += settings.shift * y[own, 0]
            residual -= v
            v = residual
            sizes.append(np.sqrt(np.square(abs(v)).sum()))
        size = float(np.max(sizes))
        return Probe(size if size < USELESS else USELESS, span.start + int(abs(v).argmax()))
