"""The results of long steps, kept in a scratch folder, so that a kill loses only the step in hand."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.records import check, list_of, one_of, row, whole

WORTH_KEEPING = 3.0  # seconds that a step must have taken
_TYPES = one_of("int8", "uint8", "int32", "int64", "float32", "float64", "bool")


@dataclass(frozen=True)
class Milestones:
    folder: Path
    purpose: str  # all that the results depend on

    def reached(self, name: str, step: Callable[[], Sequence[Array]]) -> Sequence[Array]:
        """The arrays that `step` returns: from the folder, if it has them sound."""
        recalled = self.recall(name)
        if recalled is not None:
            return recalled
        began = time.monotonic()
        arrays = step()
        if time.monotonic() - began >= WORTH_KEEPING:
            self.keep(name, arrays)
        return arrays

    def keep(self, name: str, arrays: Sequence[Array]) -> None:
        disk.make_folder(self.folder)
        disk.remove(self.folder / f"{name}.json")
        with disk.create(self.folder / name) as file:
            for array in arrays:
                disk.write(file, array)
            disk.sync(file)
        shapes = [[array.dtype.name, list(array.shape)] for array in arrays]
        record = {"purpose": self.purpose, "arrays": shapes, "checksum": disk.checksum(*arrays)}
        disk.publish(self.folder / f"{name}.json", disk.seal(record))

    def recall(self, name: str) -> list[Array] | None:
        with suppress(OSError, EOFError, ValueError):
            record = disk.unseal(disk.read_json(self.folder / f"{name}.json", 2**16))
            rules = {"purpose": one_of(self.purpose), "arrays": list_of(row(_TYPES, list_of(whole())))}
            check(record, rules | {"checksum": whole()})
            sizes = [np.dtype(dtype).itemsize * math.prod(shape) for dtype, shape in record["arrays"]]
            if sum(sizes) != (self.folder / name).stat().st_size:
                return None
            arrays = [np.empty(shape, dtype) for dtype, shape in record["arrays"]]
            with disk.reader(self.folder / name) as file:
                for number, array in enumerate(arrays):
                    disk.read_into(file, sum(sizes[:number]), array)
            if disk.checksum(*arrays) == record["checksum"]:
                return arrays
        return None
