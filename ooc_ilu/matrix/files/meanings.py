"""What a table's header means for positions, and for vectors: the order of the columns, and their units."""

import re
import warnings

from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.columns import ANGLE_UNITS, AXES, DECIBELS, METRES, UNIT, Column, numbers_of
from ooc_ilu.matrix.files.header import Header
from ooc_ilu.matrix.files.table import Table, is_counter

# In a title: another system, another order, or a unit that is not that of a figure ("5 mm").
_OTHER_SYSTEM = re.compile(r"\b(?:spherical|cylindrical|polar) coord|\b(?:r|rho)\W+(?:theta|phi)\b")
_OTHER_ORDER = re.compile(r"\b(?!x\W+y\W+z)(?:[xyz](?:\W*\b(?:" + UNIT + r"))?\W+){2}[xyz]\b")
_HARMLESS_UNIT = "|".join(["m", "met(?:re|er)s?", "in", DECIBELS, "λ|lambda|wavelength", *ANGLE_UNITS])
_OTHER_UNIT = re.compile(rf"(?<![^\W_])(?<!\d )(?!(?:{_HARMLESS_UNIT})\b)(?:{UNIT})\b|[\[(/](?:λ|lambda|in[\])])")
_ARITHMETIC = re.compile(r"[*/^+×·]")  # in a name, as in "k*x": the numbers are then not the lengths themselves


def axes_of(name: str, header: Header, width: int, in_metres: bool) -> tuple[list[int], list[float]]:
    """The columns of positions in the order x, y, z, and the factor for each of those.

    Args:
        name: The file's, for messages.
        header: What the file says of its columns.
        width: How many it has.
        in_metres: True for points in space. Coordinates only order unknowns, so any one unit and any axes serve them.
    """
    columns = header.columns or [Column("", "", "")] * width
    place = f"{name}, {header.line}" if header.line else name
    for column in columns:
        if column.kind in ("angle", "phase") or column.unit in ANGLE_UNITS:
            found = f"{place} has {column.text or column.unit!r}, which is taken for an angle"
            raise InputError(f"{found}, but positions must be Cartesian. Convert them to x, y, z, and name them so.")
    named_order = _order_of_axes(columns)
    complaint = f"{place} does not name its columns x, y, z"
    if named_order is None and in_metres:
        raise InputError(f"{complaint}. Name them so, or remove the line if it is a title.")
    order = named_order or list(range(width))
    factors = _factors_of(place, [columns[index].unit or header.unit for index in order], in_metres)
    # Warnings say how the numbers are taken, so they follow every refusal.
    _warn_of_titles(name, header, in_metres)
    if named_order is None:
        warnings.warn(f"{complaint}, but they are taken for those.", RuntimeWarning, stacklevel=4)
    return order, factors


def _factors_of(place: str, units: list[str], in_metres: bool) -> list[float]:
    """The factors that bring lengths in these units to metres, or to any one unit if that is enough."""
    if len(set(units)) == 1 and not (in_metres and units[0]):
        return [1.0] * len(units)
    if not all(units) and {METRES.get(unit) for unit in units if unit} != {1.0}:
        raise InputError(f"{place} gives a unit to only some columns. Give one to each.")
    for unit in filter(None, units):
        if unit not in METRES:
            raise InputError(f"{place}: the unit {unit!r} is not known. Use m, cm, mm, um, nm, km, in, ft or mil.")
    return [METRES[unit or "m"] for unit in units]


def vectors_of(name: str, table: Table, complex_columns: bool | None) -> tuple[list[int], bool]:
    """The order in which to take real columns, and whether they then pair up as real and imaginary parts."""
    columns = table.header.columns
    width = table.rows.shape[1]
    place = f"{name}, {table.header.line}"
    if complex_columns is not False and _is_polar(columns):
        raise InputError(f"{place} has a column of phases or decibels. Give real and imaginary parts instead.")
    pairs = _order_of_parts(place, columns)
    if pairs:
        return pairs, complex_columns is not False
    kinds = [column.kind for column in columns]
    order = list(range(width))
    if columns and sorted(kinds) == list(AXES[:width]):
        order.sort(key=kinds.__getitem__)
    if complex_columns is not None:
        if complex_columns and "im" in kinds[::2]:
            raise InputError(f"{place} does not pair each real part with an imaginary one. Head them 're1 im1 ...'.")
        return order, complex_columns
    if columns and all(re.fullmatch(r"(?:b|x|rhs)_?\d+", column.name) for column in columns):
        return order, False
    if width > 1 and len(table.rows) > 2 and is_counter(table.rows[:, 0]):
        raise InputError(
            f"{name}: the first column may number the rows, or be a right-hand side. "
            "Remove it, or head it 'index'; if it is one, set complex_columns to false."
        )
    if width == 2 or "im" in kinds:
        raise InputError(
            f"{name} has {width} columns, which may be real and imaginary parts, or real vectors. "
            "Say which with complex_columns, or with a first line such as 're im' or 'b1 b2'."
        )
    if width > 1 and columns and _order_of_axes(columns) is None:
        note = f"{place} has names that are not understood, so each column is taken for a real vector"
        advice = "If that is right, set complex_columns to false. Or head them as in 'index re1 im1 re2 im2'"
        warnings.warn(f"{note}. {advice}.", RuntimeWarning, stacklevel=3)
    return order, False


def _order_of_axes(columns: list[Column]) -> list[int] | None:
    """The columns of x, y and z in turn, or None if the names do not say."""
    places = range(len(columns))
    kinds = [column.kind for column in columns]
    if not any(column.name for column in columns):
        return list(places)
    if set(kinds) <= set(AXES) and len(set(kinds)) == len(kinds):
        return sorted(places, key=kinds.__getitem__)
    if any(_ARITHMETIC.search(column.name) for column in columns):
        return None
    letters = _differing_letters([column.name for column in columns])
    if letters and set(letters) <= set(AXES) and len(set(letters)) == len(letters):
        return sorted(places, key=letters.__getitem__)
    numbers = numbers_of(columns)
    if numbers is not None and len(set(numbers)) == len(numbers):
        return sorted(places, key=numbers.__getitem__)
    return None


def _differing_letters(names: list[str]) -> tuple[str, ...]:
    """The one letter by which names such as "probe_x" and "probe_y" differ, or none."""
    if len({len(name) for name in names}) > 1:
        return ()
    differing = [letters for letters in zip(*names, strict=True) if len(set(letters)) > 1]
    return differing[0] if len(differing) == 1 else ()


def _order_of_parts(place: str, columns: list[Column]) -> list[int]:
    """Each real part followed by its imaginary part, or nothing if the columns are not all such pairs."""
    real = [index for index, column in enumerate(columns) if column.kind == "re"]
    imaginary = [index for index, column in enumerate(columns) if column.kind == "im"]
    if not 2 * len(real) == 2 * len(imaginary) == len(columns):
        return []
    stems = [columns[index].stem for index in real]
    if sorted(stems) == sorted(columns[index].stem for index in imaginary):
        imaginary.sort(key=lambda index: stems.index(columns[index].stem))
    elif any(abs(re_at - im_at) != 1 for re_at, im_at in zip(real, imaginary, strict=True)):
        return []
    order = []
    for re_at, im_at in zip(real, imaginary, strict=True):
        units = columns[re_at].unit, columns[im_at].unit
        if all(units) and units[0] != units[1]:
            raise InputError(
                f"{place} has a real part in {units[0]!r}, and its imaginary part in {units[1]!r}. Use one."
            )
        order += [re_at, im_at]
    return order


def _is_polar(columns: list[Column]) -> bool:
    kinds = {column.kind for column in columns}
    units = {column.unit for column in columns}
    mixes_angles = bool(units & set(ANGLE_UNITS)) and len(units) > 1
    has_decibels = any(re.fullmatch(rf"{DECIBELS}(?:\W.*)?", unit) for unit in units)
    return "phase" in kinds or {"radius", "angle"} <= kinds or has_decibels or mixes_angles


def _warn_of_titles(name: str, header: Header, in_metres: bool) -> None:
    """Warn of a title that speaks of another system, order or unit. It is free text, so it decides nothing."""
    patterns = [] if any(column.kind in AXES for column in header.columns) else [_OTHER_SYSTEM, _OTHER_ORDER]
    if in_metres and not header.unit and not any(column.unit for column in header.columns):
        patterns.append(_OTHER_UNIT)
    for line in header.texts:
        if any(pattern.search(line.text) for pattern in patterns):
            taken = "x, y, z in metres" if in_metres else "x, y, z"
            note = f"{name}, {line} is taken for a title, and the numbers for {taken}"
            warnings.warn(f"{note}. Head the columns, as in 'x [mm], y [mm], z [mm]'.", RuntimeWarning, stacklevel=5)
            return
