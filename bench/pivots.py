"""Real matrices with dense rows, zero blocks or tiny diagonals, against the faster of PARDISO and SuperLU.

A file is a matrix, or a quadratic program of Maros and Mészáros in the form of qpsolvers/maros_meszaros_qpbenchmark.
Times run from a SciPy matrix to a residual of 1e-6 for a random b, with default options.
"""

import argparse
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import scipy.io
import scipy.sparse as sp

import ooc_ilu
from bench.cases import FOLDER
from bench.general import Run, in_turn, run
from bench.peers.process import WORK
from bench.table import print_table, print_targets
from ooc_ilu.arrays import Sparse

_LIMIT = 10  # seconds, with Python's start
_GRACE = 0.06  # seconds


def matrix_in(path: Path) -> Sparse:
    """Of a quadratic program, the system that each step of OSQP solves."""
    if path.suffix != ".mat" or not {"P", "A", "l", "u"} <= {name for name, *_ in scipy.io.whosmat(path)}:
        return sp.csr_array(ooc_ilu.read_matrix(path))
    program = scipy.io.loadmat(path)
    P, A = (sp.csr_array(program[name], dtype=float) for name in "PA")
    penalties = np.where(program["l"] == program["u"], 100, 0.1).ravel()
    return sp.block_array(
        [[P + 1e-6 * sp.eye_array(P.shape[0]), A.T], [A, sp.diags_array(-1 / penalties)]], format="csr"
    )


def measured(name: str, A: Sparse, repeats: int) -> dict[str, Run]:
    file = FOLDER / f"{name}_near.npz"
    sp.save_npz(file, A, compressed=False)
    is_symmetric = (A != A.T).nnz == 0
    pardiso = partial(run, "pardiso", name, _LIMIT, symmetry="symmetric" if is_symmetric else "general")
    superlu = [partial(run, "superlu", name, _LIMIT)]
    if is_symmetric:
        superlu.append(partial(superlu[0], permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.001))
    try:
        return in_turn(repeats, {"ours": [partial(run, "ours", name)], "PARDISO": [pardiso], "SuperLU": superlu})
    finally:
        file.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    WORK.mkdir(exist_ok=True)
    FOLDER.mkdir(exist_ok=True)
    rows = []
    for path in arguments.files:
        name = path.name.split(".")[0]
        A = matrix_in(path)
        runs = measured(name, A, arguments.repeats)
        ours = runs["ours"]
        allowed = 3 * min(runs[peer]["seconds"] for peer in ("PARDISO", "SuperLU")) + _GRACE
        times = [run.get("note") or 1000 * run["seconds"] for run in runs.values()]
        growth = ours.get("entries", np.inf) / (ooc_ilu.plan(A).exact_entries or np.nan)
        rows.append([name, A.shape[0], *times, ours["seconds"] / allowed, ours.get("steps", ""), growth])
    header = ["matrix", "unknowns", "ours ms", "PARDISO ms", "SuperLU ms", "ours ÷ allowed", "steps", "entries ÷ plan"]
    print_table("Hard pivots", header, rows)
    shares = [row[5] for row in rows]
    targets = [("time ÷ (3 × the faster peer's + 60 ms), worst", max(shares), 1.0)]
    targets.append(("the same, geometric mean", geometric_mean(filter(None, shares)), 1))
    print_targets([*targets, ("entries ÷ the plan's, worst", float(np.nanmax([row[7] for row in rows])), 2)])


if __name__ == "__main__":
    main()
