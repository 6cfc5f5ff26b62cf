"""ooc-ilu with default options against SuperLU, MUMPS and PARDISO, each in its own process and at its best settings."""

import argparse
import json
import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bench.cases import GRIDS, Case
from bench.drawing import draw
from bench.measure import Row, measure
from bench.peers import settings
from bench.peers.process import WORK
from bench.table import print_table, print_targets

SCATTERING = ["sphere4", "dish7", "dish3fine", "sphere8", "aircraft"]
RESULTS = WORK / "speed"
_SETTLE = 2.0  # seconds, while the system takes back the memory of the solves
_SLOW = 20.0  # seconds: a factorization that takes longer is not repeated


def tolerance(name: str) -> float:
    return 1e-6 if name in GRIDS else 1e-2


def best_settings(peer: str, case: Case, fixed: dict[str, Any]) -> dict[str, Any]:
    """Vary each open option in turn, keeping what factors fastest."""
    grid = [options for options in settings(peer) if fixed.items() <= options.items()]

    def timed(options: dict[str, Any]) -> Row:
        """A quick one is run three times, or noise would choose."""
        row = measure(Row(peer, options), case)
        return measure(measure(row, case), case) if row.factor_seconds < 3 else row

    best = timed(grid[0])
    for key in grid[0]:
        neighbours = [options for options in grid if {**options, key: best.options[key]} == best.options != options]
        best = min([best, *map(timed, neighbours)], key=lambda row: row.factor_seconds)
    return best.options


def leanest_ordering(case: Case) -> str:
    """On a small case the analysis decides MUMPS's time, but on a large one the fill does, and every core pays."""
    orderings = dict.fromkeys(options["ordering"] for options in settings("mumps"))
    return min(orderings, key=lambda name: measure(Row("mumps", {"ordering": name}), case).factor_bytes)


def compare(name: str, time_limit: float, without: list[str]) -> list[Row]:
    case = Case(name)
    large = GRIDS.get(name, 0) > 40
    smaller = Case(name.replace("100", "40")) if large else case  # a search at full size would take hours
    mumps = best_settings("mumps", smaller, {"ordering": leanest_ordering(smaller), "threads": None} if large else {})
    rows = [
        Row("ooc-ilu", {"memory": "800MB"} if large else {}),  # the interpreter and the matrix make that 1 GB
        Row("tuned-spilu", {"drop_tol": 1e-3 if name in ("dish3fine", "aircraft") else 1e-2}),
        Row("spilu", {}),
        Row("mumps", mumps),
        Row("pardiso-single", best_settings("pardiso-single", smaller, {})),
        Row("mumps-ooc", mumps),
        Row("mumps-blr", mumps if "mumps-blr" in without else best_settings("mumps-blr", smaller, mumps)),
    ]
    system = case.system()
    for row in rows:
        if row.peer in without:
            row.failure = "not run"
        elif row.peer == "spilu" and "time limit" in (rows[1].failure or ""):
            row.failure = "not run: it is slower than tuned spilu"
        else:
            measure(row, case, system, tolerance(name), time_limit)
    return rows


def retime(rows: list[Row], case: Case, repeats: int) -> None:
    """Time the quick factorizations and their solves afresh, in turn."""
    quick = [row for row in rows if row.factor_seconds < _SLOW]
    system = case.system()
    for row in quick:
        row.factor_times.clear()
        row.solve_times.clear()
        row.product_times.clear()
    for _ in range(repeats):
        for row in quick:
            measure(row, case, system, tolerance(case.name), applies=False)


def report(name: str, rows: list[Row]) -> None:
    ours = rows[0]
    rtol = tolerance(name)

    def figures(row: Row) -> list[float]:
        total = row.factor_seconds + row.solve_seconds
        return [
            row.factor_seconds,
            1e3 * row.apply_seconds,
            row.peak_bytes / 1e6,
            row.factor_bytes / 1e6,
            row.steps(rtol),
            1e3 * row.product_seconds,
            total,
        ]

    def cells(row: Row) -> list[str]:
        if row.failure:
            return [row.failure, *[""] * 6]
        texts = []
        for figure, reference in zip(figures(row), figures(ours), strict=True):
            text = f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
            texts.append(text if row is ours else f"{text} ({reference / figure:.2f})")
        if row.steps(rtol) < len(row.residuals):
            return texts
        return [*texts[:4], f"over {len(row.residuals) - 1}", "", ""]

    header = ["method", "factor s", "apply ms", "peak MB", "size MB", f"steps to {rtol:g}", "product ms", "total s"]
    print_table(f"{name} (in brackets: ours ÷ theirs)", header, ([row.peer, *cells(row)] for row in rows))
    print(f"\nooc-ilu chose {ours.details}; MUMPS ran with {rows[-1].options}.", flush=True)


def targets(results: dict[str, list[Row]]) -> Iterator[tuple[str, float, float]]:
    for name, (ours, tuned, _, mumps, pardiso, *_) in results.items():
        if name in SCATTERING:
            yield f"{name}, steps", ours.steps(1e-2), 1.15 * tuned.steps(1e-2) + 1
        if limit := {"sphere8": 0.35, "aircraft": 0.6}.get(name):
            yield f"{name}, factor × MUMPS", ours.factor_seconds / mumps.factor_seconds, limit
        if name in SCATTERING:
            fastest = min(mumps.factor_seconds, pardiso.factor_seconds)
            yield f"{name}, factor × the faster of MUMPS and PARDISO", ours.factor_seconds / fastest, 0.6
        if name == "sphere8":
            yield "sphere8, apply × tuned spilu", ours.apply_seconds / tuned.apply_seconds, 0.5
            yield "sphere8, 32 right-hand sides × one", ours.apply_32_seconds / ours.apply_seconds, 6.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*SCATTERING, "poisson100", "helmholtz100"])
    parser.add_argument(
        "--repeats", type=int, default=5, help="of each quick factorization and solve; 0 keeps the first"
    )
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for one factorization")
    parser.add_argument("--figure", type=Path, default=WORK / "speed.png")
    parser.add_argument("--without", nargs="*", default=[], help="peers to leave out")
    parser.add_argument("--reuse", action="store_true", help="keep each case's last settings, and only repeat")
    arguments = parser.parse_args()
    RESULTS.mkdir(parents=True, exist_ok=True)
    results = {}
    for name in arguments.cases:
        saved = RESULTS / f"{name}.json"
        if arguments.reuse:
            results[name] = rows = [Row(**row) for row in json.loads(saved.read_text())]
        else:
            results[name] = rows = compare(name, arguments.time_limit, arguments.without)
        if arguments.repeats:
            time.sleep(_SETTLE)
            retime(rows, Case(name), arguments.repeats)
        saved.write_text(json.dumps([asdict(row) for row in rows]))
        report(name, rows)
    print_targets(targets(results))
    draw(results, {name: tolerance(name) for name in results}, arguments.figure)


if __name__ == "__main__":
    main()
