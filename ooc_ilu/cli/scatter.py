"""`scatter`: from a mesh file to a radar cross section or a radiation pattern."""

import time
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.cli import meshes, pictures, tables
from ooc_ilu.cli.cap import Cap
from ooc_ilu.cli.report import Report
from ooc_ilu.cli.solve import NOT_CONVERGED
from ooc_ilu.cli.tables import Table, decibels
from ooc_ilu.errors import InputError
from ooc_ilu.runtime.memory import peak_resident, release_freed
from ooc_ilu.store.folder import folder_path

if TYPE_CHECKING:
    from ooc_ilu.em.equations.equation import Equation
    from ooc_ilu.em.fields.sources import Source

_BYTES_PER_ANGLE, _BYTES_PER_PAIR = 600, 400
_VTK = (".vtu", ".vtk")


class Job(NamedTuple):
    equation: "Equation"
    store: str | Path
    source: "Source | None"
    theta: Reals
    phi: Reals
    points: Reals | None


class Solved(NamedTuple):
    columns: Table
    facts: dict[str, Any]
    fields: dict[str, Array]  # at the points, by excitation
    failure: str


def scatter(arguments: Namespace, cap: Cap) -> Report:
    start, band, pairs = time.perf_counter(), meshes.band(arguments), [own for own in arguments.pol or [] if own[1:]]
    _check(arguments, is_one_wave=band is None and not pairs)
    theta, phi = _angles(arguments)
    rows = len(theta) * len(phi) * len(arguments.frequency)
    equation, points = meshes.equation(arguments, arguments.mesh, cap), meshes.points(arguments, cap, 2)
    cap.take_for_results(
        rows * (_BYTES_PER_ANGLE + _BYTES_PER_PAIR * len(pairs)) + pictures.BYTES * bool(arguments.plot)
    )
    receivers = tables.grid(None, theta, phi)
    job = Job(
        equation,
        meshes.store(arguments, equation),
        _source(arguments),
        receivers["theta_deg"],
        receivers["phi_deg"],
        points,
    )
    pol = None if pairs else arguments.pol[0] if arguments.pol else "V" if job.source is None else None
    facts: dict[str, Any] = {"n": equation.size, "path": str(folder_path(job.store)), "angles": len(job.theta)}
    facts |= {f"{name}_in_wavelengths": value for name, value in equation._scale._asdict().items()}
    if band is None and not pairs:
        solved = _one_wave(job, arguments, cap, pol, start)
    else:
        solved = _waves(job, arguments, cap, pol, pairs) if job.source is None else _patterns(job, arguments, cap, pol)
    release_freed()

    table = tables.grid(band, theta, phi) | solved.columns
    if arguments.out is not None:
        tables.write_csv(arguments.out, table)
    if points is not None:
        tables.write_fields(arguments.fields, arguments.frequency, points, solved.fields)
    if arguments.plot is not None:
        lit = (
            ", monostatic"
            if arguments.monostatic
            else ", from θ = {:g}°, φ = {:g}°".format(*arguments.incidence or (0, 0))
        )
        title = meshes.title(arguments) + lit * (job.source is None) + f", polarization {pol}" * bool(pol)
        curves = {pair: table[f"rcs_{pair.lower()}_dbsm"] for pair in pairs} or {
            "": next(iter(solved.columns.values()))
        }
        label = "RCS (dBsm)" if job.source is None else "directivity (dBi)"
        pictures.draw_table(arguments.plot, arguments.frequency, theta, phi, curves, label, title)
    facts |= {"converged": not solved.failure, **solved.facts, "table": arguments.out, "plot": arguments.plot}
    facts |= {"currents": arguments.currents} | ({"fields": arguments.fields} if arguments.fields else {})
    facts |= {"seconds": time.perf_counter() - start, "peak_memory": peak_resident()}
    if arguments.json:
        facts |= {key: column.tolist() for key, column in table.items()}
    complaint = f"not converged: {solved.failure}" * bool(solved.failure)
    return Report(facts, NOT_CONVERGED * bool(complaint), complaint, "" if arguments.out else tables.as_csv(table))


def _one_wave(job: Job, arguments: Namespace, cap: Cap, pol: Any, start: float) -> Solved:
    from ooc_ilu import em

    equation, store, source, theta, phi, points = job
    incidence = (theta, phi) if arguments.monostatic else arguments.incidence or (0, 0)
    equation._require_possible(incidence[0], incidence[1], np.empty((0, 3)) if points is None else points)
    if not arguments.monostatic:  # its refusal comes before the work
        b = equation.plane_wave(incidence[0], incidence[1], pol) if source is None else equation.excitation(source)
    solver, options = (
        em.Solver(equation, store, **meshes.solver_options(arguments, cap)),
        meshes.solve_options(arguments),
    )
    facts: dict[str, Any] = {"setup_seconds": time.perf_counter() - start}
    if arguments.monostatic:
        failed = int(np.isnan(rcs := solver.monostatic_rcs(theta, phi, pol, **options)).sum())
        return Solved(
            {"rcs_dbsm": decibels(rcs)}, facts, {}, f"{failed} of {len(rcs)} angles have no value" * bool(failed)
        )
    result = solver.solve(b, **options)
    x = result.x if result.converged else np.full_like(result.x, np.nan)
    del solver
    release_freed()
    if arguments.currents is not None:
        equation.write_currents(arguments.currents, x)
    return Solved(
        {"rcs_dbsm": decibels(equation.rcs(x, theta, phi, pol))}
        if source is None
        else {"directivity_dbi": decibels(equation.pattern(x, source, theta, phi, pol))},
        facts | {"iterations": result.iterations, "residual": result.residual},
        {} if points is None else {"": equation._total_fields(x, points, equation._incident[0])[None]},
        "" if result.converged else result.reason,
    )


def _waves(job: Job, arguments: Namespace, cap: Cap, pol: Any, pairs: list[str]) -> Solved:
    from ooc_ilu import em

    sent = "".join(sorted({own[-1] for own in pairs or [pol]}, reverse=True))
    options = meshes.solver_options(arguments, cap) | meshes.solve_options(arguments)
    options |= {"incidence": None if arguments.monostatic else tuple(arguments.incidence or (0, 0)), "sent": sent}
    found = em.scattering_matrix(
        job.equation, job.store, job.theta, job.phi, frequencies=meshes.band(arguments), points=job.points, **options
    )
    columns = {} if pairs else {"rcs_dbsm": decibels(found.rcs(2 * pol))}
    for pair in pairs:
        name, amplitude = pair.lower(), found.amplitude(pair).ravel()
        columns |= {f"rcs_{name}_dbsm": decibels(found.rcs(pair)), f"amplitude_{name}_m": abs(amplitude)}
        columns[f"phase_{name}_deg"] = np.degrees(np.angle(amplitude))
    for own, areas in zip(sent if pairs else "", found.cross_sections.T, strict=False):
        columns[f"rcs_total_{own.lower()}_dbsm"] = decibels(found.rcs(own))
        if not arguments.monostatic:
            columns[f"cross_section_{own.lower()}_dbsm"] = decibels(areas).repeat(len(job.theta))
    fields = {f"_{own.lower()}" * (len(sent) > 1): found.fields[:, i] for i, own in enumerate(sent)}
    return Solved(
        columns, {"frequencies": len(found.frequencies), "iterations": max(found.iterations)}, fields, found.failure
    )


def _patterns(job: Job, arguments: Namespace, cap: Cap, pol: Any) -> Solved:
    from ooc_ilu import em

    assert job.source is not None
    options = meshes.solver_options(arguments, cap) | meshes.solve_options(arguments)
    options |= {"frequencies": arguments.frequency, "polarization": pol, "points": job.points}
    found = em.radiation(job.equation, job.store, job.source, job.theta, job.phi, **options)
    facts = {"frequencies": len(found.frequencies), "iterations": max(found.iterations)}
    return Solved({"directivity_dbi": decibels(found.directivity)}, facts, {"": found.fields}, found.failure)


def _angles(arguments: Namespace) -> tuple[Reals, Reals]:
    """A substrate's horizon is dark, so there the default is a cut from the zenith."""
    theta, phi = (np.arange(86.0), np.zeros(1)) if arguments.substrate else (np.array([90.0]), np.arange(181.0))
    return theta if arguments.theta is None else arguments.theta, phi if arguments.phi is None else arguments.phi


def _source(arguments: Namespace) -> "Source | None":
    from ooc_ilu import em

    if numbers := arguments.dipole:
        return em.Dipole(numbers[:3], numbers[3:] or (0, 0, 1))
    if numbers := arguments.feed:
        axis = numbers[3:] or (0, 0, -1)
        return em.Feed(numbers[:3], axis, (1, 0, 0) if any(axis[1:]) else (0, 0, 1))
    return None


def _check(arguments: Namespace, is_one_wave: bool) -> None:
    outputs = [
        ("--out", arguments.out, tables.TEXT),
        ("--currents", arguments.currents, _VTK),
        pictures.output(arguments),
    ]
    tables.check_outputs(arguments, [*outputs, *(("--fields", path, tables.TEXT + _VTK) for path in arguments.fields)])
    for flag in ("currents", "points"):
        if getattr(arguments, flag) is not None and arguments.monostatic:
            raise InputError(f"--{flag} is for one wave. Give --incidence in place of --monostatic")
    if arguments.currents is not None and not is_one_wave:
        raise InputError("--currents writes the current of one wave. Give one frequency, and --pol V or H")
    if (arguments.dipole or arguments.feed) and len((arguments.pol or "V")[0]) > 1:
        raise InputError("a source has its own polarization, so --pol names only the one received: V or H")
