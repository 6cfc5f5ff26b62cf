"""How good a factor is, from one apply and one product."""

from typing import NamedTuple

import numpy as np

from ooc_ilu.apply.sweeps import Sweeps
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.store.level import Level
from ooc_ilu.store.recipe import Settings

USELESS = 1e30  # stands for any larger size, and for one that is not finite


class Probe(NamedTuple):
    size: float  # ‖S y − v‖ / ‖v‖ for y = apply(v)
    worst: int  # the position of the residual's largest entry


def probe(matrix: OrderedMatrix, settings: Settings, levels: list[Level], span: range, room: int) -> Probe:
    """With v random, and S the scaled and shifted matrix on `span`."""
    own, dtype = slice(span.start, span.stop), np.dtype(settings.dtype)
    v = np.random.default_rng(0).standard_normal(len(span))
    y = np.zeros((matrix.layout.n, 1), dtype)
    y[own, 0] = v
    with np.errstate(all="ignore"):
        Sweeps(levels, settings.form, room).run([y], side=0)
        residual = matrix.multiply(y[own, 0], span)
        residual += settings.shift * y[own, 0]
        residual -= v
        squares = abs(residual) ** 2
        size = float(np.sqrt(squares.sum() / np.square(v).sum()))
    return Probe(size if size < USELESS else USELESS, span.start + int(squares.argmax()))
