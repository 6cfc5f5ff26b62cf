"""The plan of a store: which matrix, which options, the layout, and the settings that were chosen."""

from contextlib import closing
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.planner.budget import Budget, Shares
from ooc_ilu.planner.layout import Layout
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.disk import Json, Place
from ooc_ilu.runtime.memory import require
from ooc_ilu.runtime.records import check, row, whole
from ooc_ilu.store import chunks, plan_rules, zarr_format
from ooc_ilu.store.chunks import Chunks, GrowingChunks

FORMAT = 3
KNOWN_FORMATS = 1, 2, 3
BYTES_PER_UNKNOWN = 24  # on disk: its two orders and its two scales
_ARRAYS = {
    "column_order": np.int32,
    "column_scale": np.float64,
    "row_order": np.int32,
    "row_scale": np.float64,
    "panel_starts": np.int32,
    "subtree_starts": np.int32,
    "level_starts": np.int32,
    "narrow_starts": np.int32,  # these three only if the layout has them
    "narrow_firsts": np.int32,
    "narrow_delays": np.int32,
}
_BY_POSITION = "column_order", "column_scale", "row_order", "row_scale"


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
    coarse: bool = False  # nothing fills in, and a coarse level makes up for that
    static: bool = False  # a pivot that the layout has no room to delay is taken where it stands
    bounded: bool = False  # a sparser factor is in reserve, so the work stops if this one outgrows its plan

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
        if self.coarse:
            return "all fill"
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
    """Write the layout's arrays, and return the plan's `chunks`."""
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


def read_plan(folder: Place, budget: int, thorough: bool, hollow: bool = False) -> StoredPlan:
    """Read and check a plan. Raises OSError, EOFError, ValueError, KeyError or TypeError for damage of any kind.

    A `hollow` one has orders and scales of the right size that take no memory. It serves only to count what is needed.
    """
    record = disk.unseal(zarr_format.attributes(folder, 2**20))
    plan_rules.check_record(record, KNOWN_FORMATS)
    layout = Layout(record["symmetry"], record["ordering"], **_read_arrays(folder, record, budget, thorough, hollow))
    if not hollow:
        plan_rules.check_layout(layout)
    return StoredPlan(
        layout,
        Settings(**record["settings"]),
        matrix={key: record["matrix"][key] for key in ("entries", "dtype", "digest", "key")},
        options=record["options"],
        choices=record["choices"],
        expected_bytes=record["expected_bytes"],
        seal=record["seal"],
        outlook=record.get("outlook", {}),
        format=record.get("format", 1),
        chunks=record.get("chunks"),
    )


def _read_arrays(folder: Place, record: Json, budget: int, thorough: bool, hollow: bool) -> dict[str, Any]:
    """The layout's arrays. Their files must have the sizes that the record claims before any is allocated."""
    n = record["n"]
    limits = record.get("chunks")
    types = {name: dtype for name, dtype in _ARRAYS.items() if name in record["arrays"] or "narrow" not in name}
    check(record["arrays"], dict.fromkeys(types, row(whole(0, n + 1), whole())))
    stored = {}
    for name, dtype in types.items():
        length = record["arrays"][name][0]
        limit = limits[name] if limits else chunks.UNBOUNDED
        stored[name] = Chunks(folder / name, length * np.dtype(dtype).itemsize, limit)
        stored[name].check_sizes()
        if name in _BY_POSITION and length != n:
            raise ValueError(f"it claims {n} unknowns, but its array '{name}' has {length}")
        if thorough:
            stored[name].check_padding()
            zarr_format.check_array(folder / name, stored[name].description(np.dtype(dtype)))
    if not hollow:
        require(40 * n, budget, "opening the store")

    arrays: dict[str, Any] = {}
    for name, dtype in types.items():
        length, checksum = record["arrays"][name]
        twin = "column_" + name.removeprefix("row_") if name.startswith("row_") else name
        if hollow and name in _BY_POSITION:
            arrays[name] = np.broadcast_to(np.zeros(1, dtype), length)
        else:
            arrays[name] = np.empty(length, dtype)
            stored[name].read_into(0, arrays[name])
            if disk.checksum(arrays[name]) != checksum:
                raise ValueError(f"its array '{name}' does not match its checksum")
        if record["arrays"][twin] == [length, checksum]:
            arrays[name] = arrays[twin]
    return arrays
