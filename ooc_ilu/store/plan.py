"""The plan of a store: which matrix, which options, the layout, and the settings that were chosen."""

from contextlib import closing
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.kernels.bundler import WIDEST_IN_BUNDLE
from ooc_ilu.matrix.entries import MAX_UNKNOWNS
from ooc_ilu.matrix.survey import Symmetry
from ooc_ilu.planner.budget import Budget, Shares
from ooc_ilu.planner.layout import Layout
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.disk import Json, Place
from ooc_ilu.runtime.memory import require
from ooc_ilu.store import chunks, zarr_format
from ooc_ilu.store.chunks import Chunks, GrowingChunks

FORMAT = 2
KNOWN_FORMATS = 1, 2
_ARRAYS = {
    "column_order": np.int32,
    "column_scale": np.float64,
    "row_order": np.int32,
    "row_scale": np.float64,
    "panel_starts": np.int32,
    "subtree_starts": np.int32,
    "level_starts": np.int32,
    "narrow_starts": np.int32,  # only if the layout has them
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
    # The defaults are what a store of format 1 means.
    pivoting: Literal["growth", "threshold", "definite"] = "growth"
    graded: bool = False  # τ bounds what low rank loses, and no row is dropped
    pins: bool = False  # a singular matrix is factored all the same
    positive: bool = False  # the matrix is Hermitian with a positive diagonal, so it may be definite
    tentative: bool = False  # other settings are in reserve, so the work stops as soon as it looks hopeless
    may_pack: bool = False  # the precision is ours to choose

    @cached_property
    def packs(self) -> bool:
        """Whether rows are kept in 8 or 16 bits where the tolerance allows."""
        return self.may_pack and not self.double and min(self.tau1, self.tau2) > 0

    @property
    def double(self) -> bool:
        return self.dtype in ("float64", "complex128")

    def shares(self, budget: Budget, triangles: int, threads: int) -> Shares | None:
        return budget.shares(
            self.front, self.double, triangles, self.form == "inverse", threads, self.pivoting != "growth"
        )

    @property
    def dropping(self) -> str:
        return "none" if self.tau1 == self.tau2 == 0 else "low rank" if self.graded else "rows"

    @property
    def shift(self) -> complex | float:
        return complex(self.shift_real, self.shift_imag) if self.shift_imag else self.shift_real


@dataclass(frozen=True)
class StoredPlan:
    layout: Layout
    settings: Settings
    matrix: Json  # entries, dtype, digest and key
    options: Json  # as the caller gave them
    choices: list[str]  # why the settings are what they are
    expected_bytes: int
    seal: str = ""  # of the committed record; every level names it
    outlook: Json = field(default_factory=dict)  # what the choice of the settings knew and predicted
    format: int = FORMAT
    chunks: dict[str, int] | None = None  # the bytes in a chunk of each of the layout's arrays; none in format 1


def _arrays_of(layout: Layout) -> dict[str, Array]:
    return {name: values for name in _ARRAYS if (values := getattr(layout, name)) is not None}


def write_arrays(folder: Path, layout: Layout) -> dict[str, int]:
    """Returns the plan's `chunks`."""
    limits = {name: chunks.chunk_size(values.nbytes) for name, values in _arrays_of(layout).items()}
    for name, values in _arrays_of(layout).items():
        with closing(GrowingChunks(folder / name, limits[name])) as array:
            array.append(values)
            array.finish(array.description(values.dtype))
    return limits


def to_record(plan: StoredPlan) -> Json:
    layout = plan.layout
    return {
        "n": layout.n,
        "symmetry": layout.symmetry,
        "ordering": layout.ordering,
        "arrays": {name: [len(values), disk.checksum(values)] for name, values in _arrays_of(layout).items()},
        "settings": asdict(plan.settings),
        "matrix": plan.matrix,
        "options": plan.options,
        "choices": plan.choices,
        "expected_bytes": plan.expected_bytes,
        "outlook": plan.outlook,
        "format": plan.format,
        "chunks": plan.chunks,
    }


def read_plan(folder: Place, budget: int, thorough: bool) -> StoredPlan:
    """Raises OSError, EOFError, ValueError, KeyError or TypeError for damage of any kind."""
    record = disk.unseal(zarr_format.attributes(folder, 2**20))
    n, settings = record["n"], Settings(**record["settings"])
    if type(n) is not int or not 1 <= n <= MAX_UNKNOWNS:
        raise ValueError(f"it claims {n} unknowns")
    types = {name: dtype for name, dtype in _ARRAYS.items() if name != "narrow_starts" or name in record["arrays"]}
    stored, limits = {}, record.get("chunks")
    for name, dtype in types.items():
        length = record["arrays"][name][0]
        if type(length) is not int or not 0 <= length <= n + 1:
            raise ValueError(f"its array '{name}' claims {length} values")
        limit = limits[name] if limits else chunks.UNBOUNDED
        stored[name] = Chunks(folder / name, length * np.dtype(dtype).itemsize, limit)
        stored[name].check_sizes()
        if not name.endswith("_starts") and length != n:
            raise ValueError(f"it claims {n} unknowns, but its array '{name}' has {length}")
        if thorough:
            stored[name].check_padding()
            zarr_format.check_array(folder / name, stored[name].description(np.dtype(dtype)))
    require(40 * n, budget, "opening the store")

    arrays: dict[str, Any] = {}
    for name, dtype in types.items():
        length, checksum = record["arrays"][name]
        arrays[name] = np.empty(length, dtype)
        stored[name].read_into(0, arrays[name])
        if disk.checksum(arrays[name]) != checksum:
            raise ValueError(f"its array '{name}' does not match its checksum")
    for kind in ("order", "scale"):
        if np.array_equal(arrays[f"row_{kind}"], arrays[f"column_{kind}"]):
            arrays[f"row_{kind}"] = arrays[f"column_{kind}"]
    layout = Layout(record["symmetry"], str(record["ordering"]), **arrays)
    matrix = {key: record["matrix"][key] for key in ("entries", "dtype", "digest", "key")}
    _check(layout, n, settings, matrix["dtype"])
    choices = [str(choice) for choice in record["choices"]]
    options, expected_bytes = dict(record["options"]), int(record["expected_bytes"])
    later = dict(record.get("outlook", {})), int(record.get("format", 1)), limits
    return StoredPlan(layout, settings, matrix, options, choices, expected_bytes, record["seal"], *later)


def _check(layout: Layout, n: int, settings: Settings, matrix_dtype: str) -> None:
    """A checksum shows accidents only. The kernels index by these arrays, so they must make sense too."""

    def rises(starts: Array, last: int) -> bool:
        return len(starts) > 1 and starts[0] == 0 and starts[-1] == last and bool((starts[1:] >= starts[:-1]).all())

    def permutes(order: Array) -> bool:
        seen = np.zeros(n, bool)
        seen[order.clip(0, n - 1)] = True
        return len(order) == n and order.min() >= 0 and order.max() < n and bool(seen.all())

    def refines(starts: Array) -> bool:
        if not rises(starts, n):
            return False
        at = starts.searchsorted(layout.panel_starts).clip(max=len(starts) - 1)
        wide = np.flatnonzero(np.diff(starts) > WIDEST_IN_BUNDLE)
        return np.array_equal(starts[at], layout.panel_starts) and bool(
            np.isin([starts[wide], starts[wide + 1]], layout.panel_starts).all()
        )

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
        and (layout.narrow_starts is None or refines(layout.narrow_starts))
        and settings.pivoting in ("growth", "threshold", "definite")
        and layout.symmetry in get_args(Symmetry)
        and settings.form in ("inverse", "schur")
        and settings.dtype in _TYPES
        and matrix_dtype in _TYPES
        and settings.compression in ("none", "zstd")
        and all(type(number) in (int, float) for number in numbers)
    ):
        raise ValueError("its layout or settings make no sense")
