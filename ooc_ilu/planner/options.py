"""What a caller may ask of a factorization, checked once."""

import cmath
import math
from contextlib import suppress
from dataclasses import dataclass
from numbers import Complex, Integral, Real
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ooc_ilu.arrays import Indices, Reals
from ooc_ilu.errors import InputError
from ooc_ilu.runtime.disk import Json, checksum

Form: TypeAlias = Literal["auto", "inverse", "schur"]
Ordering: TypeAlias = Literal["auto", "geometric", "dissection", "rcm"]
Compression: TypeAlias = Literal["none", "zstd"]

KAPPA = 100.0  # the growth beyond which an unknown is deferred, unless the caller says otherwise
MOST_MODES = 16  # columns of near_null


@dataclass(frozen=True)
class Options:
    """The checked options of a factorization. None, and "auto", leave the choice to the engine."""

    coords: Reals | None
    blocks: int | None
    tau1: float | None
    tau2: float | None
    form: Form
    double: bool | None
    symmetric: bool | None
    ordering: Ordering | Indices
    shift: complex
    kappa: float
    compression: Compression
    solves: int
    near_null: Reals | None = None
    is_coarse: bool = False  # the matrix is another's coarse one, and its factor is applied once in each of those steps

    @property
    def is_exact(self) -> bool:
        """Whether the caller asks for the exact factor."""
        return self.tau1 == self.tau2 == 0

    @property
    def is_open(self) -> bool:
        """Whether the order of the unknowns is ours to choose."""
        return isinstance(self.ordering, str) and self.ordering == "auto" and self.form != "inverse"

    @property
    def may_follow_tree(self) -> bool:
        """Coordinates with a tolerance ask for compact panels, whose rows that tolerance then drops."""
        return self.is_open and (self.coords is None or not (self.tau1 or self.tau2))

    @property
    def insists_on_coarse_level(self) -> bool:
        """Slow modes with a tolerance ask for an incomplete factor that has a coarse level, whatever its time."""
        return self.near_null is not None and self.tau1 is not None and not self.is_exact

    @property
    def given_modes(self) -> int:
        return 0 if self.near_null is None else int(self.near_null.shape[1])

    def summary(self) -> Json:
        """The options as a store records them, under the names that the caller knows."""
        if isinstance(self.ordering, str):
            ordering: str = self.ordering
        else:
            ordering = f"that with checksum {checksum(np.asarray(self.ordering)):016x}"
        return {
            "coords": None if self.coords is None else f"those with checksum {checksum(self.coords):016x}",
            "blocks": self.blocks,
            "tau1": self.tau1,
            "tau2": self.tau2,
            "form": self.form,
            "dtype": {None: None, False: "single", True: "double"}[self.double],
            "symmetric": self.symmetric,
            "ordering": ordering,
            "shift": str(self.shift),
            "kappa": str(self.kappa),
            "compression": self.compression,
            "solves": self.solves,
            "near_null": None if self.near_null is None else f"those with checksum {checksum(self.near_null):016x}",
        }


class Request(NamedTuple):
    """The arguments of `factor` and `plan` that shape the factor, as the caller gives them."""

    coords: ArrayLike | None = None
    blocks: int | None = None
    tau1: float | None = None
    tau2: float | None = None
    form: Form = "auto"
    dtype: DTypeLike | None = None
    symmetric: bool | None = None
    ordering: Ordering | ArrayLike = "auto"
    shift: complex = 0
    kappa: float = KAPPA
    compression: Compression = "none"
    solves: int = 1
    near_null: ArrayLike | None = None

    def checked(self, n: int) -> Options:
        coords, blocks, tau1, tau2, form, dtype, symmetric, ordering, shift, kappa, compression, solves, modes = self
        if blocks is not None and not (_is(blocks, Integral) and 1 <= blocks <= n):
            raise InputError(f"blocks must be a whole number from 1 to the {n} unknowns, not {blocks!r}")
        if symmetric is not None and not isinstance(symmetric, bool | np.bool_):
            raise InputError(f"symmetric must be True, False or None (to detect it), not {symmetric!r}")
        if not (_is(shift, Complex) and cmath.isfinite(shift)):
            raise InputError(f"shift must be a finite number such as 0.05j, not {shift!r}")
        if not (_is(kappa, Real) and kappa >= 2):
            raise InputError(f"kappa must be a number of at least 2, not {kappa!r}")
        if not (_is(solves, Integral) and 1 <= solves < 2**53):
            raise InputError(f"solves must be a whole number of at least 1, not {solves!r}")
        tau1, tau2 = _tolerance("tau1", tau1), _tolerance("tau2", tau2)
        return Options(
            coords=None if coords is None else check_coordinates(coords, n),
            blocks=None if blocks is None else int(blocks),
            tau1=tau2 if tau1 is None else tau1,
            tau2=tau1 if tau2 is None else tau2,
            form=_choice("form", form, Form),
            double=None if dtype is None else _is_double(dtype),
            symmetric=None if symmetric is None else bool(symmetric),
            ordering=_choice("ordering", ordering, Ordering)
            if isinstance(ordering, str)
            else _permutation(ordering, n),
            shift=complex(shift) + 0,
            kappa=float(kappa),
            compression=_choice("compression", compression, Compression),
            solves=int(solves),
            near_null=None if modes is None else _slow_modes(modes, n),
        )


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _choice(name: str, value: Any, choices: Any) -> Any:
    if not isinstance(value, str) or value not in get_args(choices):
        raise InputError(f"{name} must be one of {', '.join(get_args(choices))}, not {value!r}")
    return value


def _tolerance(name: str, tau: float | None) -> float | None:
    if tau is not None and not (_is(tau, Real) and 0 <= tau < 1):
        raise InputError(f"{name} must be a tolerance from 0 up to, but not including, 1, not {tau!r}")
    return None if tau is None else math.fabs(tau)


def _is_double(dtype: DTypeLike) -> bool:
    try:
        return {"f": False, "F": False, "d": True, "D": True}[np.dtype(dtype).char]
    except (TypeError, KeyError, ValueError):
        raise InputError(f"dtype must be a single or double precision type, not {dtype!r}") from None


def _rows_of_reals(name: str, given: ArrayLike, n: int, widest: int, kinds: str) -> Reals:
    """A finite row for each unknown. `kinds` are those of NumPy's types that may be given."""
    try:
        rows = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} must have the same number of values in every row") from None
    if rows.dtype.kind not in kinds:
        raise InputError(f"{name} must be real numbers, not {rows.dtype}")
    if rows.ndim not in (1, 2) or len(rows) != n or (rows.ndim == 2 and not 1 <= rows.shape[1] <= widest):
        hint = "; transpose them" if rows.shape[1:] == (n,) else ""
        wanted = f"{n} rows, one for each unknown, of 1 to {widest} values"
        raise InputError(f"{name} must be {wanted}, not {rows.shape}{hint}")
    rows = np.ascontiguousarray(rows.reshape(n, -1), dtype=np.float64)
    finite = np.isfinite(rows).all(axis=1)
    if not finite.all():
        raise InputError(f"{name} row {int(finite.argmin())} (counting from 0) is not finite")
    return rows


def check_coordinates(coords: ArrayLike, n: int) -> Reals:
    return _rows_of_reals("coords", coords, n, widest=3, kinds="iuf")


def _slow_modes(near_null: ArrayLike, n: int) -> Reals:
    modes = _rows_of_reals("near_null", near_null, n, MOST_MODES, kinds="biuf")
    is_used = modes.any(axis=0)
    if not is_used.all():
        raise InputError(f"near_null column {int(is_used.argmin())} (counting from 0) is all zeros")
    return modes


def _permutation(ordering: ArrayLike, n: int) -> Indices:
    with suppress(ValueError):  # a ragged list
        order = np.asarray(ordering)
        if order.dtype.kind in "iu" and order.shape == (n,) and np.array_equal(np.sort(order), np.arange(n)):
            return order.astype(np.int32)
    raise InputError(f"an ordering of your own must list each whole number from 0 to {n - 1} once")
