"""The lines above a table's numbers: which of them names the columns, which gives units, and which are titles."""

import re
from typing import NamedTuple

from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.columns import AXES, BRACKETED, UNIT, Column, column_of, numbers_of

_COMMENT_SIGNS = re.compile(r'\s*"?(?:[#%!]|//)[#%!/ ]*')
_LABEL = re.compile(r"(?!unnamed)[a-z ]+(?::\s|=)\s*")  # as in "columns: x y z"
_WORD = re.compile(rf'"[^"]*"|[^\s"]+(?:\s*{BRACKETED}|\s+/\s*\w+|\s+(?:in\s+)?(?:{UNIT})(?!\S))?')
_UNIT_CELL = re.compile(rf"{BRACKETED}|({UNIT})|-?")
_LENGTHS = r"(?:points|coordinates|positions|lengths|dimensions|values|[xyz]\W+[xyz]\W+[xyz])"
_STATED_UNIT = re.compile(
    rf"(?:^|length )units?(?: of length)?(?: are| is)?[\s:=]+(?:in )?[\[(]?({UNIT})\W*$"
    rf"|(?:^|\b{_LENGTHS}(?: are)?\W+)(?:in |[\[(])({UNIT})\W*$"
)
_REMARK = re.compile(r"\s(?:[#%!]|//)\s.*")
_PROSE = re.compile(r"\b(?:of|the|in|at|on|for|and|from|by|with|to)\b")
_SYMBOL = re.compile(r"\w\w?|\w*[\d_]\w*")


class Line(NamedTuple):
    """A line above the numbers, in lower case."""

    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT_SIGNS.match(self.text))

    @property
    def words(self) -> str:
        """The text without the signs that make it a comment."""
        signs = _COMMENT_SIGNS.match(self.text)
        return self.text[signs.end() if signs else 0 :].strip(" ")

    def __str__(self) -> str:
        return f"line {self.number} ({self.text.strip()[:80]!r})"


class Header(NamedTuple):
    """All that the lines above a table say of it."""

    columns: list[Column]  # none if no line names them
    line: Line | None  # that names them
    unit: str  # of the lengths that have none of their own
    texts: list[Line]  # the lines that give no unit: titles, and the names with any remark after them


def read_header(name: str, lines: list[Line], width: int) -> Header:
    """The header of a table of `width` columns. The last line that names columns counts, wherever it stands.

    The units that an earlier line gives to the same names hold too.
    Its columns may be more or fewer than `width`, if all their names are known.
    """
    columns: list[Column] = []
    naming = None
    unit_rows: dict[Line, list[str]] = {}
    for line in lines:
        units = _units_in(line)
        if units:
            unit_rows[line] = units
            continue
        found = _columns_in(line, width, is_last=line is lines[-1])
        if found and (_says_much(found) or not _says_much(columns)):
            columns = _with_units(f"{name}, {naming}", found, _units_by_name(columns, found))
            naming = line
    stated = {line: match[1] or match[2] for line in lines if (match := _STATED_UNIT.search(line.words))}
    for line, units in unit_rows.items():
        if len(set(units)) == 1 and len(units) != len(columns):
            stated[line] = units[0]
        else:
            columns = _with_units(f"{name}, {line}", columns or [Column("", "", "")] * width, units)
            naming = naming or line
    texts = [line for line in lines if line not in unit_rows and line not in stated]
    if len(set(stated.values())) > 1:  # they settle nothing
        return Header(columns, naming, "", [*texts, *stated])
    return Header(columns, naming, next(iter(stated.values()), ""), texts)


def contradicts(name: str, line: Line, header: Header, width: int) -> bool:
    """Whether a comment among the rows names other columns or units than the header, as in two files joined."""
    later = read_header(name, [line], width)
    if not _says_much(later.columns):
        return later.unit not in ("", header.unit or "m")
    return _meaning(later) != _meaning(header)


def _meaning(header: Header) -> list[tuple[str, str]]:
    return [(column.kind, column.unit or header.unit) for column in header.columns]


def parts_by_commas(lines: list[Line]) -> bool:
    """Whether two names with a comma between them show that "1,5" is two numbers."""
    plain = [line for line in lines if not line.is_comment]
    if plain and re.fullmatch(r'[\w"]*,[\w"]+', plain[-1].text):
        return True
    pairs = (line.words.split(",") for line in lines if line.words.count(",") == 1)
    return any(all(column_of(cell.strip(' "')).kind for cell in pair) and all(pair) for pair in pairs)


def _columns_in(line: Line, width: int, is_last: bool) -> list[Column]:
    """The columns that a line names, or none if it is a title."""
    label = _LABEL.match(line.words)
    text = _REMARK.sub("", line.words[label.end() if label else 0 :])
    for separator, cells in _splits(text):
        columns = _with_last_unit([column_of(cell) for cell in cells])
        named = [column for column in columns if column.text]
        if len(columns) != width and len(named) == width:  # an empty column is passed over
            columns = named
        elif len(columns) == width + 1 and columns[0].kind == "counter" and all(column.kind for column in columns):
            columns = columns[1:]  # the counter was left out
        if len(columns) == width and _are_names(columns, line, is_last, is_parted=separator != " "):
            return columns
        are_known = all(column.kind and " " not in column.name for column in named)
        if are_known and sum(column.kind in (*AXES, "re", "im") for column in named) > 1:
            return named
    return []


def _are_names(columns: list[Column], line: Line, is_last: bool, is_parted: bool) -> bool:
    """Whether as many cells as there are columns name them, or are just the words of a title."""
    if len(columns) == 1 and " " in columns[0].name:
        return False
    known = sum(bool(column.kind) for column in columns)
    if known == len(columns) or numbers_of(columns):
        return True
    if any(_PROSE.search(re.sub(BRACKETED, "", column.text)) for column in columns if not column.kind):
        return False
    if 2 * known > len(columns) or all(column.unit or _SYMBOL.fullmatch(column.name) for column in columns):
        return True
    are_words = all(" " not in column.name for column in columns)
    return (is_parted and are_words) or (is_last and not line.is_comment)


def _says_much(columns: list[Column]) -> bool:
    return any(column.kind not in ("", "counter") or column.unit for column in columns)


def _splits(text: str) -> list[tuple[str, list[str]]]:
    """The line's cells by each separator that it holds."""
    text = text.rstrip(",;\t ")
    splits = [(sign, text.split(sign)) for sign in "\t;,|" if sign in text]
    splits.append((" ", [word[0] for word in _WORD.finditer(text)]))
    splits.append((" ", re.split(r"\s{2,}", text)))
    return [(sign, [cell.strip(' "\t') for cell in cells]) for sign, cells in splits]


def _with_last_unit(columns: list[Column]) -> list[Column]:
    """The unit of "x y z [mm]" is that of all three."""
    axes = [column for column in columns if column.kind in AXES]
    if not axes or any(column.unit for column in axes[:-1]):
        return columns
    return [column._replace(unit=axes[-1].unit) if column.kind in AXES else column for column in columns]


def _units_in(line: Line) -> list[str]:
    """The cells of a row of units, or none for any other line."""
    cells = re.split(r"\s*[,;\t]\s*|\s+", line.words.replace('"', "").strip().rstrip(",;"))
    matches = [match for cell in cells if (match := _UNIT_CELL.fullmatch(cell))]
    if len(matches) < len(cells) or (len(cells) == 2 and cells[0] == "in" != cells[1]):
        return []
    units = [(match[1] or match[2] or "").strip("- ") for match in matches]
    is_known = any(re.fullmatch(UNIT, unit) for unit in units)
    is_alike = len(units) > 1 and any(units) and len(set(filter(None, units))) == 1
    return units if is_known or is_alike else []


def _units_by_name(earlier: list[Column], columns: list[Column]) -> list[str]:
    """The unit that an earlier line gives to each of these columns. A name that it repeats is taken in turn."""
    units: dict[str, list[str]] = {}
    for column in earlier:
        units.setdefault(column.name, []).append(column.unit)
    return [units[column.name].pop(0) if units.get(column.name) else "" for column in columns]


def _with_units(place: str, columns: list[Column], units: list[str]) -> list[Column]:
    if len(units) == len(columns) - 1 and columns[0].kind == "counter":
        units = ["", *units]
    if len(units) != len(columns):
        raise InputError(f"{place} gives {len(units)} units for {len(columns)} columns. Give one for each.")
    pairs = list(zip(columns, units, strict=True))
    for column, unit in pairs:
        if unit and column.unit not in ("", unit):
            raise InputError(f"{place} gives the column {column.text!r} a second unit, {unit!r}. Keep one.")
    return [column._replace(unit=unit or column.unit) for column, unit in pairs]
