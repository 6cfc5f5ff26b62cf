"""Finite elements and differences with default options, against PARDISO, CHOLMOD, PyAMG and MUMPS.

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
_CHOLMOD_ORDERINGS = ["metis", "amd"]
_DIRECT = {"double": "PARDISO in double", "single": "PARDISO in single", "cholmod": "CHOLMOD"}
_HOPELESS = 5  # times our time: a peer that takes longer is not run again
_BLR_TOLERANCE = 1e-4  # where the search starts
_FEW_STEPS = 8  # with more, the search goes towards smaller tolerances


def matrix_file(name: str) -> Path:
    if not (path := FOLDER / f"{name}_near.npz").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        A = (NINE | OTHERS | LARGE)[name].make()
        sp.save_npz(path, A, compressed=False)
        np.save(FOLDER / f"{name}_rhs.npy", right_hand_side(A.shape[0], A.dtype))
    return path


def run(method: str, name: str, limit: float = 60, **options: Any) -> Run:
    os.sync()  # no one pays for another's writes
    # Debian's CHOLMOD starts four threads of its own, which only get in the way of those of BLAS.
    limits = {"OMP_THREAD_LIMIT": "1"} if method == "cholmod" else {}
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        command = [
            sys.executable,
            "-m",
            "bench.peers.whole_solve",
            method,
            matrix_file(name),
            folder,
            json.dumps(options),
        ]
        try:
            done = subprocess.run(command, capture_output=True, cwd=ROOT, timeout=limit, env=os.environ | limits)
        except subprocess.TimeoutExpired:
            return {"seconds": np.inf, "note": f"over {limit:g} s"}
    if done.returncode:
        return {"seconds": np.inf, "note": done.stderr.decode().strip().splitlines()[-1][:60]}
    result = json.loads(done.stdout.splitlines()[-1])
    return result if result["residual"] <= 1.01 * RTOL else result | {"seconds": np.inf, "note": "not converged"}


def in_turn(repeats: int, methods: dict[str, list[Callable[[], Run]]]) -> dict[str, Run]:
    """The run of each method with its median time. A first round finds the fastest of its settings."""
    best = {}
    runs = {}
    for name, settings in methods.items():
        tried = [(setting(), setting) for setting in settings]
        first, best[name] = min(tried, key=lambda pair: pair[0]["seconds"])
        runs[name] = [first]
    for _ in range(repeats - 1):
        for name, setting in best.items():
            if runs[name][0]["seconds"] < _HOPELESS * runs["ours"][0]["seconds"]:
                runs[name].append(setting())
    return {name: done[0] | {"seconds": median(run["seconds"] for run in done)} for name, done in runs.items()}


def _methods(name: str, problem: Problem) -> dict[str, list[Callable[[], Run]]]:
    """Each that applies, with the settings worth trying."""
    methods: dict[str, list[Callable[[], Run]]] = {"ours": [partial(run, "ours", name)]}
    pardiso = partial(run, "pardiso", name, symmetry=problem.symmetry)
    if name == "network":  # its exact factor is out of reach
        methods["cg"] = [partial(run, "cg", name)]
        methods["double"] = [partial(pardiso, limit=15)]
    else:
        methods["double"] = [partial(pardiso, **controls) for controls in _PARDISO_CONTROLS]
        methods["single"] = [partial(pardiso, single=True, **controls) for controls in _PARDISO_CONTROLS]
        if problem.symmetry == "definite":
            methods["cholmod"] = [partial(run, "cholmod", name, 15, ordering=order) for order in _CHOLMOD_ORDERINGS]
    if problem.multigrid:
        kinds = "ruge_stuben", "smoothed_aggregation"
        methods["amg"] = [partial(run, "amg", name, 15, kind=kind, symmetry=problem.symmetry) for kind in kinds]
    return methods


def _cell(run: Run | None) -> str:
    return "" if run is None else run.get("note") or f"{run['seconds']:.2f} ({run['steps']})"


def _ratio(runs: dict[str, Run], peer: str) -> float | str:
    """Our time over the peer's, if it has one."""
    has_time = peer in runs and np.isfinite(runs[peer]["seconds"])
    return runs["ours"]["seconds"] / runs[peer]["seconds"] if has_time else ""


def _ratio_to_fastest(runs: dict[str, Run]) -> float:
    return runs["ours"]["seconds"] / min(runs[peer]["seconds"] for peer in _DIRECT if peer in runs)


def in_memory(title: str, problems: dict[str, Problem], repeats: int) -> dict[str, dict[str, Run]]:
    """The runs of each method on each case. Ours has the entries of its exact factor too."""
    results = {}
    times = []
    sizes = []
    for name, problem in problems.items():
        runs = results[name] = in_turn(repeats, _methods(name, problem))
        plan = ooc_ilu.plan(matrix_file(name), tau1=None if name == "network" else 0)
        ours = runs["ours"]
        double = runs["double"]
        ours["exact"] = plan.exact_entries
        cells = [cell for peer in _DIRECT for cell in (_cell(runs.get(peer)), _ratio(runs, peer))]
        times.append([name, _cell(ours), *cells, _cell(runs.get("amg"))])
        peaks = [runs.get(method, {}).get("peak", 0) / 1e6 or "" for method in ("ours", *_DIRECT)]
        fill = ours["exact"] / double["entries"] if ours["exact"] and "entries" in double else ""
        sizes.append([name, plan.n, ours.get("choice", ""), ours.get("predicted", ""), *peaks, fill])
    means = [geometric_mean(filter(None, (_ratio(runs, peer) for runs in results.values()))) for peer in _DIRECT]
    times.append(["geometric mean", "", *(cell for mean in means for cell in ("", mean)), ""])
    header = [cell for peer in _DIRECT.values() for cell in (peer, "ours ÷ that")]
    print_table(f"{title}: seconds (steps)", ["case", "ours", *header, "PyAMG"], times)
    header = ["case", "unknowns", "our factor", "predicted steps", "our peak MB", *_DIRECT.values()]
    print_table(f"{title}: sizes", [*header, "exact entries ÷ PARDISO's"], sizes)
    return results


def _most_steps(results: dict[str, dict[str, Run]]) -> float:
    return max(runs["ours"].get("steps", np.inf) for runs in results.values())


def nine(repeats: int) -> Iterator[Target]:
    results = in_memory("Nine kinds", NINE, repeats)
    yield "most steps", _most_steps(results), 100
    network = results.pop("network")
    print(f"\nOn the network, CG with the diagonal: {_cell(network['cg'])}")
    yield "network, time × CG's", network["ours"]["seconds"] / network["cg"]["seconds"], 3
    pairs = [(runs["ours"], runs["double"]) for runs in results.values()]
    ratios = [_ratio_to_fastest(runs) for runs in results.values()]
    yield "time × the fastest direct peer's, geometric mean", geometric_mean(ratios), 0.8
    yield "time × the fastest direct peer's, worst", max(ratios), 1.3
    peaks = [ours["peak"] / peer["peak"] for ours, peer in pairs if peer["peak"] > 5e8]
    yield "peak × PARDISO's, worst", max(peaks), 0.5
    yield "exact entries × PARDISO's, worst", max(ours["exact"] / peer["entries"] for ours, peer in pairs), 1.3


def others(repeats: int) -> Iterator[Target]:
    results = in_memory("Other kinds", OTHERS, repeats)
    yield "other kinds, most steps", _most_steps(results), 100
    ratios = [_ratio_to_fastest(runs) for runs in results.values()]
    yield "other kinds, time × the fastest direct peer's, geometric mean", geometric_mean(ratios), 0.8
    yield "other kinds, time × the fastest direct peer's, worst", max(ratios), 1.3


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
        reports = []
        seconds = []
        store = f"{folder}/store.zarr"
        for words in ["factor", case.near, store], ["solve", case.near, case.rhs, "--store", store]:
            began = time.perf_counter()
            command = [sys.executable, "-m", "ooc_ilu", *words, "--memory", "1GB", "--json"]
            reports.append(json.loads(subprocess.run(command, capture_output=True, check=True).stdout))
            seconds.append(time.perf_counter() - began)
    factor, solve = reports
    label = "ours: coarse level" if factor["coarse_unknowns"] else f"ours: {factor['dropping']}, τ {factor['tau1']:g}"
    peak = max(report["peak_memory"] for report in reports)
    return [case.name, label, seconds[0], solve["iterations"], sum(seconds), peak / 1e6, factor["disk_bytes"] / 1e6]


def by_peer(case: Case, row: Row, time_limit: float = 900) -> list[Any]:
    """Its solves precondition our GMRES in another process, whose memory it is not charged for."""
    measure(row, case, (sp.load_npz(case.near), np.load(case.rhs)), RTOL, time_limit=time_limit, applies=False)
    label = f"{row.peer}: {row.options.get('ordering', 'METIS')}"
    if "blr_tolerance" in row.options:
        label += f", {row.options['blr_tolerance']:g}"
    print(case.name, label, row.failure or f"{row.factor_seconds + row.solve_seconds:.0f} s", file=sys.stderr)
    if row.failure or row.steps(RTOL) == np.inf:
        return [case.name, f"{label}: {row.failure or 'not converged'}", "", "", np.inf, "", ""]
    total = row.factor_seconds + row.solve_seconds
    return [case.name, label, row.factor_seconds, row.steps(RTOL), total, row.peak_bytes / 1e6, row.factor_bytes / 1e6]


def _print_large(title: str, rows: list[list[Any]]) -> None:
    """The first row is ours."""
    cells = [[*row[:5], rows[0][4] / row[4] or "", *row[5:]] for row in rows]
    print_table(title, ["case", "method", "factor s", "steps", "total s", "ours ÷ theirs", "peak MB", "size MB"], cells)


def with_low_rank(case: Case, mumps: dict[str, Any], time_limit: float) -> list[list[Any]]:
    """MUMPS's rows with block low rank. The tolerance moves by factors of ten, for as long as the total falls."""

    def row(peer: str, tolerance: float, limit: float) -> list[Any]:
        return by_peer(case, Row(peer, mumps | {"blr_tolerance": tolerance}), limit)

    tolerance = _BLR_TOLERANCE
    best = row("mumps-blr", tolerance, time_limit)
    factor = 10 if best[4] < np.inf and best[3] <= _FEW_STEPS else 0.1
    while 1e-7 < tolerance * factor < 1:
        further = row("mumps-blr", tolerance * factor, min(best[4], time_limit))
        if best[4] < np.inf and further[4] >= best[4]:
            break
        best = further
        tolerance *= factor
    return [row("mumps-blr-ooc", tolerance, time_limit), best]


def large(names: list[str]) -> Iterator[Target]:
    for name in names:
        for needed in name, _SMALLER[name]:
            matrix_file(needed)
        case = Case(name)
        mumps = {"ordering": leanest_ordering(Case(_SMALLER[name])), "pivoting": False}
        pardiso = {"symmetry": LARGE[name].symmetry, "megabytes": 1000, "single": True}
        ours = by_commands(case)
        plain = by_peer(case, Row("mumps-ooc", mumps))
        lost = round(1.5 * min(plain[4], 600))  # seconds
        low_rank, in_core = with_low_rank(case, mumps, lost)
        out_of_core = [plain, low_rank, by_peer(case, Row("pardiso-ooc", pardiso), lost)]
        _print_large(f"{name} out of core", [ours, *out_of_core, in_core])
        yield f"{name}, time × the fastest peer's out of core", ours[4] / min(row[4] for row in out_of_core), 0.6


def helmholtz() -> Iterator[Target]:
    case = Case("helmholtz100")
    mumps = {"ordering": leanest_ordering(Case("helmholtz40")), "pivoting": False}
    ours = by_commands(case)
    low_rank, in_core = with_low_rank(case, mumps, 600)
    _print_large("helmholtz100", [ours, low_rank, in_core])
    yield "helmholtz100, time × MUMPS BLR's", ours[4] / min(low_rank[4], in_core[4]), 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["nine", "others", "metis", *LARGE, "helmholtz100"]
    parser.add_argument("parts", nargs="*", default=parts, help=f"of {', '.join(parts)}")
    parser.add_argument("--repeats", type=int, default=3, help="of the runs in memory")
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
