"""Nastran bulk data, in small, large and free fields."""

import re
from collections.abc import Iterator

from ooc_ilu.em.mesh_files.elements import Elements, Labelled
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.origin import Origin
from ooc_ilu.matrix.files.text import read_lines

_CORNERS = {"CTRIA3": 3, "CTRIAR": 3, "CTRIA6": 3, "CQUAD4": 4, "CQUADR": 4, "CQUAD8": 4}
_CURVED, _OTHERS = ("CTRIA6", "CQUAD8"), ("CBAR", "CBEAM", "CROD", "CTETRA", "CPENTA", "CHEXA")
_KNOWN = {"GRID", "GRDSET", "INCLUDE", *_CORNERS, *_OTHERS}
_EXPONENT = re.compile(r"(?<=[\d.])(?:D|(?=[+-]))")  # 1.5D-3, and 1.5-3


def read_nastran(origin: Origin) -> Elements:
    found = Labelled(origin.name)
    for number, (card, *fields) in _cards(origin):
        place, fields = f"{origin.name}, line {number}", fields + [""] * 6
        try:
            if card == "INCLUDE":
                raise InputError(f"{place}: INCLUDE is not followed. Export the model as one file.")
            if card in ("GRID", "GRDSET") and int(fields[1] or 0):
                raise InputError(f"{place}: the node is in coordinate system {fields[1]}. Export in the basic one.")
            if card == "GRID":
                found.node(int(fields[0]), [float(_EXPONENT.sub("E", text) or 0) for text in fields[2:5]])
            elif card in _CORNERS:
                found.face([int(text) for text in fields[2 : 2 + _CORNERS[card]]])
                found.curved += card in _CURVED
            elif card in _OTHERS:
                found.others[f"{card} elements"] += 1
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise InputError(
                f"{place}: the fields of {card} are not all numbers: {fields[:6]}. "
                "Each must keep to its 8 or 16 columns, or else commas must part them."
            ) from None
    return found.elements()


def _cards(origin: Origin) -> Iterator[tuple[int, list[str]]]:
    """The cards that matter, each with its line: its name, and its first eight fields."""
    first, card = 0, list[str]()
    for number, line in read_lines(origin):
        line = line.partition("$")[0].upper().rstrip()
        if not line:
            continue
        name = re.split(r"[\s,*']", line.lstrip(), maxsplit=1)[0]
        if name not in _KNOWN and line[0] in "*+, \t":
            card += _fields(line) if 0 < len(card) < 9 else []
            continue
        if card:
            yield first, card
        first, card = number, [name, *_fields(line)] if name in _KNOWN else []
        if name == "ENDDATA":
            return
        if card and "," not in line and line.expandtabs(8)[:8].strip(" *") != name and name != "INCLUDE":
            raise InputError(f"{origin.name}, line {number}: {name} must have the first 8 columns to itself.")
    if card:
        yield first, card


def _fields(line: str) -> list[str]:
    """The data of one line: four large fields or eight small ones."""
    if "," in line:
        head, *fields = (text.strip() for text in line.split(","))
        return [*fields, *[""] * 8][: 4 if "*" in head else 8]
    line = line.expandtabs(8)
    width = 16 if "*" in line[:8] else 8
    return [line[start : start + width].strip() for start in range(8, 72, width)]
