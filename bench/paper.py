"""Table I of Heldring, Rius and Ligthart (2002): the inverse form with 1 and with 32 levels, beside tuned spilu."""

import argparse

from bench.cases import Case
from bench.measure import Row, measure
from bench.table import print_table, print_targets

PAPER = {"form": "inverse", "tau1": 0.01, "tau2": 0.02}


def compare(name: str, levels: list[int], rtol: float, repeats: int) -> list[Row]:
    case = Case(name)
    rows = [Row("tuned-spilu", {"drop_tol": 1e-2}), *(Row("ooc-ilu", {**PAPER, "blocks": count}) for count in levels)]
    system = case.system()
    for repeat in range(repeats):
        for row in rows:
            measure(row, case, system if repeat == 0 else None, rtol)
    header = ["method", "factor s", "× spilu", "on disk MB", "in core MB", f"steps to {rtol:g}"]
    cells = [
        [
            f"{row.options['blocks']} level(s)" if row.peer == "ooc-ilu" else "tuned spilu",
            row.factor_seconds,
            row.factor_seconds / rows[0].factor_seconds,
            row.factor_bytes / 1e6 if row.peer == "ooc-ilu" else "",
            row.details.get("largest_level", row.factor_bytes) / 1e6,  # the paper's measure: one level
            row.steps(rtol),
        ]
        for row in rows
    ]
    print_table(name, header, cells)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    spilu, _, ours = compare("sphere8", [1, 32], 1e-2, repeats)
    targets = [("sphere8, factor time at 32 levels, × spilu", ours.factor_seconds / spilu.factor_seconds, 0.7)]
    for name in ("sphere4", "dish7"):
        spilu, ours = compare(name, [8], 1e-3, 1)
        targets.append((f"{name}, steps at 8 levels, × spilu", ours.steps(1e-3) / spilu.steps(1e-3), 1.2))
    print_targets(targets)


if __name__ == "__main__":
    main()
