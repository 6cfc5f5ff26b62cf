"""Whole `scatter` commands with default options: many angles and single waves beside another checkout, and workers."""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bench.cases import MESHES
from bench.general import Target
from bench.peers.process import ROOT, WORK
from bench.table import print_table, print_targets
from ooc_ilu import em
from ooc_ilu.arrays import Reals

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


def drawn(*polygons: ArrayLike) -> em.Mesh:
    """Flat, convex polygons, joined and meshed."""
    corners = np.array([(p[0], p[i], p[i + 1]) for p in map(np.array, polygons) for i in range(1, len(p) - 1)], float)
    return em.refine(em.Mesh(corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3)), edge=0.12)


def walls(*rings: Reals) -> list[Reals]:
    """The quadrilaterals from each ring of points to the next."""
    return [np.array([a[i - 1], a[i], b[i], b[i - 1]]) for a, b in pairwise(rings) for i in range(len(a))]


def ring(radius: float, sides: int, z: float, x: float = 0) -> Reals:
    angles = 2 * np.pi * (np.arange(sides) + 0.5) / sides
    return np.column_stack([x + radius * np.cos(angles), radius * np.sin(angles), np.full(sides, z)])


def rocket() -> em.Mesh:
    """3 by 11 wavelengths, with a blunt cone and four fins."""
    rings = ring(1.5, 16, 0), ring(1.5, 16, 8), ring(0.3, 16, 11)
    up = np.array([0, 0, 1])
    fins = [[foot, 2 * foot, 2 * foot + up, foot + 2.5 * up] for foot in rings[0][::4]]
    return drawn(rings[0], *walls(*rings), rings[-1], *fins)


def inlet() -> em.Mesh:
    """A duct of 2.5 wavelengths square and 9 long, with two bends, and shut at its lower end."""
    rings = [ring(1.77, 4, z, x) for z, x in ((0, 0), (2.5, 0), (6.5, 2), (9, 2))]
    return drawn(rings[0], *walls(*rings))


def cabin() -> em.Mesh:
    """A tapering box of 4 by 3.5 wavelengths, on a deck of 9."""
    rings = ring(3, 4, 0), ring(2.5, 4, 3.5)
    return drawn(ring(6.36, 4, 0), *walls(*rings), rings[-1])


class Job(NamedTuple):
    mesh: Callable[[], em.Mesh]
    flags: str
    share: float  # of the other checkout's time
    steps: float = np.inf


JOBS = {
    "aircraft": Job(MESHES["aircraft"], f"{_METRE} --theta 90 --phi 0:180:0.5", 0.4),
    "duct": Job(lambda: duct(2, 6), f"{_METRE} --theta 0:180:0.5 --phi 0", 0.25),
    "patches": Job(lambda: em.patch_array(20), "--frequency 3.7GHz --substrate 2.17,1.58e-3", 0.6),
}
_AXIAL = f"{_METRE} --theta 0:180:0.5 --phi 0"
_OBLIQUE = f"{_AXIAL} --incidence 30,0"
WAVES = {
    "sphere8": Job(MESHES["sphere8"], _AXIAL, 0.5, 40),
    "sphere14": Job(MESHES["sphere14"], _AXIAL, 0.5, 40),
    "duct4": Job(lambda: duct(4, 12), _OBLIQUE, 0.6, 35),
    "duct4-axial": Job(lambda: duct(4, 12), _AXIAL, 0.6, 35),
    "dish7": Job(MESHES["dish7"], _AXIAL, 1),
    "dish28": Job(MESHES["dish28"], _AXIAL, 1),
    "plate12": Job(lambda: em.plate(12, 12, 120), _OBLIQUE, 1),
    # No rule was fitted to these three.
    "rocket": Job(rocket, _OBLIQUE, 1),
    "inlet": Job(inlet, _OBLIQUE, 1),
    "cabin": Job(cabin, _OBLIQUE, 1),
}
SPREAD = {
    "40 frequencies": Job(lambda: em.sphere(0.3, 20), "--frequency 1.025GHz:2GHz:25MHz --memory 600MB", 1 / 1.8),
    "361 angles": Job(lambda: duct(2, 6), f"{_AXIAL} --monostatic --memory 1GB", 1),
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


def waves(names: list[str], before: Path, mesh: Path) -> Iterator[Target]:
    rows = []
    for name in names:
        job = WAVES[name]
        em.write_mesh(mesh, job.mesh())
        ours, seconds, _ = scatter(mesh, job.flags)
        theirs, their_seconds, _ = scatter(mesh, job.flags, before)
        apart = abs(np.subtract(ours["rcs_dbsm"], theirs["rcs_dbsm"])).mean()
        share = seconds / their_seconds
        aid = (ours["aid"] or "none").split(",")[0]
        rows.append(
            [name, ours["n"], aid, ours["iterations"], theirs["iterations"], seconds, their_seconds, share, apart]
        )
        yield f"{name}, time × the other checkout's", share, job.share
        if apart <= 0.05:
            yield f"{name}, mean dB from its curve", apart, 0.05
        else:
            converged = scatter(mesh, f"{job.flags} --rtol 1e-5")[0]["rcs_dbsm"]
            errors = [abs(np.subtract(run["rcs_dbsm"], converged)).mean() for run in (ours, theirs)]
            yield f"{name}, mean dB from the curve at 1e-5, against the other checkout's", errors[0], errors[1]
        if job.steps < np.inf:
            yield f"{name}, steps", ours["iterations"], job.steps
    header = ["case", "unknowns", "aid", "steps", "before", "seconds", "before", "ratio", "mean dB"]
    print_table("One wave", header, rows)


def on_workers(mesh: Path) -> Iterator[Target]:
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    rows = []
    for name, (make, flags, share, _) in SPREAD.items():
        em.write_mesh(mesh, make())
        seconds = []
        for count in 1, 2:
            with LocalCluster(n_workers=count, threads_per_worker=1, **options) as local:
                seconds.append(scatter(mesh, f"{flags} --scheduler {local.scheduler_address}")[1])
        rows.append([name, *seconds, seconds[0] / seconds[1]])
        yield f"{name}, time on two workers × that on one", seconds[1] / seconds[0], share
    print_table("Workers of one thread", ["job", "one worker s", "two workers s", "speed-up"], rows)


def main() -> None:
    parts = [*JOBS, *WAVES, "workers"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=f"of {', '.join(parts)}")
    parser.add_argument("--before", type=Path, default=ROOT, metavar="CHECKOUT", help="a built checkout")
    arguments = parser.parse_args()
    WORK.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        mesh = Path(folder, "mesh.msh")
        targets = [*on_workers(mesh)] if "workers" in arguments.parts else []
        for measure, jobs in (angles, JOBS), (waves, WAVES):
            if names := [name for name in arguments.parts if name in jobs]:
                targets += measure(names, arguments.before, mesh)
        print_targets(targets)


if __name__ == "__main__":
    main()
