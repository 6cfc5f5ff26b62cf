"""In place of a direct solver: `like=` against PARDISO's numerical phase, and small systems against SciPy."""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import geometric_mean, median

import numpy as np
import scipy.sparse as sp

import ooc_ilu
from bench.general import NINE, OTHERS, Target, in_turn, run
from bench.peers.process import WORK
from bench.table import print_table, print_targets
from ooc_ilu import gallery

_SMALL = {
    "plane Poisson, 100": (partial(gallery.poisson, 10, 2), 10),
    "plane Poisson, 10,000": (partial(gallery.poisson, 100, 2), 2),
    "convection, 10,000": (partial(gallery.convection, 100), 2),
    "control, 10,092": (partial(gallery.control, 58), 2),
    "Poisson in space, 10,648": (partial(gallery.poisson, 22), 2),
    "a line, 10,000": (partial(gallery.poisson, 10_000, 1), 2),
}


def second_matrices(repeats: int) -> Iterator[Target]:
    rows = []
    for name, problem in (NINE | OTHERS).items():
        if name == "network":
            continue
        peer = [partial(run, "pardiso_again", name, symmetry=problem.symmetry, TWO_LEVEL=level) for level in (0, 1)]
        runs = in_turn(repeats, {"ours": [partial(run, "ours_again", name)], "peer": peer})
        ours, theirs = (runs[method]["seconds"] for method in ("ours", "peer"))
        rows.append([name, ours, theirs, ours / theirs])
    mean = geometric_mean(row[-1] for row in rows)
    rows.append(["geometric mean", "", "", mean])
    print_table(
        "A second matrix: seconds to factor it", ["case", "ours, with like=", "PARDISO in double", "ours ÷ that"], rows
    )
    yield "like=, time × PARDISO's numerical phase, geometric mean", mean, 1


def _milliseconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - began)


def small_systems() -> Iterator[Target]:
    rows = []
    for name, (make, bound) in _SMALL.items():
        A = sp.csc_array(make())
        b = np.random.default_rng(0).standard_normal(A.shape[0])
        calls = [partial(solver, A, b) for solver in (ooc_ilu.spsolve, sp.linalg.spsolve)]
        ours, theirs = map(median, zip(*([_milliseconds(call) for call in calls] for _ in range(11)), strict=True))
        rows.append([name, ours, theirs, ours / theirs])
        yield f"spsolve on {name}, time × SciPy's", ours / theirs, bound
    print_table("spsolve: milliseconds", ["case", "ours", "SciPy's", "ours ÷ that"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    WORK.mkdir(exist_ok=True)
    print_targets([*small_systems(), *second_matrices(parser.parse_args().repeats)])


if __name__ == "__main__":
    main()
