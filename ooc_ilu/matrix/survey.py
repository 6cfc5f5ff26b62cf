"""One pass that checks a matrix, names it by its contents, and finds its diagonal and its symmetry."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from ooc_ilu.arrays import Indices, Reals
from ooc_ilu.errors import BreakdownError, InputError
from ooc_ilu.kernels import scan
from ooc_ilu.matrix.entries import Batch

Symmetry: TypeAlias = Literal["general", "symmetric", "hermitian"]

BYTES_PER_UNKNOWN = 92  # the tallies, and the copies that are kept of some
_CHUNK = 2**15  # unknowns at a time, for the cap's sake
_WORTH_A_THREAD = 2**16  # entries
_ROUNDING = 64 * float(np.finfo(float).eps)  # an asymmetry that is only the assembler's rounding
_TOLERATED = 0.02  # an asymmetry that the caller may tell us to ignore


@dataclass(frozen=True)
class Survey:
    digest: str  # the same for the same non-zeros in any order or format
    entries: int
    diagonal: Reals  # moduli
    weight: Reals  # the moduli off the diagonal in each row and its column, summed, within √2
    row_counts: Indices
    column_counts: Indices
    asymmetry: dict[Symmetry, float]  # the worst row's distance from each symmetry, relative to its weight
    positive_diagonal: bool  # in its real part

    @property
    def n(self) -> int:
        return len(self.row_counts)

    def without_sizes(self) -> "Survey":
        """The survey less `diagonal` and `weight`, which only the scaling needs."""
        return replace(self, diagonal=np.empty(0), weight=np.empty(0))

    @property
    def balanced(self) -> bool:
        """Whether the pattern looks nearly symmetric."""
        return bool(abs(self.row_counts - self.column_counts).sum(dtype=np.int64) <= self.entries / 20)

    def symmetry(self, asked: bool | None) -> Symmetry:
        nearest = min(self.asymmetry, key=lambda kind: self.asymmetry[kind])
        distance = self.asymmetry[nearest]
        if asked and distance > _TOLERATED:
            raise InputError(
                f"symmetric was asked for, but a row of the matrix differs from its column by {distance:.0%}. "
                "Give both triangles, or leave the option out"
            )
        return nearest if asked or (asked is None and distance <= _ROUNDING) else "general"

    def require_no_empty_line(self, name: str) -> None:
        if self.entries == 0:
            raise InputError(f"{name} is empty: all its entries are zero")
        cancelled = (self.diagonal == 0) & (self.weight == 0)  # by duplicates
        for kind, counts in (("row", self.row_counts), ("column", self.column_counts)):
            empty = np.flatnonzero((counts == 0) | cancelled)
            if len(empty):
                others = f", and so are {len(empty) - 1} more" if len(empty) > 1 else ""
                advice = "Leave such unknowns out, or put 1 on their diagonal"
                raise BreakdownError(f"{name} is singular: {name_line(kind, empty[0])} is empty{others}. {advice}")


def name_line(kind: str, index: int) -> str:
    return f"{kind} {index} (counting from 0)"


def survey(batches: Iterable[Batch], n: int, name: str) -> Survey:
    memory = np.zeros(n * scan.TALLY.itemsize + 64, np.uint8)
    tallies = memory[-memory.ctypes.data % 64 :][: len(memory) - 64].view(scan.TALLY)  # each in one line of the cache
    tallies["probe"] = np.random.default_rng(0).uniform(-1, 1, n)
    digest = 0
    with ThreadPoolExecutor(1) as beside:
        for rows, columns, values, _ in batches:
            hashed = partial(scan.digest, rows, columns, values)
            if len(rows) >= _WORTH_A_THREAD:
                hashed = beside.submit(hashed).result  # type: ignore[assignment]
            bad = scan.tally(rows, columns, values, tallies)
            if bad >= 0:
                place = f"row {rows[bad]}, {name_line('column', columns[bad])}"
                raise InputError(f"{name} is not finite: it has {values[bad]} in {place}")
            digest += hashed()

    weight = tallies["weight"].copy()
    diagonal = np.hypot(tallies["diagonal_re"], tallies["diagonal_im"])
    if not np.isfinite(weight.max() + diagonal.max()):
        raise InputError(f"{name} has entries so large that their sum overflows; divide it by a constant")

    def worst(difference: str, relative_to: Reals) -> float:
        parts = (slice(start, start + _CHUNK) for start in range(0, n, _CHUNK))
        tiny = np.finfo(float).tiny
        return max(
            float((abs(tallies[difference][part]) / np.maximum(relative_to[part], tiny)).max()) for part in parts
        )

    real_part = worst("skew_re", weight)
    return Survey(
        digest=f"{digest % 2**64:016x}",
        entries=int(tallies["row_count"].sum(dtype=np.int64)),
        diagonal=diagonal,
        weight=weight,
        row_counts=tallies["row_count"].copy(),
        column_counts=tallies["column_count"].copy(),
        asymmetry={
            "symmetric": max(real_part, worst("skew_im", weight)),
            "hermitian": max(real_part, worst("mirror_im", weight), worst("diagonal_im", diagonal)),
        },
        positive_diagonal=bool(tallies["diagonal_re"].min() > 0),
    )
