"""The plan of a store: which matrix, which options, the layout, and the settings that were chosen."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from ooc_ilu import disk
from ooc_ilu.arrays import Array
from ooc_ilu.disk import Json, Place
from ooc_ilu.matrix.entries import MAX_UNKNOWNS
from ooc_ilu.matrix.survey import Symmetry
from ooc_ilu.memory import require
from ooc_ilu.planner.layout import Layout
from ooc_ilu.store import zarr_format

_ARRAYS = {
    "column_order": np.int32,
    "column_scale": np.float64,
    "row_order": np.int32,
    "row_scale": np.float64,
    "panel_starts": np.int32,
    "subtree_starts": np.int32,
    "level_starts": np.int32,
}
_TYPES = ("float32", "float64", "complex64", "complex128")


@dataclass(frozen=True)
class Settings:
    """With the layout and the matrix, these determine every bit of the factor."""

    form: Literal["inverse", "schur"]
    tau1: float
    tau2: float
    dtype: str
    kappa: float
    shift_real: float
    shift_imag: float
    front: int
    compression: str

    @property
    def double(self) -> bool:
        return self.dtype in ("float64", "complex128")

    @property
    def shift(self) -> complex | float:
        return complex(self.shift_real, self.shift_imag) if self.shift_imag else self.shift_real


@dataclass(frozen=True)
class Recipe:
    layout: Layout
    settings: Settings
    matrix: Json  # entries, dtype, digest and key
    options: Json  # as the caller gave them
    choices: list[str]  # why the settings are what they are
    expected_bytes: int
    seal: str = ""  # of the committed record; every level names it


def write_arrays(folder: Path, layout: Layout) -> None:
    for name, dtype in _ARRAYS.items():
        values = getattr(layout, name)
        (folder / name / zarr_format.CHUNK).parent.mkdir(parents=True)
        disk.put(folder / name / zarr_format.CHUNK, values)
        zarr_format.finish_array(folder / name, zarr_format.array(len(values), np.dtype(dtype), False))


def to_record(recipe: Recipe) -> Json:
    layout = recipe.layout
    return {
        "n": layout.n,
        "symmetry": layout.symmetry,
        "ordering": layout.ordering,
        "arrays": {name: [len(getattr(layout, name)), disk.checksum(getattr(layout, name))] for name in _ARRAYS},
        "settings": asdict(recipe.settings),
        "matrix": recipe.matrix,
        "options": recipe.options,
        "choices": recipe.choices,
        "expected_bytes": recipe.expected_bytes,
    }


def read(folder: Place, budget: int, thorough: bool) -> Recipe:
    """Raises OSError, EOFError, ValueError, KeyError or TypeError for damage of any kind."""
    record = disk.unseal(zarr_format.attributes(folder, 2**20))
    n, settings = record["n"], Settings(**record["settings"])
    if type(n) is not int or not 1 <= n <= MAX_UNKNOWNS:
        raise ValueError(f"it claims {n} unknowns")
    for name, dtype in _ARRAYS.items():
        length, found = record["arrays"][name][0], (folder / name / zarr_format.CHUNK).stat().st_size
        if length * np.dtype(dtype).itemsize != found or length > n + 1:
            raise ValueError(f"its array '{name}' claims {length} values, in a file of {found} bytes")
        if not name.endswith("_starts") and length != n:
            raise ValueError(f"it claims {n} unknowns, but its array '{name}' has {length}")
        if thorough:
            zarr_format.check_array(folder / name, zarr_format.array(length, np.dtype(dtype), False))
    require(40 * n, budget, "opening the store")

    arrays: dict[str, Any] = {}
    for name, dtype in _ARRAYS.items():
        length, checksum = record["arrays"][name]
        arrays[name] = np.empty(length, dtype)
        with disk.reader(folder / name / zarr_format.CHUNK) as file:
            disk.read_into(file, 0, arrays[name])
        if disk.checksum(arrays[name]) != checksum:
            raise ValueError(f"its array '{name}' does not match its checksum")
    for kind in ("order", "scale"):
        if np.array_equal(arrays[f"row_{kind}"], arrays[f"column_{kind}"]):
            arrays[f"row_{kind}"] = arrays[f"column_{kind}"]
    layout = Layout(record["symmetry"], str(record["ordering"]), **arrays)
    matrix = {key: record["matrix"][key] for key in ("entries", "dtype", "digest", "key")}
    _check(layout, n, settings, matrix["dtype"])
    choices = [str(choice) for choice in record["choices"]]
    return Recipe(
        layout, settings, matrix, dict(record["options"]), choices, int(record["expected_bytes"]), record["seal"]
    )


def _check(layout: Layout, n: int, settings: Settings, matrix_dtype: str) -> None:
    """A checksum shows accidents only. The kernels index by these arrays, so they must make sense too."""

    def rises(starts: Array, last: int) -> bool:
        return len(starts) > 1 and starts[0] == 0 and starts[-1] == last and bool((starts[1:] >= starts[:-1]).all())

    def permutes(order: Array) -> bool:
        seen = np.zeros(n, bool)
        seen[order.clip(0, n - 1)] = True
        return len(order) == n and order.min() >= 0 and order.max() < n and bool(seen.all())

    panels = len(layout.subtree_starts)
    numbers = settings.tau1, settings.tau2, settings.kappa, settings.shift_real, settings.shift_imag, settings.front
    if not (
        permutes(layout.row_order)
        and permutes(layout.column_order)
        and all(len(scale) == n and np.isfinite(scale).all() for scale in (layout.row_scale, layout.column_scale))
        and rises(layout.panel_starts, n)
        and len(layout.panel_starts) == panels + 1
        and rises(layout.level_starts, panels)
        and ((layout.subtree_starts >= 0) & (layout.subtree_starts <= np.arange(panels))).all()
        and layout.symmetry in get_args(Symmetry)
        and settings.form in ("inverse", "schur")
        and settings.dtype in _TYPES
        and matrix_dtype in _TYPES
        and settings.compression in ("none", "zstd")
        and all(type(number) in (int, float) for number in numbers)
    ):
        raise ValueError("its layout or settings make no sense")
