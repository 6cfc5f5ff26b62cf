"""Results on stdout, for people or as JSON."""

import json
import math
from typing import Any, NamedTuple

from ooc_ilu.runtime.memory import format_size
from ooc_ilu.runtime.printable import printable

_LABELS = {
    "n": "unknowns",
    "memory": "memory cap",
    "least_memory": "least workable cap",
    "path": "store",
    "level_bytes": "level size",
}


class Report(NamedTuple):
    """What a command has to say."""

    fields: dict[str, Any]
    exit_code: int = 0
    complaint: str = ""  # for stderr
    table: str = ""  # for people, after the fields


def as_json(fields: dict[str, Any]) -> str:
    return json.dumps(_finite(fields), indent=2)


def as_text(fields: dict[str, Any], indent: str = "") -> str:
    """The fields for people, one a line."""
    labels = {key: printable(_LABELS.get(key, key.removesuffix("_bytes").replace("_", " "))) for key in fields}
    width = max(map(len, labels.values()), default=0) + 2
    lines = []
    for key, value in fields.items():
        if isinstance(value, dict):
            lines += [indent + labels[key], as_text(value, indent + "  ")]
        elif isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
            lines += [f"{indent}{'' if i else labels[key]:{width}}{printable(item)}" for i, item in enumerate(value)]
        elif value is not None:
            lines.append(f"{indent}{labels[key]:{width}}{_format(key, value)}")
    return "\n".join(lines)


def as_table(headings: dict[str, str], rows: list[dict[str, Any]]) -> str:
    """The rows as a table, with words to the left and numbers to the right. A column that no row fills is left out."""
    columns = []
    for key, heading in headings.items():
        values = [row[key] for row in rows if row[key] is not None]
        if values:
            cells = [heading, *("" if row[key] is None else _format(key, row[key]) for row in rows)]
            justify = str.ljust if isinstance(values[0], str) else str.rjust
            width = max(map(len, cells))
            columns.append([justify(cell, width) for cell in cells])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))


def _format(key: str, value: Any) -> str:
    if key == "coarse_unknowns":
        return ", then ".join(f"{count:,}" for count in value)
    if key in ("z0", "frequencies_hz") and isinstance(value, list):
        return ", ".join(f"{item:g}" for item in value)
    if isinstance(value, list | tuple):
        return f"{_format(key, min(value))} to {_format(key, max(value))}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if key == "least_memory":  # rounded up, so that it can be typed back
        return f"{math.ceil(value / 1e6)} MB"
    if key.endswith(("bytes", "memory")):
        return format_size(value)
    if isinstance(value, float) and key.endswith("seconds") and value >= 100:
        return f"{value:,.0f}"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.3g}" if isinstance(value, float) else printable(value)


def _finite(value: Any) -> Any:
    """The value with null for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
