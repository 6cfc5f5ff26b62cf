"""Whole `scatter` commands with default options: many angles beside another checkout, and frequencies on workers."""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.cases import MESHES
from bench.general import Target
from bench.peers.process import ROOT, WORK
from bench.table import print_table, print_targets
from ooc_ilu import em

_METRE = "--frequency 299792458"
# Runs the command, and then tells how many vectors the fast product has multiplied.
_COUNTING = """
import gc, sys
from ooc_ilu import em
from ooc_ilu.cli import main
(product,) = (kind for kind in gc.get_objects() if isinstance(kind, type) and kind.__name__ == "FastProduct")
counts, multiply = [], product._matmat
product._matmat = lambda A, X: counts.append(X.shape[1]) or multiply(A, X)
code = main(sys.argv[1:])
print(sum(counts), file=sys.stderr)
sys.exit(code)
"""


def duct(diameter: float, length: float) -> em.Mesh:
    """Along z, and shut at its lower end."""
    wall = em.cylinder(diameter, length, round(10 * np.pi * diameter))
    rim = wall.points[wall.points[:, 2] < -0.4999 * length]
    rim = rim[np.argsort(np.arctan2(rim[:, 1], rim[:, 0]))]
    turns = np.arange(len(rim))
    fan = np.column_stack([turns, np.roll(turns, 1), np.full(len(rim), len(rim))]) + len(wall.points)
    points = np.vstack([wall.points, rim, rim.mean(axis=0)])
    return em.refine(em.Mesh(points, np.vstack([wall.triangles, fan])), edge=0.11)


class Job(NamedTuple):
    mesh: Callable[[], em.Mesh]
    flags: str
    share: float  # of the other checkout's time


JOBS = {
    "aircraft": Job(MESHES["aircraft"], f"{_METRE} --theta 90 --phi 0:180:0.5", 0.4),
    "duct": Job(lambda: duct(2, 6), f"{_METRE} --theta 0:180:0.5 --phi 0", 0.25),
    "patches": Job(lambda: em.patch_array(20), "--frequency 3.7GHz --substrate 2.17,1.58e-3", 0.6),
}


def scatter(mesh: Path, flags: str, checkout: Path = ROOT) -> tuple[dict[str, Any], float, int]:
    """The report, the seconds and the products."""
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        words = ["scatter", str(mesh), *flags.split(), "--store", f"{folder}/store.zarr", "--json"]
        began = time.perf_counter()
        done = subprocess.run([sys.executable, "-c", _COUNTING, *words], capture_output=True, text=True, cwd=checkout)
        seconds = time.perf_counter() - began
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout), seconds, int(done.stderr.split()[-1])


def angles(names: list[str], before: Path, mesh: Path) -> Iterator[Target]:
    rows = []
    for name in names:
        job = JOBS[name]
        em.write_mesh(mesh, job.mesh())
        ours, seconds, products = scatter(mesh, f"{job.flags} --monostatic")
        theirs, their_seconds, their_products = scatter(mesh, f"{job.flags} --monostatic", before)
        apart = abs(np.subtract(ours["rcs_dbsm"], theirs["rcs_dbsm"]))
        share = seconds / their_seconds
        rows.append([name, ours["n"], ours["angles"], products, their_products, seconds, their_seconds, share])
        rows[-1] += [apart.mean(), apart.max()]
        yield f"{name}, time × the other checkout's", share, job.share
        yield f"{name}, mean dB from its curve", apart.mean(), 0.05
    header = ["case", "unknowns", "angles", "products", "before", "seconds", "before", "ratio", "mean dB", "most dB"]
    print_table("Monostatic angles", header, rows)


def on_workers(mesh: Path) -> Iterator[Target]:
    from distributed import LocalCluster

    em.write_mesh(mesh, em.sphere(0.3, 20))
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    seconds = []
    for count in 1, 2:
        with LocalCluster(n_workers=count, threads_per_worker=1, **options) as local:
            flags = f"--frequency 1.025GHz:2GHz:25MHz --memory 600MB --scheduler {local.scheduler_address}"
            seconds.append(scatter(mesh, flags)[1])
    print_table("40 frequencies", ["one worker s", "two workers s", "speed-up"], [[*seconds, seconds[0] / seconds[1]]])
    yield "time on two workers × that on one", seconds[1] / seconds[0], 1 / 1.8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*JOBS, "workers"], help=f"of {', '.join(JOBS)}, workers")
    parser.add_argument("--before", type=Path, default=ROOT, metavar="CHECKOUT", help="a built checkout")
    arguments = parser.parse_args()
    WORK.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        mesh = Path(folder, "mesh.msh")
        targets = [*angles([name for name in arguments.parts if name in JOBS], arguments.before, mesh)]
        print_targets([*targets, *(on_workers(mesh) if "workers" in arguments.parts else [])])


if __name__ == "__main__":
    main()
