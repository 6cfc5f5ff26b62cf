"""Millions of unknowns by the commands, from a file to a residual of 1e-6 for a random b, with default options.

PyAMG has the matrix in memory, no cap, and for elasticity the rigid motions. We are given no vectors.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from bench import general
from bench.cap import evict, kernel_limit
from bench.cases import FOLDER
from bench.large_cases import CASES
from bench.peers.process import ROOT, WORK
from bench.peers.whole_solve import right_hand_side
from bench.table import print_table, print_targets

Target = tuple[str, float, float]

AMPLE = "12GB"
_CAPS = {"aquifer96": "2GB"}  # and 1GB for the others
_SMALLER = {"block78": "block36", "aquifer96": "aquifer45"}
_BEFORE = "aquifer96", "5GB"  # the case that an earlier checkout is run on, and the cap that it needs
_CONFINED = "block135", "1950MB", 2 * 10**9  # the case, its cap, and the bytes of its control group. It needs root
_EARLIER_HAS_LOST = 3  # times our time: then that checkout is stopped
_HOPELESS = 2.5  # times our time, or a minute: then a peer is stopped


class Run(NamedTuple):
    cap: str
    factor: dict[str, Any]  # as the commands report
    solve: dict[str, Any]
    seconds: tuple[float, float]  # with the interpreter's start

    @property
    def total(self) -> float:
        return sum(self.seconds)

    def cells(self) -> list[Any]:
        peak = max(self.factor["peak_memory"], self.solve["peak_memory"])
        steps = self.factor["predicted_steps"], f"{self.solve['iterations']} of {self.solve['method']}"
        return [self.cap, *self.seconds, self.total, *steps, peak / 1e6, self.factor["disk_bytes"] / 1e6]


def files_of(name: str) -> tuple[Path, Path]:
    matrix, rhs = FOLDER / f"{name}_near.npz", FOLDER / f"{name}_rhs.npy"
    if not matrix.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        A, points = CASES[name]()
        A.indices, A.indptr = (index.astype(np.int32, copy=False) for index in (A.indices, A.indptr))
        np.save(rhs, right_hand_side(A.shape[0], A.dtype))
        if points is not None:
            np.save(FOLDER / f"{name}_points.npy", points)
        sp.save_npz(matrix, A, compressed=False)
    return matrix, rhs


def _command(
    words: list[Any], cap: str, checkout: Path = ROOT, limit: int | None = None, seconds: float | None = None
) -> subprocess.CompletedProcess[str]:
    line = [sys.executable, "-m", "ooc_ilu", *map(str, words), "--memory", cap, "--json"]
    with kernel_limit(limit) as confine:
        return subprocess.run(line, capture_output=True, text=True, cwd=checkout, preexec_fn=confine, timeout=seconds)


def least_cap(words: list[Any]) -> int:
    """The MB that the first refusal names."""
    found = re.search(r"at least (\d+) MB", _command(words, "1MB").stderr)
    assert found, "a cap of 1 MB must be refused"
    return int(found[1])


def ours(name: str, cap: str | None, checkout: Path = ROOT, limit: int | None = None) -> Run:
    """With no cap, each command has its least. A `limit` holds the page cache too."""
    matrix, rhs = files_of(name)
    if limit:
        evict([matrix, rhs])
    os.sync()
    reports = []
    seconds = []
    caps = []
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        store = Path(folder, "store.zarr")
        for words in ["factor", matrix, store], ["solve", matrix, rhs, "--store", store]:
            caps.append(cap or f"{least_cap(words)}MB")
            began = time.perf_counter()
            done = _command(words, caps[-1], checkout, limit)
            seconds.append(time.perf_counter() - began)
            if done.returncode:
                sys.exit(f"{name} under {caps[-1]}: {done.stderr}")
            reports.append(json.loads(done.stdout))
    run = Run(cap or f"least: {', '.join(caps)}", reports[0], reports[1], (seconds[0], seconds[1]))
    print(name, *run.cells(), file=sys.stderr)
    return run


def seconds_to_factor(name: str, cap: str, checkout: Path, most_seconds: float) -> float:
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        began = time.perf_counter()
        try:
            done = _command(
                ["factor", files_of(name)[0], Path(folder, "store.zarr")], cap, checkout, None, most_seconds
            )
        except subprocess.TimeoutExpired:
            return most_seconds
        done.check_returncode()
        return time.perf_counter() - began


def pyamg(name: str, symmetry: str, most_seconds: float) -> tuple[str, general.Run]:
    """The fastest of its kinds that apply. A later one is stopped when it has lost."""
    points = FOLDER / f"{name}_points.npy"
    kinds = [{"kind": "smoothed_aggregation", "points": str(points)}]
    if not points.exists():
        kinds = [{"kind": "ruge_stuben"}, {"kind": "smoothed_aggregation"}]
    runs: list[general.Run] = []
    for options in kinds:
        limit = min([most_seconds, *(1.2 * run["seconds"] + 10 for run in runs)])
        runs.append(general.run("amg", name, limit, symmetry=symmetry, **options))
    best = min(range(len(runs)), key=lambda k: runs[k]["seconds"])
    return kinds[best]["kind"].replace("_", " "), runs[best]


def measured(name: str, arguments: argparse.Namespace, totals: dict[str, Run]) -> Iterator[Target]:
    """Print a case's rows, and yield its targets. `totals` gathers the run of each case under its cap."""
    cap, limit = _CONFINED[1:] if name == _CONFINED[0] else (_CAPS.get(name, "1GB"), None)
    run = totals[name] = ours(name, cap, limit=limit)
    n = run.factor["n"]
    is_complex = run.factor["dtype"].startswith("complex")
    runs = [run]
    if arguments.other_caps and name in (*_SMALLER, "helmholtz144"):
        ample, least = ours(name, AMPLE), ours(name, None)
        runs += ample, least
        yield f"{name}, time at the least cap × that with an ample one", least.total / ample.total, 2
        yield (
            f"{name}, least cap in MB",
            max(map(int, re.findall(r"\d+", least.cap))),
            200 + (200 if is_complex else 120) * n / 1e6,
        )
        if is_complex:
            yield f"{name}, time under its cap × that with an ample one", run.total / ample.total, 1.5
    rows = [[f"ours: {part.factor['dropping']}", *part.cells()] for part in runs]
    if arguments.before and name == _BEFORE[0]:
        most_seconds = round(_EARLIER_HAS_LOST * run.total)
        earlier = seconds_to_factor(*_BEFORE, arguments.before, most_seconds)
        told = f"over {most_seconds}" if earlier == most_seconds else earlier
        rows.append(["the earlier checkout", _BEFORE[1], told, *[""] * 6])
        yield f"{name}, time × the earlier checkout's to factor alone", run.total / earlier, 0.35
    if arguments.peers and not (is_complex or limit):
        most_seconds = max(round(_HOPELESS * run.total), 60)
        kind, peer = pyamg(name, "general" if run.factor["symmetry"] == "general" else "definite", most_seconds)
        total = peer.get("note") or peer["seconds"]
        rows.append(
            [f"PyAMG: {kind}", "", "", "", total, "", peer.get("steps", ""), peer.get("peak", 0) / 1e6 or "", ""]
        )
        if name in _SMALLER:
            yield (
                f"{name}, time × PyAMG's",
                run.total / min(peer["seconds"], most_seconds),
                1.5 if "block" in name else 1,
            )
    header = ["method", "cap", "factor s", "solve s", "total s", "predicted steps", "steps", "peak MB", "store MB"]
    print_table(f"{name}: {n:,} unknowns, {run.factor['matrix_entries']:,} entries", header, rows)

    misprediction = run.factor["predicted_steps"] / run.solve["iterations"]
    yield f"{name}, factor between predicted and taken steps", max(misprediction, 1 / misprediction), 2
    if smaller := totals.get(_SMALLER.get(name, "")):
        yield f"{name}, time × that of a tenth", run.total / smaller.total, 13
        yield f"{name}, steps × those of a tenth", run.solve["iterations"] / smaller.solve["iterations"], 1.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"of {', '.join(CASES)}")
    parser.add_argument("--before", type=Path, metavar="CHECKOUT", help=f"a built checkout to run on {_BEFORE[0]} too")
    parser.add_argument("--no-peers", dest="peers", action="store_false", help="leave PyAMG out")
    parser.add_argument("--one-cap", dest="other_caps", action="store_false", help="leave the ample and least caps out")
    arguments = parser.parse_args()
    WORK.mkdir(exist_ok=True)
    totals: dict[str, Run] = {}
    print_targets([target for name in arguments.cases for target in measured(name, arguments, totals)])


if __name__ == "__main__":
    main()
