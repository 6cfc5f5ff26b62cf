"""Finite elements and differences with default options, against PARDISO, PyAMG and MUMPS.

Times run from a SciPy matrix, or for the large cases from its file, to a residual of 1e-6 for a random b.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import ooc_ilu
from bench import other_kinds
from bench.cases import FOLDER, Case
from bench.measure import Row, measure
from bench.peers.process import ROOT, WORK
from bench.peers.whole_solve import RTOL, right_hand_side
from bench.speed import leanest_ordering
from bench.table import print_table, print_targets
from ooc_ilu import gallery
from ooc_ilu.arrays import Sparse

Target = tuple[str, float, float]
Run = dict[str, Any]


class Problem(NamedTuple):
    make: Callable[[], Sparse]
    symmetry: str  # as the peers are told; we are told nothing
    multigrid: bool = False  # whether PyAMG applies with no more than the matrix


NINE = {
    "elasticity": Problem(partial(gallery.elasticity, 16), "definite", True),
    "plate": Problem(partial(gallery.plate, 200), "definite", True),
    "stokes": Problem(partial(gallery.stokes, 70), "symmetric"),
    "maxwell": Problem(partial(gallery.maxwell, 24), "symmetric"),
    "waveguide": Problem(partial(gallery.waveguide, 600), "general"),
    "convection": Problem(partial(gallery.convection, 600), "general", True),
    "aquifer": Problem(partial(gallery.aquifer, 30), "definite", True),
    "control": Problem(partial(gallery.control, 250), "symmetric"),
    "network": Problem(partial(gallery.network, 200_000), "definite", True),
}
OTHERS = {name: Problem(*fields) for name, fields in other_kinds.KINDS.items()}
LARGE = {
    "elasticity32": Problem(partial(gallery.elasticity, 32), "definite"),
    "maxwell53": Problem(partial(gallery.maxwell, 53), "symmetric"),
    "aquifer45": Problem(partial(gallery.aquifer, 45), "definite"),
}
_SMALLER = {"elasticity32": "elasticity", "maxwell53": "maxwell", "aquifer45": "aquifer"}
_PARDISO_CONTROLS = [{}, {"TWO_LEVEL": 1}]


def matrix_file(name: str) -> Path:
    if not (path := FOLDER / f"{name}_near.npz").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        A = (NINE | OTHERS | LARGE)[name].make()
        sp.save_npz(path, A, compressed=False)
        np.save(FOLDER / f"{name}_rhs.npy", right_hand_side(A.shape[0], A.dtype))
    return path


def run(method: str, name: str, limit: float = 60, **options: Any) -> Run:
    os.sync()  # no one pays for another's writes
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        command = [sys.executable, "-m", "bench.peers.whole_solve", method, matrix_file(name), folder]
        try:
            done = subprocess.run([*command, json.dumps(options)], capture_output=True, cwd=ROOT, timeout=limit)
        except subprocess.TimeoutExpired:
            return {"seconds": np.inf, "note": f"over {limit:g} s"}
    if done.returncode:
        return {"seconds": np.inf, "note": done.stderr.decode().strip().splitlines()[-1][:60]}
    result = json.loads(done.stdout.splitlines()[-1])
    return result if result["residual"] <= 1.01 * RTOL else result | {"seconds": np.inf, "note": "not converged"}


def in_turn(repeats: int, *methods: Callable[[], Run]) -> list[Run]:
    """The run of each method with its median time."""
    runs = [[method() for method in methods] for _ in range(repeats)]
    return [own[0] | {"seconds": median(run["seconds"] for run in own)} for own in zip(*runs, strict=True)]


def _fastest(runs: list[Run]) -> Run:
    return min(runs, key=lambda run: run["seconds"])


def _cell(run: Run | None) -> str:
    return "" if run is None else run.get("note") or f"{run['seconds']:.2f} ({run['steps']})"


def in_memory(title: str, problems: dict[str, Problem], repeats: int) -> dict[str, tuple[Run, Run, float]]:
    """Ours, PARDISO's in double, and the entries of our exact factor."""
    rows, results = [], {}
    for name, (_, symmetry, multigrid) in problems.items():
        A, peer = sp.load_npz(matrix_file(name)), partial(run, "pardiso", name, symmetry=symmetry)
        if name == "network":
            ours, double = in_turn(repeats, partial(run, "ours", name), partial(run, "cg", name))
            pardiso = single = peer(limit=30)
        else:
            ours, *doubles = in_turn(
                repeats, partial(run, "ours", name), *(partial(peer, **c) for c in _PARDISO_CONTROLS)
            )
            pardiso, single = (double := _fastest(doubles)), peer(single=True)
        kinds = ["ruge_stuben", "smoothed_aggregation"] * multigrid
        amg = _fastest([run("amg", name, 15, kind=kind, symmetry=symmetry) for kind in kinds]) if kinds else None
        exact = ooc_ilu.plan(A).exact_entries
        results[name] = ours, double, exact or np.nan
        rows.append(
            [
                *(name, A.shape[0], ours.get("choice", ""), _cell(ours), ours.get("predicted", "")),
                *(_cell(pardiso), ours["seconds"] / pardiso["seconds"] or "", _cell(single), _cell(amg)),
                f"{ours.get('peak', 0) / 1e6:,.0f} / {pardiso['peak'] / 1e6:,.0f}" if "peak" in pardiso else "",
                exact / pardiso["entries"] if exact and "entries" in pardiso else "",
            ]
        )
    header = ["case", "unknowns", "our factor", "ours", "predicted steps", "PARDISO", "ours ÷ PARDISO", "in single"]
    print_table(f"{title}: seconds (steps)", [*header, "PyAMG", "peak MB", "exact entries ÷ PARDISO's"], rows)
    return results


def nine(repeats: int) -> Iterator[Target]:
    results = in_memory("Nine kinds", NINE, repeats)
    yield "most steps", max(ours.get("steps", np.inf) for ours, _, _ in results.values()), 100
    ours, cg, _ = results.pop("network")
    print(f"\nOn the network, CG with the diagonal: {_cell(cg)}")
    yield "network, time × CG's", ours["seconds"] / cg["seconds"], 3
    ratios = [ours["seconds"] / peer["seconds"] for ours, peer, _ in results.values()]
    yield "time × PARDISO's, geometric mean", geometric_mean(ratios), 1.2
    yield "time × PARDISO's, worst", max(ratios), 2.5
    yield "peak × PARDISO's, worst", max(a["peak"] / b["peak"] for a, b, _ in results.values() if b["peak"] > 5e8), 0.5
    yield "exact entries × PARDISO's, worst", max(exact / peer["entries"] for _, peer, exact in results.values()), 1.3


def others(repeats: int) -> Iterator[Target]:
    results = in_memory("Other kinds", OTHERS, repeats)
    yield "other kinds, most steps", max(ours.get("steps", np.inf) for ours, _, _ in results.values()), 100


def metis() -> None:
    import pymetis

    rows = []
    for name in [name for name in NINE if name != "network"]:
        pattern = abs(sp.csr_array(sp.load_npz(matrix_file(name))))
        edges = sp.csr_array(sp.triu(pattern + pattern.T, 1) + sp.tril(pattern + pattern.T, -1))
        graph = pymetis.CSRAdjacency(edges.indptr.astype(np.int64), edges.indices.astype(np.int64))
        began = time.perf_counter()
        pymetis.nested_dissection(graph)
        rows.append([name, time.perf_counter() - began, run("ours", name)["seconds"]])
    print_table("The ordering", ["case", "METIS's ordering s", "our whole solution s"], rows)


def by_commands(case: Case) -> list[Any]:
    """Our row: `factor` and `solve` under a cap of 1 GB, with the interpreter's start."""
    os.sync()
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        reports, seconds, store = [], [], f"{folder}/store.zarr"
        for words in ["factor", case.near, store], ["solve", case.near, case.rhs, "--store", store]:
            began = time.perf_counter()
            command = [sys.executable, "-m", "ooc_ilu", *words, "--memory", "1GB", "--json"]
            reports.append(json.loads(subprocess.run(command, capture_output=True, check=True).stdout))
            seconds.append(time.perf_counter() - began)
    factor, solve = reports
    label, peak = f"ours: {factor['dropping']}, τ {factor['tau1']:g}", max(report["peak_memory"] for report in reports)
    return [case.name, label, seconds[0], solve["iterations"], sum(seconds), peak / 1e6, factor["disk_bytes"] / 1e6]


def by_peer(case: Case, row: Row, time_limit: float = 900) -> list[Any]:
    """Its solves precondition our GMRES in another process, whose memory it is not charged for."""
    measure(row, case, (sp.load_npz(case.near), np.load(case.rhs)), RTOL, time_limit=time_limit, applies=False)
    label = f"{row.peer}: {row.options.get('ordering', 'METIS')}"
    if row.failure or row.steps(RTOL) == np.inf:
        return [case.name, f"{label}: {row.failure or 'not converged'}", "", "", np.inf, "", ""]
    total = row.factor_seconds + row.solve_seconds
    return [case.name, label, row.factor_seconds, row.steps(RTOL), total, row.peak_bytes / 1e6, row.factor_bytes / 1e6]


def _print_large(title: str, rows: list[list[Any]]) -> None:
    print_table(title, ["case", "method", "factor s", "steps", "total s", "peak MB", "size MB"], rows)


def large(names: list[str]) -> Iterator[Target]:
    for name in names:
        matrix_file(name), matrix_file(_SMALLER[name])
        mumps = {"ordering": leanest_ordering(Case(_SMALLER[name])), "pivoting": False}
        pardiso = {"symmetry": LARGE[name].symmetry, "megabytes": 1000, "single": True}
        rows = [by_commands(case := Case(name)), by_peer(case, Row("mumps-ooc", mumps))]
        rows.append(by_peer(case, Row("pardiso-ooc", pardiso), round(1.5 * min(rows[1][4], 600))))  # or it has lost
        _print_large(f"{name} out of core", rows)
        yield f"{name}, time × the faster peer's", rows[0][4] / min(row[4] for row in rows[1:]), 0.6


def helmholtz() -> Iterator[Target]:
    blr = {"ordering": leanest_ordering(Case("helmholtz40")), "pivoting": False, "blr_tolerance": 1e-3}
    rows = [by_commands(case := Case("helmholtz100")), by_peer(case, Row("mumps-blr", blr))]
    _print_large("helmholtz100", rows)
    yield "helmholtz100, time × MUMPS BLR's", rows[0][4] / rows[1][4], 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["nine", "others", "metis", *LARGE, "helmholtz100"]
    parser.add_argument("parts", nargs="*", default=parts, help=f"of {', '.join(parts)}")
    parser.add_argument("--repeats", type=int, default=3, help="of ours and PARDISO's runs in memory")
    arguments = parser.parse_args()
    WORK.mkdir(exist_ok=True)
    targets = [*nine(arguments.repeats)] if "nine" in arguments.parts else []
    targets += others(arguments.repeats) if "others" in arguments.parts else []
    if "metis" in arguments.parts:
        metis()
    targets += large([name for name in LARGE if name in arguments.parts])
    print_targets([*targets, *(helmholtz() if "helmholtz100" in arguments.parts else [])])


if __name__ == "__main__":
    main()
