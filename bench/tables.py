"""The three tables of Heldring, Rius and Ligthart (2002), each by `ooc-ilu scatter` on a mesh file under its cap."""

import argparse
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bench.cap import command
from bench.peers.process import WORK
from bench.table import print_table, print_targets
from ooc_ilu import em
from ooc_ilu.arrays import Reals
from ooc_ilu.em.fields import waves
from ooc_ilu.em.geometry.reflector import FOCUS, RADIUS
from ooc_ilu.runtime.memory import parse_size

FREQUENCY = 3.2975e9
_CUTS = {"E-plane": ("0", "V"), "H-plane": ("90", "H")}


def saved(mesh: em.Mesh, folder: Path) -> Path:
    with (path := folder / "mesh.txt").open("w") as file:
        print(len(mesh.points), len(mesh.triangles), file=file)
        np.savetxt(file, mesh.points, "%.12e")
        np.savetxt(file, mesh.triangles + 1, "%d")
    return path


def scatter(mesh: Path, store: Path, cap: str, *flags: object) -> dict[str, Any]:
    run = command("scatter", mesh, "--store", store, "--rtol", 0.01, *flags, cap=cap)
    run["info"] = command("info", store / "factor", cap=None)
    run["near_bytes"] = sum(path.stat().st_size for path in store.glob("near-field/*/c/*"))
    return run


def figures(run: dict[str, Any]) -> dict[str, object]:
    info = run["info"]
    return {
        "unknowns": run["n"],
        "near field MB": run["near_bytes"] / 1e6,
        "factor": f"{info['form']}, {info['levels']} levels, τ {info['tau1']:g} and {info['tau2']:g}",
        "factor MB": info["disk_bytes"] / 1e6,
        "largest level MB": max(info["level_bytes"]) / 1e6,
        "set-up s": run["setup_seconds"],
        "steps to 1%": run["iterations"],
        "total s": run["wall"],
        "peak MB": run["peak"] / 1e6,
    }


def print_columns(title: str, columns: dict[str, dict[str, object]]) -> None:
    rows = ([key, *(column[key] for column in columns.values())] for key in next(iter(columns.values())))
    print_table(title, ["", *columns], rows)


def sphere(folder: Path) -> None:
    mesh = saved(em.sphere(8, 64), folder)
    cap = "768MB"
    columns = {}
    targets = []
    paper = "--form", "inverse", "--tau1", 0.01, "--tau2", 0.02, "--formulation", "efie", "--blocks"
    for number, (name, flags) in enumerate({"1 level": (*paper, 1), "32 levels": (*paper, 32), "default": ()}.items()):
        run = scatter(
            mesh, folder / str(number), cap, "--frequency", 299_792_458, "--theta", "0:180:0.5", "--phi", 0, *flags
        )
        error = abs(np.array(run["rcs_dbsm"]) - 10 * np.log10(em.mie_rcs(8, 1, run["theta_deg"]))).mean()
        columns[name] = figures(run) | {"dB from Mie": float(error)}
        targets += [
            (f"{name}, steps", run["iterations"], 98),
            (f"{name}, peak ÷ cap", run["peak"] / parse_size(cap), 1.0),
        ]
    print_columns("Table I", columns)
    print_targets(targets)


def physical_optics(theta: Reals, phi: float, polarization: str) -> Reals:
    """The directivity in dBi of the feed and of J = 2 n × H on the dish alone."""
    k = 2 * np.pi * FREQUENCY / 299_792_458
    feed = em.Feed((0, 0, FOCUS))
    nodes, weights = np.polynomial.legendre.leggauss(160)
    ρ, φ = np.meshgrid((nodes + 1) * RADIUS / 2, np.arange(320) * (2 * np.pi / 320))
    points = np.stack([ρ * np.cos(φ), ρ * np.sin(φ), ρ**2 / (4 * FOCUS)], axis=-1).reshape(-1, 3)
    normals = np.column_stack([-points[:, :2] / (2 * FOCUS), np.ones(len(points))])  # times the area's stretch
    moments = 2 * np.cross(normals, feed.fields(k, points)[1]) * (ρ * weights * RADIUS * np.pi / 320).reshape(-1, 1)
    radial, transverse = waves.frame(theta, phi)
    field = -1j * k / (4 * np.pi) * np.array([np.exp(1j * k * (points @ u)) @ moments for u in radial])
    field += feed.radiation(k, radial) * np.exp(1j * k * FOCUS * radial[:, 2:])
    squares = abs(np.einsum("ax,ax->a", transverse[:, waves.component(polarization)], field)) ** 2
    return 10 * np.log10((2 * feed.exponent + 1) * squares + 1e-30)


def reflector(folder: Path, shield: bool, edge: float, picture: Path, cap: str | None, other: Path | None) -> None:
    title, usual, steps = ("Table III", "768MB", 47) if shield else ("Table II", "512MB", 40)
    mesh = saved(em.reflector(edge, shield), folder)
    cap = cap or usual
    lit = "--frequency", FREQUENCY, "--feed", f"0,0,{FOCUS}", "--theta", "0:180:0.2"
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    runs = []
    column = {}
    for (name, (phi, pol)), pair in zip(_CUTS.items(), figure.subplots(2, 2, width_ratios=(1, 2)), strict=True):
        flags = *lit, "--phi", phi, "--pol", pol
        runs.append(run := scatter(mesh, folder / "store", cap, *flags))  # the second finds the current in the store
        theta = np.array(run["theta_deg"])
        ours = np.array(run["directivity_dbi"])
        optics = physical_optics(theta, float(phi), pol)
        beam = np.arange(len(theta)) < np.argmax(optics < optics[0] - 20)
        column |= {"dBi on the axis": f"{ours[0]:.2f} (physical optics: {optics[0]:.2f})"}
        column |= {f"{name}, dB from physical optics in the main beam": float(abs(ours - optics)[beam].mean())}
        for ax, (widest, lowest) in zip(pair, ((12, 0), (180, -50)), strict=True):
            ax.plot(theta, optics, color="black", linewidth=2, alpha=0.35, label="physical optics, dish alone")
            ax.plot(theta, ours, linewidth=1, label="ooc-ilu")
            ax.set(xlim=(0, widest), ylim=(lowest, 42), ylabel="dBi", title=name)
    figure.supxlabel("θ (degrees)")
    figure.axes[1].legend()
    figure.savefig(picture, dpi=80)
    print_columns(title, {"ooc-ilu": figures(runs[0]) | column})
    peak = max(run["peak"] for run in runs) / parse_size(cap)
    targets = [("steps", runs[0]["iterations"], steps), ("peak ÷ cap", peak, 1.0)]
    if other:
        shutil.rmtree(folder / "store")
        flags = *lit, "--phi", 0, "--pol", "V", "--rtol", 0.01, "--store", folder / "other"
        theirs = command("scatter", mesh, *flags, cap="1GB" if shield else cap, checkout=other)
        print(f"\nThe other: {theirs['wall']:.0f} s, {theirs['iterations']} steps, {theirs['peak'] / 1e6:.0f} MB.")
        targets.append(("time ÷ the other's", runs[0]["wall"] / theirs["wall"], 0.7 if shield else 1))
    print_targets(targets)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=int, choices=(1, 2, 3))
    parser.add_argument("--edge", type=float, default=0.01, help="of the reflector's mesh, in metres")
    parser.add_argument("--memory", help="for tables 2 and 3, in place of 512MB and 768MB")
    parser.add_argument("--against", type=Path, help="another checkout, to time under 512MB and 1GB")
    arguments = parser.parse_args()
    WORK.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        if arguments.table == 1:
            sphere(Path(folder))
        else:
            picture = WORK / f"table-{arguments.table}.png"
            reflector(Path(folder), arguments.table == 3, arguments.edge, picture, arguments.memory, arguments.against)


if __name__ == "__main__":
    main()
