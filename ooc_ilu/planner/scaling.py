"""Scaling, and where the diagonal is weak, a maximum-weight matching that brings large entries to it.

After Duff and Koster (2001) for general matrices, and Duff and Pralet (2005) for symmetric ones.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices, Reals
from ooc_ilu.errors import BreakdownError
from ooc_ilu.kernels import matching, scan
from ooc_ilu.matrix.entries import Batch
from ooc_ilu.matrix.survey import Survey, name_line
from ooc_ilu.planner.graph import degree, find_hubs, strongest_edges, strongest_entries

_LARGEST_DUAL = 50  # a logarithm: a long chain's duals leave the range of any precision
_PATTERN_BYTES = 24  # for each entry, while the whole pattern is gathered
# What the cap is charged for a matching: for each unknown, each place in the tables, and each entry that they hold.
_UNKNOWN_BYTES = 100
_TABLE_BYTES = 12
_EDGE_BYTES = 64
# Pairs are found for a share of the unknowns at a time, for the cap's sake.
_PAIRING_ROUNDS = 8
_LEAST_PAIRED = 2**17


@dataclass(frozen=True)
class Scaling:
    """The scales and the matching, by the caller's row and column numbers."""

    row_scale: Reals
    column_scale: Reals
    column_of: Indices | None = None  # each row's matched column, in a general matrix
    partner: Indices | None = None  # each unknown's partner in a 2×2 pivot, if they keep their places
    is_weak: Array | None = None  # with partners: which unknowns cannot be a pivot on their own


def _are_weak(survey: Survey, r: Reals, c: Reals) -> Array:
    weak: Array = survey.diagonal * r * c < 1 / tuned.WEAK_DIAGONAL
    return weak


def matching_bytes(n: int, entries: int) -> int:
    """The memory of a matching: the tables of each line's strongest entries, and the graph that is made of them."""
    table = n * degree(n)
    return _UNKNOWN_BYTES * n + _TABLE_BYTES * table + _EDGE_BYTES * min(entries, table)


def diagonal_scaling(passes: Callable[[], Iterable[Batch]], survey: Survey) -> Scaling | None:
    """The scaling to a unit diagonal, which is symmetric if the matrix is; or None if the diagonal is weak."""
    if survey.diagonal.min() < np.finfo(float).tiny:
        return None
    scale = 1 / np.sqrt(survey.diagonal)
    if (survey.weight <= 2 * tuned.WEAK_DIAGONAL * survey.diagonal).all():
        return Scaling(scale, scale)
    peaks = _peaks(passes(), scale, scale)
    if peaks.max() <= tuned.WEAK_DIAGONAL:
        return Scaling(scale, scale)

    # A row that only fixes a value may be in other units than the rest. It can take up any scale of its column.
    is_fixed = (survey.row_counts == 1) & (peaks[1] > 1)
    if not is_fixed.any():
        return None
    excess = np.where(is_fixed, peaks[1], 1)
    del peaks
    scaling = Scaling(scale * excess, scale / excess)
    del scale, excess
    return scaling if _peaks(passes(), scaling.row_scale, scaling.column_scale).max() <= tuned.WEAK_DIAGONAL else None


def matched_scaling(
    passes: Callable[[], Iterable[Batch]],
    survey: Survey,
    symmetric: bool,
    shifted: bool,
    has_room: Callable[[int], bool],
    require_room: Callable[[int], None],
) -> Scaling:
    """The scaling and matching of a weak diagonal. If it is to be `shifted`, the matching need not be perfect."""
    n = survey.n
    r, c = _equilibrate(passes, np.ones(n), np.ones(n), symmetric)
    if n >= tuned.GREEDY_PAIRS_FROM and survey.balanced:
        paired = _in_pairs(passes, survey, Scaling(r, r if symmetric else c))
        paired = paired or _in_pairs(passes, survey, _as_saddle_point(passes, survey, symmetric))
        if paired:
            return paired
    require_room(matching_bytes(n, survey.entries))
    edges = [
        np.concatenate(pair)
        for pair in zip(*(strongest_edges(passes(), r, c, by) for by in (False, True)), strict=True)
    ]
    starts, _, columns, weights = scan.sort_by_key(edges[0], edges[1], edges[2], np.arange(n, dtype=np.int32), 0, n)
    del edges
    column_of, u, v = matching.assign(starts, columns, -np.log(weights, dtype=np.float64))

    # The duals bound only the entries that the matching saw, and only a whole graph can show singularity.
    is_complete = min(survey.row_counts.max(), survey.column_counts.max()) <= degree(n)
    if is_complete:
        _require_perfect(column_of, shifted)
        if max(abs(u).max(), abs(v).max()) < _LARGEST_DUAL:
            r, c = r * np.exp(u), c * np.exp(v)
    elif (column_of < 0).any() and has_room(_PATTERN_BYTES * survey.entries + matching_bytes(n, survey.entries)):
        _require_perfect(_largest_matching(passes(), n), shifted)
    if symmetric:
        scale = np.sqrt(r) * np.sqrt(c)
        return Scaling(scale, scale, partner=matching.pair_up(column_of), is_weak=_are_weak(survey, scale, scale))
    unmatched = column_of < 0
    column_of[unmatched] = np.setdiff1d(np.arange(n, dtype=np.int32), column_of)
    if max(r.max() / r.min(), c.max() / c.min()) > tuned.BADLY_SCALED:
        _balance(passes, r, c, column_of)
    return Scaling(r, c, column_of=column_of)


def _require_perfect(column_of: Indices, shifted: bool) -> None:
    if (column_of < 0).any() and not shifted:
        raise BreakdownError(
            f"the matrix is singular by its pattern alone: {name_line('row', int(column_of.argmin()))} "
            "is one of k rows whose entries lie in fewer than k columns. A shift makes it regular"
        )


def _largest_matching(batches: Iterable[Batch], n: int) -> Indices:
    """Each row's column in a largest matching on the whole pattern, or −1."""
    kept = ((batch.rows[batch.values != 0], batch.columns[batch.values != 0]) for batch in batches)
    rows, columns = map(np.concatenate, zip(*kept, strict=True))
    starts, rows, columns = scan.sort_by_key(rows, columns, rows, np.arange(n, dtype=np.int32), 0, n)[:3]
    return matching.assign(starts, columns, np.zeros(len(columns)))[0]


def _in_pairs(passes: Callable[[], Iterable[Batch]], survey: Survey, scaling: Scaling | None) -> Scaling | None:
    """Pair each weak unknown with a neighbour, or give None. A saddle point then needs no slow best matching."""
    if scaling is None:
        return None
    r, c = scaling.row_scale, scaling.column_scale
    is_weak = _are_weak(survey, r, c) & ~find_hubs(survey)  # a hub goes last, where all others have given it a pivot
    is_zero = is_weak & (survey.diagonal == 0)
    turns = np.concatenate([np.flatnonzero(is_zero), np.flatnonzero(is_weak & ~is_zero)]).astype(np.int32)
    partner = np.arange(len(r), dtype=np.int32)
    at_a_time = max(_LEAST_PAIRED, len(r) // _PAIRING_ROUNDS)
    for start in range(0, len(turns), at_a_time):
        unknowns = turns[start : start + at_a_time]
        in_rows = strongest_entries(passes(), r, c, unknowns)
        in_columns = in_rows if r is c else strongest_entries(passes(), r, c, unknowns, by_column=True)
        matching.pair_greedily(unknowns, *in_rows, *in_columns, 1 / tuned.WEAK_DIAGONAL, partner)
        del in_rows, in_columns
    alone = partner == np.arange(len(r))
    if (alone & is_zero).any() or (alone & is_weak).sum() > tuned.UNPAIRED_SHARE * len(r):
        return None
    return Scaling(r, c, partner=partner, is_weak=is_weak)


def _as_saddle_point(passes: Callable[[], Iterable[Batch]], survey: Survey, symmetric: bool) -> Scaling | None:
    """Scale to a unit diagonal where there is one, and the other lines to a largest entry of one; or give None."""
    is_zero = survey.diagonal < np.finfo(float).tiny
    known = np.where(is_zero, 0, 1 / np.sqrt(np.where(is_zero, 1, survey.diagonal)))
    rows = _peaks(passes(), known + is_zero, known)[0].copy()
    columns = _peaks(passes(), known, known + is_zero)[1].copy()
    if (
        min(rows.min(), columns.min()) < np.finfo(float).tiny
        or np.maximum(rows, columns)[~is_zero].max() > tuned.WEAK_DIAGONAL
    ):
        return None
    r = known + is_zero / rows
    scaling = Scaling(r, r if symmetric else known + is_zero / columns)
    del known, rows, columns
    return scaling if _peaks(passes(), r, scaling.column_scale).max() <= tuned.WEAK_DIAGONAL else None


def _balance(passes: Callable[[], Iterable[Batch]], r: Reals, c: Reals, column_of: Indices) -> None:
    """Osborne's iteration, in place: make the matched entries one, and even out each row against its column.

    Equilibration stops once no entry exceeds one. That can leave much of a bad scaling as a similarity D S D⁻¹,
    which makes large entries look small enough to drop.
    """

    def peaks_of(matched: bool) -> Reals:
        kept = (b._replace(values=b.values * ((column_of[b.rows] == b.columns) == matched)) for b in passes())
        return _peaks(kept, r, c)

    pivots = peaks_of(matched=True)[0]
    r /= np.where(pivots > 0, pivots, 1)
    for _ in range(tuned.BALANCING_PASSES):
        peaks = np.maximum(peaks_of(matched=False), tuned.HARMLESS_ENTRY)
        step = np.cbrt(peaks[0] / peaks[1][column_of])  # less than the square root, as all rows move at once
        if step.min() > 1 / tuned.BALANCED and step.max() < tuned.BALANCED:
            break
        r /= step
        c[column_of] *= step


def adapted(passes: Callable[[], Iterable[Batch]], earlier: Scaling, symmetric: bool) -> Scaling:
    """The scales of an earlier matrix with a weak diagonal, changed as far as this one needs."""
    r, c = _equilibrate(passes, earlier.row_scale, earlier.column_scale, symmetric, tuned.WEAK_DIAGONAL)
    return Scaling(r, r if symmetric else c)


def _equilibrate(
    passes: Callable[[], Iterable[Batch]], r: Reals, c: Reals, symmetric: bool, within: float = tuned.EQUILIBRATED
) -> tuple[Reals, Reals]:
    """Ruiz's iteration from these scales, towards a largest entry of one in every row and column."""
    for _ in range(tuned.EQUILIBRATION_PASSES):
        peaks = _peaks(passes(), r, c)
        if peaks.min() >= 1 / within and peaks.max() <= within:
            break
        if symmetric:
            peaks[:] = peaks.max(axis=0)
        r, c = r / np.sqrt(peaks[0]), c / np.sqrt(peaks[1])
    return r, c


def _peaks(batches: Iterable[Batch], r: Reals, c: Reals) -> Reals:
    """The largest scaled entry of each row, and of each column."""
    peaks = np.zeros((2, len(r)))
    for rows, columns, values, _ in batches:
        scan.peaks(rows, columns, values, r, c, peaks[0], peaks[1])
    return peaks
