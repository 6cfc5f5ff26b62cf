"""What it takes to add a peer written in Python."""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ooc_ilu.arrays import Array

_CHILD = "bench.peers.python_child"


@dataclass(frozen=True)
class Factors:
    solve: Callable[[Array], Array]  # takes (n,) or (n, k), of `dtype`
    n: int
    dtype: np.dtype[Any]
    entries: int
    bytes: int
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class PythonPeer:
    """Names a function `(matrix_path, folder, **options)` as "module:function".

    It loads what it needs, which is not timed, and returns a function that makes the `Factors`, which is.
    `folder` is for its files, and is deleted afterwards.
    """

    entry: str

    def __call__(self, matrix_path: Path, folder: Path, **options: Any) -> list[list[str]]:
        return [[sys.executable, "-m", _CHILD, self.entry, str(matrix_path), str(folder), json.dumps(options)]]
