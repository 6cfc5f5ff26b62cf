"""A solve on disk. CG keeps its iterate and its direction now and then.

GMRES keeps the iterate at the start of the cycle, and each pair z, A z since.
From these the basis is made again without a product. A pair is valid whatever preconditioner made it, and the true
residual still decides, so a checkpoint can cost steps but never make an answer wrong.
"""

import logging
import time
from functools import partial

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.scaling import norm
from ooc_ilu.runtime import disk, records
from ooc_ilu.store.folder import StorePath
from ooc_ilu.store.shelf import Item, Shelf

_log = logging.getLogger(__name__)

SECONDS_APART = 20.0  # of the starts that a short recurrence keeps
_SAME_PRODUCT = 1e-5  # the relative difference that a product in single precision may have from the recorded one


def shelf_at(folder: StorePath) -> Shelf:
    return Shelf(folder, "checkpoints", {})


class Checkpoint:
    """The saved steps of one system, known by its b and its first guess. They are numbered through all cycles."""

    def __init__(self, shelf: Shelf, b: Array, x: Array) -> None:
        self._shelf = shelf
        self._saved = time.monotonic()
        self._prefix = f"{disk.checksum(np.ascontiguousarray(b, x.dtype), x):016x}"

    @property
    def is_begun(self) -> bool:
        return self._shelf.is_begun() and bool(self._shelf.names(self._prefix))

    def resume(self, problem: Problem, x: Array) -> list[float]:
        """Move x to the last start. Returns the residuals before it."""
        residuals: list[float] = []
        for step in sorted(self._steps("start"), reverse=True):
            found = self._shelf.load(self._name("start", step), partial(_is_start, x))
            if found:
                entry, iterate = found
                x[:] = iterate
                residuals = entry.note
                break
        z = np.empty_like(x)
        product = self.recall(len(residuals), z)
        if product is not None:
            problem.multiply(z)
            if not norm(z - product) <= _SAME_PRODUCT * norm(product):
                _log.warning("the checkpoint in %s is of another matrix, and serves only as a guess", self._shelf.path)
                self.clear()
                return []
        return residuals

    def recall(self, step: int, z: Array) -> Array | None:
        """Fill z and return A z, if that step is on disk and sound."""
        found = self._shelf.load(self._name("step", step), lambda item: _holds(item, 2, z))
        if found is None:
            return None
        _, pair = found
        z[:] = pair[: len(z)]
        return pair[len(z) :]

    def record(self, step: int, z: Array, product: Array) -> None:
        self._shelf.replace(self._name("step", step), [z, product], z.dtype)

    def start(self, x: Array, residuals: list[float], direction: Array | None = None) -> None:
        """Commit the start of a cycle, with the residuals before it, and only then drop the last cycle."""
        names = self._name("direction", len(residuals)), self._name("start", len(residuals))
        if direction is not None:
            self._shelf.replace(names[0], [direction], x.dtype)
        self._shelf.replace(names[1], [x], x.dtype, residuals)
        self.clear(keeping=names)
        self._saved = time.monotonic()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved >= SECONDS_APART

    def direction(self, step: int, like: Array) -> Array | None:
        """The direction of search that was kept with the start at this step."""
        found = self._shelf.load(self._name("direction", step), lambda item: _holds(item, 1, like))
        return found[1] if found else None

    def clear(self, keeping: tuple[str, ...] = ()) -> None:
        for name in self._shelf.names(self._prefix):
            if name not in keeping:
                self._shelf.discard(name)

    def _steps(self, kind: str) -> list[int]:
        numbers = (name.rpartition("-")[2] for name in self._shelf.names(f"{self._prefix}-{kind}-"))
        return [int(number) for number in numbers if number.isdecimal()]

    def _name(self, kind: str, step: int) -> str:
        return f"{self._prefix}-{kind}-{step}"


def _holds(item: Item, count: int, x: Array) -> bool:
    """Whether an array is so many vectors like x."""
    return item.dtype == x.dtype and item.size == count * x.size


def _is_start(x: Array, item: Item) -> bool:
    return _holds(item, 1, x) and records.list_of(records.number(0))(item.note)
