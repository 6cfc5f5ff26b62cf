"""What a plan's record and its layout must be like. A checksum shows accidents only, and the kernels trust both."""

import cmath
from typing import Any, get_args

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.kernels.bundler import WIDEST_IN_BUNDLE
from ooc_ilu.matrix.entries import MAX_UNKNOWNS
from ooc_ilu.matrix.survey import Symmetry
from ooc_ilu.planner.layout import Layout
from ooc_ilu.runtime.disk import Json
from ooc_ilu.runtime.records import check, is_flag, is_record, is_text, list_of, number, one_of, optional, whole


def _is_shift(value: Any) -> bool:
    """Raises ValueError for a text that is no number."""
    return is_text(value) and cmath.isfinite(complex(value))


_DTYPE = one_of("float32", "float64", "complex64", "complex128")
_TOLERANCE = number(0, 1)
_PLAN = {
    "n": whole(1, MAX_UNKNOWNS),
    "symmetry": one_of(*get_args(Symmetry)),
    "ordering": is_text,
    "arrays": is_record,
    "settings": is_record,
    "matrix": is_record,
    "options": is_record,
    "choices": list_of(is_text),
    "expected_bytes": whole(),
}
_SETTINGS = {
    "form": one_of("inverse", "schur"),
    "tau1": _TOLERANCE,
    "tau2": _TOLERANCE,
    "dtype": _DTYPE,
    "kappa": number(1),
    "shift_real": number(),
    "shift_imag": number(),
    "front": whole(1),
    "compression": one_of("none", "zstd"),
}
_LATER_SETTINGS = {
    "pivoting": one_of("growth", "threshold", "definite"),
    **dict.fromkeys(("graded", "pins", "positive", "tentative", "may_pack", "coarse", "static", "bounded"), is_flag),
}
_MATRIX = {"entries": whole(1), "dtype": _DTYPE, "digest": is_text, "key": optional(is_text)}
# The other options are only compared with the caller's.
_OPTIONS = {"tau1": optional(_TOLERANCE), "dtype": one_of(None, "single", "double"), "shift": _is_shift}


def check_record(record: Json, formats: tuple[int, ...]) -> None:
    """Raise ValueError unless each value has its type and range. The inside of `outlook` is the chooser's to check."""
    check(record, _PLAN, {"outlook": is_record, "format": one_of(*formats), "chunks": optional(is_record)})
    settings, matrix = record["settings"], record["matrix"]
    check(settings, _SETTINGS, _LATER_SETTINGS)
    check(matrix, _MATRIX)
    check(record["options"], _OPTIONS, {"solves": whole(1, 2**53)})
    if settings.get("coarse", False) != (record["ordering"] == "parts"):
        raise ValueError("a coarse level and the ordering 'parts' go together")
    is_complex = matrix["dtype"].startswith("complex") or settings["shift_imag"] != 0
    if is_complex and not settings["dtype"].startswith("complex"):
        raise ValueError(f"it claims a factor of {settings['dtype']} for a complex matrix")


def check_layout(layout: Layout) -> None:
    """Raise ValueError unless the arrays are permutations, scales and nested partitions of the same unknowns."""
    n = layout.n
    panels = len(layout.subtree_starts)
    if not (
        _permutes(layout.row_order, n)
        and _permutes(layout.column_order, n)
        and all(len(scale) == n and np.isfinite(scale).all() for scale in (layout.row_scale, layout.column_scale))
        and _rises(layout.panel_starts, n)
        and len(layout.panel_starts) == panels + 1
        and _rises(layout.level_starts, panels)
        and layout.level_starts[-2] < panels
        and ((layout.subtree_starts >= 0) & (layout.subtree_starts <= np.arange(panels))).all()
        and (layout.narrow_starts is None or _refines(layout.narrow_starts, layout.panel_starts))
        and _has_sound_delays(layout)
    ):
        raise ValueError("its layout makes no sense")


def _has_sound_delays(layout: Layout) -> bool:
    starts, firsts, delays = layout.narrow_starts, layout.narrow_firsts, layout.narrow_delays
    if starts is None or firsts is None or delays is None:
        return firsts is None and delays is None
    if not len(firsts) == len(delays) == len(starts) - 1:
        return False
    return bool(((firsts >= 0) & (firsts <= starts[:-1]) & (delays >= 0)).all())


def _rises(starts: Array, last: int) -> bool:
    return len(starts) > 1 and starts[0] == 0 and starts[-1] == last and bool((starts[1:] >= starts[:-1]).all())


def _permutes(order: Array, n: int) -> bool:
    seen = np.zeros(n, bool)
    seen[order.clip(0, n - 1)] = True
    return len(order) == n and order.min() >= 0 and order.max() < n and bool(seen.all())


def _refines(starts: Array, panel_starts: Array) -> bool:
    """Whether these starts include the panels', and part each panel that they part into narrow ones."""
    if not _rises(starts, panel_starts[-1]):
        return False
    at = starts.searchsorted(panel_starts).clip(max=len(starts) - 1)
    wide = np.flatnonzero(np.diff(starts) > WIDEST_IN_BUNDLE)
    are_whole_panels = bool(np.isin([starts[wide], starts[wide + 1]], panel_starts).all())
    return np.array_equal(starts[at], panel_starts) and are_whole_panels
