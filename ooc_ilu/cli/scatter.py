"""`scatter`: from a mesh file to a radar cross section or a radiation pattern."""

import time
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.cli import checking, meshes, pictures, tables
from ooc_ilu.cli.cap import Cap
from ooc_ilu.cli.report import Report
from ooc_ilu.cli.solve import NOT_CONVERGED
from ooc_ilu.cli.tables import Table, decibels
from ooc_ilu.errors import InputError
from ooc_ilu.krylov.reasons import complaint_of
from ooc_ilu.runtime.memory import peak_resident, release_freed
from ooc_ilu.store.folder import folder_path

if TYPE_CHECKING:
    from ooc_ilu.em.equations.equation import Equation
    from ooc_ilu.em.equations.model import Model
    from ooc_ilu.em.fields.sources import Source
    from ooc_ilu.em.fields.waves import Polarization

_VTK = (".vtu", ".vtk")


class Setup(NamedTuple):
    """What the flags describe."""

    equation: "Equation"
    model: "Model"
    store: str | Path
    source: "Source | None"
    theta: Reals  # with phi, of each receiver
    phi: Reals
    points: Reals | None
    polarization: "Polarization | None"  # of the wave and the receiver, unless there are pairs or the total is wanted
    pairs: list[str]


class Solved(NamedTuple):
    columns: Table
    facts: dict[str, Any]
    fields: dict[str, Array]  # at the points, by excitation
    failure: str


def scatter(arguments: Namespace, cap: Cap) -> Report:
    start = time.perf_counter()
    _check(arguments)
    theta, phi = _angles(arguments)
    setup = _set_up(arguments, cap, theta, phi)
    facts: dict[str, Any] = {"n": setup.model.size, "path": str(folder_path(setup.store)), "angles": len(setup.theta)}
    facts |= {f"{name}_in_wavelengths": value for name, value in setup.model.scale._asdict().items()}
    facts |= meshes.refinement(setup.model.mesh)
    solved = _solved(setup, arguments, cap, start)
    facts["formulation"] = "efie" if setup.model.alpha == 1 else arguments.formulation

    table = tables.grid(meshes.band(arguments), theta, phi) | solved.columns
    if arguments.out is not None:
        tables.write_csv(arguments.out, table)
    if setup.points is not None:
        tables.write_fields(arguments.fields, arguments.frequency, setup.points, solved.fields)
    if arguments.plot is not None:
        _draw(setup, arguments, theta, phi, solved.columns)
    facts |= {"converged": not solved.failure, **solved.facts, "table": arguments.out, "plot": arguments.plot}
    facts["currents"] = arguments.currents
    if arguments.fields:
        facts["fields"] = arguments.fields
    if arguments.check_mesh:
        facts["mesh_check"] = _checked(setup, arguments, cap, solved.columns)
    facts |= {"seconds": time.perf_counter() - start, "peak_memory": peak_resident()}
    text = ""
    if arguments.json:
        facts |= {key: column.tolist() for key, column in table.items()}
    elif not arguments.out:
        text = tables.as_csv(table)
    if solved.failure:
        return Report(facts, NOT_CONVERGED, complaint_of(solved.failure), text)
    return Report(facts, table=text)


def _solved(setup: Setup, arguments: Namespace, cap: Cap, start: float) -> Solved:
    if _is_one_wave(arguments):
        solved = _one_wave(setup, arguments, cap, start)
    elif setup.source is None:
        solved = _waves(setup, arguments, cap)
    else:
        solved = _patterns(setup, arguments, cap)
    release_freed()
    return solved


def _checked(setup: Setup, arguments: Namespace, cap: Cap, columns: Table) -> dict[str, Any]:
    """The change in the table's levels on a finer mesh."""
    from ooc_ilu.em.equations.equation import model_of

    hertz = arguments.frequency
    chosen = checking.few_of(hertz, len(hertz) // 2)
    again, equation, store = checking.finer(arguments, cap, setup.equation, chosen)
    again.currents = None
    finer = setup._replace(equation=equation, model=model_of(equation), store=store, points=None)
    found = _solved(finer, again, cap, time.perf_counter()).columns
    names = [name for name in columns if name.startswith(("rcs", "directivity"))]
    before = np.hstack([columns[name].reshape(len(hertz), -1)[chosen] for name in names])
    after = np.hstack([found[name].reshape(len(chosen), -1) for name in names])
    return checking.of_levels(again, equation, before, after)


def _set_up(arguments: Namespace, cap: Cap, theta: Reals, phi: Reals) -> Setup:
    """Read the mesh, and count the receivers and their results against the cap before their grid is built."""
    equation = meshes.equation(arguments, arguments.mesh, cap)
    from ooc_ilu.em.equations.equation import model_of
    from ooc_ilu.em.solving.band import Band
    from ooc_ilu.em.solving.scattering import result_bytes

    model = model_of(equation)
    points = meshes.points(arguments, cap, excitations=2)
    store = meshes.store(arguments, equation)
    source = _source(arguments)
    pairs = _pairs(arguments)
    sent = {pair[1] for pair in pairs}
    angles = len(theta) * len(phi)
    rows = angles * len(arguments.frequency)
    columns = 2 if meshes.band(arguments) is None else 3
    columns += 3 * len(pairs) + 2 * len(sent) if pairs else 1
    cap.take_for_results(tables.bytes_for(rows * columns, as_json=arguments.json, is_printed=not arguments.out))
    if arguments.plot:
        cap.take_for_results(pictures.bytes_for(rows * max(len(pairs), 1)))
    counts = len(arguments.frequency), angles, 0 if points is None else len(points)
    to_solve = result_bytes(model, *counts, excitations=max(len(sent), 1), is_monostatic=arguments.monostatic)
    Band(model, meshes.band(arguments), store, **_solver_options(arguments, cap)).reserve(to_solve)
    if _is_one_wave(arguments):  # or else the library's call sets that aside
        cap.take_for_results(to_solve)

    polarization: Polarization | None = None
    if arguments.pol and not pairs:
        polarization = arguments.pol[0]
    elif source is None and not pairs:
        polarization = "V"
    receivers = tables.grid(None, theta, phi)
    return Setup(
        equation, model, store, source, receivers["theta_deg"], receivers["phi_deg"], points, polarization, pairs
    )


def _one_wave(setup: Setup, arguments: Namespace, cap: Cap, start: float) -> Solved:
    """One frequency and one polarization."""
    from ooc_ilu.em.equations import resonance
    from ooc_ilu.em.geometry.files import write_currents
    from ooc_ilu.em.solving import monostatic
    from ooc_ilu.em.solving.system import RTOL, System

    equation, model, store, source, theta, phi, points, polarization, _ = setup
    options = {"rtol": RTOL} | meshes.solve_options(arguments)
    sent = polarization or "V"
    incidence = _incidence(arguments)
    model.require_possible(theta if arguments.monostatic else incidence[0], 0 if points is None else len(points))
    if source is not None:
        model.check_source(source)
    incident = source or model.plane_wave(*incidence, sent)
    system = System(model, store, **_solver_options(arguments, cap))
    facts: dict[str, Any] = {"aid": system.aid and str(system.aid), "setup_seconds": time.perf_counter() - start}
    if arguments.monostatic:
        rcs = monostatic.rcs(system, theta, phi, sent, **options)
        facts |= {"aid": system.aid and str(system.aid), "iterations": system.most_steps}
        failed = int(np.isnan(rcs).sum())
        failure = f"{failed} of {len(rcs)} angles have no value" if failed else ""
        return Solved({"rcs_dbsm": decibels(rcs)}, facts, {}, failure)

    result = system.solve_for([incident], **options).columns[0]
    x = result.x if result.converged else np.full_like(result.x, np.nan)
    del system
    release_freed()
    if arguments.currents is not None:
        if model.alpha == 1:
            resonance.warn_of_resonance(model, x, incident)
        write_currents(arguments.currents, model.mesh, model.basis.currents(x))
    if source is None:
        columns = {"rcs_dbsm": decibels(equation.rcs(x, theta, phi, polarization))}
    else:
        columns = {"directivity_dbi": decibels(equation.pattern(x, source, theta, phi, polarization))}
    facts |= {"iterations": result.iterations, "residual": result.residual}
    fields = {} if points is None else {"": model.total_fields(x, points, incident)[None]}
    return Solved(columns, facts, fields, "" if result.converged else result.reason)


def _waves(setup: Setup, arguments: Namespace, cap: Cap) -> Solved:
    """Plane waves in a sweep, or with pairs of polarizations."""
    from ooc_ilu import em

    sent = setup.polarization or "".join(sorted({pair[1] for pair in setup.pairs}, reverse=True))
    options = _solver_options(arguments, cap) | meshes.solve_options(arguments)
    options |= {"incidence": None if arguments.monostatic else _incidence(arguments), "sent": sent}
    options |= {"frequencies": meshes.band(arguments), "points": setup.points}
    found = em.scattering_matrix(setup.equation, setup.store, setup.theta, setup.phi, **options)
    columns = {} if setup.pairs else {"rcs_dbsm": decibels(found.rcs(sent + sent))}
    for pair in setup.pairs:
        name = pair.lower()
        amplitude = found.amplitude(pair).ravel()
        columns[f"rcs_{name}_dbsm"] = decibels(found.rcs(pair))
        columns[f"amplitude_{name}_m"] = abs(amplitude)
        columns[f"phase_{name}_deg"] = np.degrees(np.angle(amplitude))
    fields = {}
    for i, letter in enumerate(sent):
        suffix = f"_{letter.lower()}"
        fields[suffix if len(sent) > 1 else ""] = found.fields[:, i]
        if setup.pairs:
            columns[f"rcs_total{suffix}_dbsm"] = decibels(found.rcs(letter))
        if setup.pairs and not arguments.monostatic:
            columns[f"cross_section{suffix}_dbsm"] = decibels(found.cross_sections[:, i]).repeat(len(setup.theta))
    facts = _of_band(setup, arguments, found.iterations)
    return Solved(columns, facts, fields, found.failure)


def _patterns(setup: Setup, arguments: Namespace, cap: Cap) -> Solved:
    """A source in a sweep."""
    from ooc_ilu import em

    assert setup.source is not None
    options = _solver_options(arguments, cap) | meshes.solve_options(arguments)
    options |= {"frequencies": arguments.frequency, "polarization": setup.polarization, "points": setup.points}
    found = em.radiation(setup.equation, setup.store, setup.source, setup.theta, setup.phi, **options)
    facts = _of_band(setup, arguments, found.iterations)
    return Solved({"directivity_dbi": decibels(found.directivity)}, facts, {"": found.fields}, found.failure)


def _draw(setup: Setup, arguments: Namespace, theta: Reals, phi: Reals, columns: Table) -> None:
    title = meshes.title(arguments)
    if arguments.monostatic:
        title += ", monostatic"
    elif setup.source is None:
        title += ", from θ = {:g}°, φ = {:g}°".format(*_incidence(arguments))
    if setup.polarization:
        title += f", polarization {setup.polarization}"
    if setup.pairs:
        curves = {pair: columns[f"rcs_{pair.lower()}_dbsm"] for pair in setup.pairs}
    else:
        curves = {"": next(iter(columns.values()))}
    label = "RCS (dBsm)" if setup.source is None else "directivity (dBi)"
    pictures.draw_table(arguments.plot, arguments.frequency, theta, phi, curves, label, title)


def _solver_options(arguments: Namespace, cap: Cap) -> dict[str, Any]:
    return meshes.solver_options(arguments, cap) | {"cfie_start": arguments.formulation == "auto"}


def _of_band(setup: Setup, arguments: Namespace, iterations: tuple[int, ...]) -> dict[str, Any]:
    """The facts of a job of many systems. Its aid is the one that the highest frequency asks for."""
    from ooc_ilu.em.solving import aids

    aid = aids.choose(setup.model, may_combine=arguments.formulation == "auto")
    return {"aid": aid and str(aid), "frequencies": len(iterations), "iterations": max(iterations)}


def _pairs(arguments: Namespace) -> list[str]:
    return [name for name in arguments.pol or [] if len(name) == 2]


def _is_one_wave(arguments: Namespace) -> bool:
    return meshes.band(arguments) is None and not _pairs(arguments)


def _incidence(arguments: Namespace) -> tuple[float, float]:
    theta, phi = arguments.incidence or (0, 0)
    return theta, phi


def _angles(arguments: Namespace) -> tuple[Reals, Reals]:
    """The two axes of the receivers. A substrate's horizon is dark, so there the default is a cut from the zenith."""
    theta, phi = (np.arange(86.0), np.zeros(1)) if arguments.substrate else (np.array([90.0]), np.arange(181.0))
    return theta if arguments.theta is None else arguments.theta, phi if arguments.phi is None else arguments.phi


def _source(arguments: Namespace) -> "Source | None":
    from ooc_ilu import em

    if arguments.dipole:
        return em.Dipole(arguments.dipole[:3], arguments.dipole[3:] or (0, 0, 1))
    if arguments.feed:
        axis = arguments.feed[3:] or (0, 0, -1)
        return em.Feed(arguments.feed[:3], axis, (1, 0, 0) if any(axis[1:]) else (0, 0, 1))
    return None


def _check(arguments: Namespace) -> None:
    outputs = [
        ("--out", arguments.out, tables.TEXT),
        ("--currents", arguments.currents, _VTK),
        pictures.output(arguments),
    ]
    tables.check_outputs(arguments, [*outputs, *(("--fields", path, tables.TEXT + _VTK) for path in arguments.fields)])
    for flag in ("currents", "points"):
        if getattr(arguments, flag) is not None and arguments.monostatic:
            raise InputError(f"--{flag} is for one wave. Give --incidence in place of --monostatic")
    if arguments.currents is not None and not _is_one_wave(arguments):
        raise InputError("--currents writes the current of one wave. Give one frequency, and --pol V or H")
    if (arguments.dipole or arguments.feed) and _pairs(arguments):
        raise InputError("a source has its own polarization, so --pol names only the one received: V or H")
