"""The central experiments of the field's other papers, at sizes that run on a laptop."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import ooc_ilu
from bench.cases import MESHES
from bench.peers.process import WORK
from bench.table import print_table, print_targets
from ooc_ilu import em
from ooc_ilu.arrays import Array, Sparse
from ooc_ilu.comparison.catalog import System
from ooc_ilu.comparison.trial import Measurement, Pair, run
from ooc_ilu.preconditioners import ic

_BUDGET = 9 * 10**9
BODIES = {  # with the density of their sparse matrices
    "cube": (partial(em.cube, 1.8, 20), 0.0047),
    "cylinder": (partial(em.cylinder, 1.34, 4.3, 42), 0.0057),
    "sphere": (partial(em.sphere, 3.3, 32), 0.0065),
}
SURFACES = {  # with their incident waves
    "patch": (partial(em.plate, 20, 20, 200), (45, 0, "H")),
    "hemisphere": (partial(em.hemisphere, 10, 96), (0, 0, "V")),
    "reflector": (partial(em.paraboloid, 16, 80), (0, 0, "V")),
}
OGIVE = partial(em.ogive, 0.254, 0.0508, 18)
OGIVE_FREQUENCY = 5.91e9


def steps(outcome: Measurement | ooc_ilu.SolveResult) -> object:
    if outcome.converged:
        return outcome.iterations
    return f"{outcome.residual:.0e} after {outcome.iterations:,}" if len(outcome.residuals) else outcome.reason[:40]


def ogive(folder: Path) -> None:
    """Sertel and Volakis (2000): 10 in by 2 in at 5.91 GHz, CGS to 1e-5."""
    rows = []
    for kind in (em.Efie, em.Mfie, em.Cfie):
        with warnings.catch_warnings(action="ignore"):  # the paper's mesh is coarse
            equation = kind(OGIVE(), frequency=OGIVE_FREQUENCY)
        near = equation.multipole(folder / kind.__name__).near_field
        system = System(equation.dense(), equation.plane_wave(90, 0), near, equation.coords)
        pairs = [Pair("cgs", name) for name in ("none", "ilu0", "block-ilu")]
        outcomes = [run(pair, system, folder, _BUDGET, rtol=1e-5, maxiter=1000) for pair in pairs]
        rows.append([kind.__name__.upper(), equation.size, near.entries // equation.size, *map(steps, outcomes)])
    print_table("The ogive", ["", "unknowns", "near entries a row", "none", "ILU(0)", "block ILU"], rows)


def strongest(Z: Array, count: int) -> Sparse:
    """The largest entries of each row, and their mirror images."""
    columns = np.concatenate([np.argpartition(-abs(rows), count, axis=1)[:, :count] for rows in np.array_split(Z, 20)])
    kept = sp.csr_array((np.ones(columns.size), columns.ravel(), np.arange(0, columns.size + 1, count)), shape=Z.shape)
    i, j = (kept + kept.T).tocoo().coords
    return sp.csr_array((Z[i, j], (i, j)), shape=Z.shape)


def twelve_digits(folder: Path, maxiter: int) -> None:
    """Carpentieri and Bollhöfer (2012). They give the frequencies but no sizes; ours make the edges about λ/10."""
    pairs = [Pair(method, "block-ilu") for method in ("gmres", "cors", "sqmr")] + [
        Pair("gmres", "sai"),
        Pair("sqmr", "symmetric-sai"),
    ]
    rows = []
    for name, (mesh, density) in BODIES.items():
        efie = em.Efie(mesh(), wavelength=1.0)
        A = efie.multipole(folder / name, digits=4)
        b = efie.plane_wave(60, 20)  # in double precision
        sparse = {"theirs": strongest(efie.dense(), round(density * efie.size)), "ours": efie.near_field()}
        for label, near in sparse.items():
            system = System(A, b, near, efie.coords)
            outcomes = [run(pair, system, folder, _BUDGET, rtol=1e-12, restart=50, maxiter=maxiter) for pair in pairs]
            double = ooc_ilu.factor(near, folder / f"{name}-{label}", coords=efie.coords, dtype=complex)
            result = ooc_ilu.solve(A, b, double, method="sqmr", rtol=1e-12, maxiter=maxiter)
            rows.append([name, efie.size, f"{label}, {near.nnz // efie.size} a row", *map(steps, [*outcomes, result])])
    print_table("To 1e-12", ["", "unknowns", "sparse matrix", *map(", ".join, pairs), "sqmr, double"], rows)
    shifted_cholesky(folder, maxiter)


def shifted_cholesky(folder: Path, maxiter: int) -> None:
    """Their Table 6: SQMR to 1e-12, with IC of their sparse matrix."""
    rows = []
    for name in ("cube", "cylinder"):
        efie = em.Efie(BODIES[name][0](), wavelength=1.0)
        near = strongest(efie.dense(), round(BODIES[name][1] * efie.size))
        system = System(efie.multipole(folder / name, digits=4), efie.plane_wave(60, 20), near)
        for level in range(3):
            pairs = [Pair("sqmr", f"ic{level}+{shift}") for shift in (0, 0.001, 0.1)]
            outcomes = [run(pair, system, folder, _BUDGET, rtol=1e-12, maxiter=maxiter) for pair in pairs]
            rows.append([name, level, 200 * ic(near, level).matrix.nnz / efie.size**2, *map(steps, outcomes)])
    print_table("Shifted IC", ["", "level", "density, %", "no shift", "0.001", "0.1"], rows)


def open_surfaces(folder: Path, names: Iterable[str]) -> None:
    """Ergül, Malas and Gürel (2010), to the 1e-3 of their largest cases."""
    for name in names:
        efie = em.Efie(SURFACES[name][0](), wavelength=1.0)
        A = efie.multipole(folder / name)
        b = efie.plane_wave(*SURFACES[name][1])
        rough = A.approximate()
        rough @ (A @ b)
        system = System(A, b, A.near_field, efie.coords, lambda rough=rough: rough)
        rows = []
        for preconditioner in ("block-ilu", "inner-outer:block-ilu", "sai", "near-field", "inner-outer"):
            o = run(Pair("gmres", preconditioner), system, folder, _BUDGET, rtol=1e-3, maxiter=300)
            rows.append(
                [
                    preconditioner,
                    o.setup_seconds,
                    (o.size_bytes or 0) / 1e6,
                    steps(o),
                    o.inner_products or "",
                    o.total_seconds,
                ]
            )
        print_table(f"{name}, {efie.size:,} unknowns", ["", "set-up s", "MB", "steps", "inner steps", "total s"], rows)


def sweep(folder: Path, every: int) -> None:
    """181 angles of the aircraft together and one by one, with the same product and factor."""
    efie = em.Efie(MESHES["aircraft"](), wavelength=1.0)
    phi = np.arange(181.0)
    solver = em.Solver(efie, folder / "aircraft")
    solver.monostatic_rcs(45, [0, 1])  # loads the loops
    began = time.perf_counter()
    together = solver.monostatic_rcs(90, phi, method="block-gmres")
    middle = time.perf_counter()
    results = (ooc_ilu.solve(solver.A, efie.plane_wave(90, angle), solver.P, rtol=1e-3) for angle in phi[::every])
    alone = np.array([efie.rcs(result.x, 90, angle, "V") for result, angle in zip(results, phi[::every], strict=True)])
    separately = (time.perf_counter() - middle) * len(phi) / len(alone)
    difference = float(abs(10 * np.log10(together[::every] / alone)).mean())
    print_table(
        "A sweep",
        ["together s", "separately s", "solves timed", "mean difference dB"],
        [[middle - began, separately, len(alone), difference]],
    )
    print_targets([("together ÷ separately", (middle - began) / separately, 0.25)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=["ogive", "twelve-digits", "shifted-ic", "open-surfaces", "sweep"])
    parser.add_argument("--maxiter", type=int, default=3000, help="for twelve-digits")
    parser.add_argument("--surfaces", nargs="+", default=["patch", "hemisphere", "reflector"])
    parser.add_argument("--every", type=int, default=1, help="time only every so many of the sweep's separate solves")
    arguments = parser.parse_args()
    experiments = {
        "ogive": ogive,
        "twelve-digits": partial(twelve_digits, maxiter=arguments.maxiter),
        "shifted-ic": partial(shifted_cholesky, maxiter=arguments.maxiter),
        "open-surfaces": partial(open_surfaces, names=arguments.surfaces),
        "sweep": partial(sweep, every=arguments.every),
    }
    WORK.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        experiments[arguments.experiment](Path(folder))


if __name__ == "__main__":
    main()
