"""The model of cost: the time that a candidate takes to make and to use, in about nanoseconds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.chooser.candidate import Candidate

SECONDS = 1e-9  # in its unit, on two cores like those that it was fitted on


class Standing(NamedTuple):
    """Candidates are compared by these, in this order, and the least is the best."""

    beyond_disk: float  # bytes
    is_last_resort: bool
    time: float


@dataclass(frozen=True)
class CostModel:
    n: int
    matrix_entries: int
    solves: int
    free_disk: float = math.inf
    cap: float = math.inf
    least_steps: float = 0  # where another matrix sets the steps: the factor is of its near field or its coarse matrix

    def factoring(self, candidate: Candidate) -> float:
        arithmetic = candidate.forecast.multiplications * tuned.MULTIPLICATION[candidate.settings.dtype]
        writing = _working_bytes(candidate) * tuned.BYTE_WRITTEN
        return candidate.forecast.setup + arithmetic + writing + self.n * tuned.UNKNOWN_FACTORED

    def iterating(self, candidate: Candidate, steps: float) -> float:
        """The time of so many steps of GMRES; or of CG, if the command would pick that for a coarse level."""
        nbytes = _working_bytes(candidate)
        held = min(nbytes, self.cap / 2)
        passes = 1 if candidate.settings.form == "inverse" else 2
        one_pass = held * tuned.BYTE_HELD + (nbytes - held) * tuned.BYTE_STREAMED
        apply = passes * one_pass + self.n * tuned.UNKNOWN_APPLIED

        number = np.result_type(candidate.settings.dtype, float).itemsize
        product = self.matrix_entries * (4 + number) * tuned.BYTE_OF_MATRIX
        is_for_cg = candidate.settings.coarse and candidate.settings.positive
        orthogonalizing = (1 if is_for_cg else steps) * self.n * number * tuned.BYTE_OF_BASIS
        return steps * (apply + product + orthogonalizing)

    def solving(self, candidate: Candidate) -> float:
        """The time of all the solves that are planned for."""
        steps = candidate.forecast.steps
        if steps is None:
            steps = tuned.TYPICAL_STEPS
        return self.solves * self.iterating(candidate, max(steps, self.least_steps))

    def total(self, candidate: Candidate) -> float:
        return self.factoring(candidate) + self.solving(candidate)

    def beyond_disk(self, candidate: Candidate) -> float:
        """The bytes for which the disk has no room."""
        return max(candidate.forecast.nbytes - tuned.SPARE_DISK * self.free_disk, 0)

    def standing(self, candidate: Candidate) -> Standing:
        return Standing(self.beyond_disk(candidate), candidate.is_last_resort, self.total(candidate))


def _working_bytes(candidate: Candidate) -> float:
    """The factor's size in its working precision. The kernels widen packed rows, so packing saves little time."""
    return candidate.forecast.entries * np.dtype(candidate.settings.dtype).itemsize
