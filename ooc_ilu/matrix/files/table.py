"""A text file with a row of numbers for each unknown, under any titles."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.number_rows import NumberParser, without_comments
from ooc_ilu.matrix.files.origin import Origin
from ooc_ilu.matrix.files.stream import require_room
from ooc_ilu.matrix.files.text import LONGEST_HEADER, LONGEST_LINE, Piece, from_line, read_pieces

_LETTERS_OF_NUMBERS = re.compile(r"\b(?:nan|inf(?:inity)?)j?\b|(?<=[\d.])(?:[ed][+-]?\d|im\b|\*?[ij]\b)")
_UNNAMED_FIRST = re.compile(r'(?:"")?[,;\t]')  # how pandas and R head their row numbers
_COLUMN_NUMBERS = re.compile(r'(?:"")?[,;\t]0(?:[,;\t]1(?:[,;\t]\d+)*)?')
_COUNTER = re.compile(r"|i|n|id|idx|index|no|nr|num|number|row|node|edge|dof|unknown|(?:node|edge)[ _]?id")
_USUAL_ORDERS = (["x", "y"], ["x", "y", "z"], ["re", "im"], ["real", "imag"], ["real", "imaginary"])
_PARSING_BYTES = 40  # for each character of a line


class Table(NamedTuple):
    rows: Array
    names: list[str]  # of the columns, in lower case, or none


def read_table(origin: Origin, n: int, budget: int) -> Table:
    """The numbers, in n rows or n columns, without a line that counts them or a column that is named as a counter."""
    longest = max(LONGEST_LINE, min(budget // _PARSING_BYTES, 128 * n))  # a vector may be saved as one row
    title, counted, pieces = _skip_titles(origin, read_pieces(origin, longest=longest), n)
    parser = _parser_after(origin, title)
    kept, dtype, count = bytearray(), np.dtype(float), 0  # a bytearray grows in place
    for piece in pieces:
        rows = parser.parse_cells(piece)
        if not np.isfinite(rows).all():
            row = int(np.argmin(np.isfinite(rows).all(axis=1)))
            raise parser.fault(piece, row, "NaN or infinity. Every number must be finite")
        count += len(rows)
        if count > n + 1 and parser.width != n:
            continue  # count on, to give both numbers
        if rows.dtype.kind == "c" and dtype.kind != "c":
            require_room(origin, 5 * len(kept), budget)
            kept, dtype = bytearray(np.frombuffer(kept).astype(complex).data), rows.dtype
        least = max(count, 0 if parser.width == n else n) * rows.shape[1] * dtype.itemsize
        require_room(origin, least + least // 8, budget)
        kept += rows.astype(dtype).tobytes()
    width = parser.width or 1
    table = np.frombuffer(kept, dtype).reshape(-1, width)
    if count == len(table) == n + 1 and not counted and table[0].tolist() in ([n], [n, 2], [0, 1], [0, 1, 2]):
        table, count = table[1:], n  # a count, or pandas' column numbers
    if n not in (count, width):
        raise InputError(
            f"{origin.name} has {count} rows of {width} numbers, but the matrix has {n} unknowns. "
            f"Give a row for each.{_passed_over(title)}"
        )
    names = _column_names(origin, title, width) if count == n else []
    if len(names) > 1 and _COUNTER.fullmatch(names[0]):
        if not is_counter(table[:, 0]) and (n > 1 or table[0, 0] not in (0, 1)):
            raise InputError(f"{origin.name}: its first column does not count the rows in order. Sort or remove it.")
        table, names = table[:, 1:], names[1:]
    if (usual := _usual_order(names)) and usual != names:
        require_room(origin, 2 * len(kept), budget)
        return Table(table.take([names.index(name) for name in usual], axis=1), usual)
    return Table(table, names)


def count_rows(origin: Origin) -> int:
    """Where nothing else says how many there must be, a title that may be a spoilt row is refused."""
    title, _, pieces = _skip_titles(origin, read_pieces(origin), -1)
    if re.search(
        r"(?:^|[\s,;])[-+]?\.?\d[\d.e+-]*(?:$|[\s,;])", without_comments(title.text)
    ) and not _COLUMN_NUMBERS.fullmatch(title.text):
        raise InputError(f"{origin.name}, line {title.line} has both numbers and words. Mend it, or begin it with #.")
    parser = _parser_after(origin, title)
    return sum(len(parser.parse_cells(piece)) for piece in pieces)


def is_counter(column: Array) -> bool:
    """Whether a column runs 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(column) > 1 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _parser_after(origin: Origin, title: Piece) -> NumberParser:
    """Two names with a comma between them show that commas part the cells."""
    parser = NumberParser(origin.name)
    if re.fullmatch(r'[\w"]*,[\w"]+', title.text):
        parser.decimal_comma = False
    return parser


def _skip_titles(origin: Origin, pieces: Iterator[Piece], n: int) -> tuple[Piece, bool, Iterator[Piece]]:
    """The last title, whether a line gave the number of rows, and the pieces from the first row on.

    A spoilt first row may pass for a title, but then a row is missing, and that is refused.
    """
    title, counted = Piece("", 0, 0), False
    for piece in itertools.takewhile(lambda piece: piece.line < LONGEST_HEADER, pieces):
        lines = piece.text.split("\n")
        for index, line in enumerate(lines):
            text = without_comments(line[:1000])  # enough to tell, however long the line
            if not re.search(r"\w", line):
                continue
            has_words = re.search(r"[^\W\d]|^\W*$", _LETTERS_OF_NUMBERS.sub("0", text)[:500])
            if has_words or _COLUMN_NUMBERS.fullmatch(line):
                title = Piece(line.lower(), piece.offset, piece.line + index)
            elif not counted and _counts_rows(text, lines[index + 1 : index + 10], n):
                counted = True
            else:
                return title, counted, itertools.chain([from_line(piece, piece.line + index)], pieces)
    raise InputError(f"{origin.name} has no row of numbers alone. Remove any column of text.{_passed_over(title)}")


def _passed_over(title: Piece) -> str:
    return f" Line {title.line} ({title.text[:80]!r}) was taken for a title." if title.line else ""


def _counts_rows(line: str, following: list[str], n: int) -> bool:
    """Whether a line is "n" or "n k" above rows of another width."""
    words, row = line.split(), next((text.split() for text in following if text.strip()), None)
    return row is not None and len(words) != len(row) and words in ([str(n)], [str(n), str(len(row))], [str(n), "1"])


def _column_names(origin: Origin, title: Piece, width: int) -> list[str]:
    text = title.text if _UNNAMED_FIRST.match(title.text) else title.text.lstrip("#%!/ \t")
    splits = [[name.strip(' "') for name in text.rstrip(",;\t ").split(sign)] for sign in ("\t", ";", ",", None)]
    for names in splits:
        if _usual_order(names) and len(names) > width:
            raise InputError(
                f"{origin.name}, line {title.line} names {len(names)} columns, but the rows fill {width}. "
                "Fill the empty column, or remove its name."
            )
    return next((names for names in splits if text and len(names) == width), [])


def _usual_order(names: list[str]) -> list[str] | None:
    return next((usual for usual in _USUAL_ORDERS if sorted(usual) == sorted(names)), None)
