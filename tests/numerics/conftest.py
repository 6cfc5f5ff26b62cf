from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest
import zarr
from specification import panels_of

import ooc_ilu


@pytest.fixture
def factor(tmp_path):
    """`ooc_ilu.factor`, into a new store each time."""
    numbers = count()
    return lambda M, **options: ooc_ilu.factor(M, tmp_path / f"{next(numbers)}.zarr", **options)


@pytest.fixture
def exact(factor):
    return lambda M, **options: factor(M, tau1=0, tau2=0, dtype="float64", **options)


@pytest.fixture
def stored():
    return Stored


@dataclass
class StoredPanel:
    columns: np.ndarray
    inverse: np.ndarray | None  # None in a strip
    rows: list[np.ndarray]  # of each side
    couplings: list[np.ndarray]
    values: np.ndarray


class Stored:
    """A preconditioner's store, read by the zarr library alone."""

    def __init__(self, P):
        root = zarr.open(P.info.path, mode="r")
        self.plan = {name: array[:] for name, array in root["plan"].arrays()}
        self.symmetry = root["plan"].attrs["ooc_ilu"]["symmetry"]
        self.bounds = self.plan["panel_starts"][self.plan["level_starts"]]
        self.levels = [list(self._panels(root[f"levels/{m}"])) for m in range(len(self.bounds) - 1)]
        self.panels = [panel for level in self.levels for panel in level]

    def scaled(self, M):
        plan = self.plan
        permuted = M.toarray()[np.ix_(plan["row_order"], plan["column_order"])]
        return plan["row_scale"][:, None] * permuted * plan["column_scale"]

    def deferred(self):
        """How many unknowns are eliminated after one that was planned to follow them."""
        order = np.concatenate([panel.columns for panel in self.panels if panel.inverse is not None])
        return int((order < np.maximum.accumulate(order)).sum())

    def _panels(self, level):
        for columns, inverse, sides, values in panels_of(level):
            rows, couplings = map(list, zip(*sides, strict=True))
            if len(sides) == 1:
                rows, couplings = rows * 2, [*couplings, couplings[0].conj() if self.is_hermitian else couplings[0]]
            yield StoredPanel(columns, inverse, rows, couplings, values)

    @property
    def is_hermitian(self):
        return self.symmetry == "hermitian"
