"""`antenna`: from a mesh file and its ports to S, Z and patterns."""

import time
import warnings
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

from ooc_ilu.arrays import Reals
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
    from ooc_ilu.em import Antenna, Pattern
    from ooc_ilu.em.fields.ports import Place

_BYTES_PER_ANGLE = 600  # a row of the pattern's table
_BYTES_PER_ENTRY = 200  # of S, in a Touchstone file
_LINEAR = 1e5  # the axial ratio that stands for a linear wave's: 100 dB
_UNBALANCED = 0.05  # of the accepted power, by which the radiated one may exceed it


def antenna(arguments: Namespace, cap: Cap) -> Report:
    from ooc_ilu import em
    from ooc_ilu.em.fields.network import checked_weights, checked_z0, touchstone_suffixes

    start = time.perf_counter()
    ports = [_place(given, arguments.gap_width) for given in arguments.port]
    loads = [em.Load(_place(place, arguments.gap_width), **parts) for place, parts in arguments.load]
    weights = checked_weights(arguments.weights, len(ports))
    z0 = checked_z0(arguments.z0, len(ports))
    tables.check_outputs(
        arguments,
        [
            ("--out", arguments.out, touchstone_suffixes(len(ports), "S")),
            ("--z-out", arguments.z_out, touchstone_suffixes(len(ports), "Z")),
            ("--pattern", arguments.pattern, tables.TEXT),
            *(("--fields", path, (*tables.TEXT, ".vtu", ".vtk")) for path in arguments.fields),
            pictures.output(arguments),
        ],
    )
    hertz = arguments.frequency
    horizon = 90 if arguments.substrate else 180
    theta = np.arange(-horizon, horizon + 1.0) if arguments.theta is None else arguments.theta
    phi = arguments.phi
    radiates = bool(arguments.pattern or arguments.plot)
    equation = meshes.equation(arguments, arguments.mesh, cap, ports + [load.place for load in loads])
    cap.take_for_results(_output_bytes(arguments, len(theta) * len(phi) if radiates else 0))
    points = meshes.points(arguments, cap)
    store = meshes.store(arguments, equation)
    options = meshes.solver_options(arguments, cap) | meshes.solve_options(arguments)
    if radiates:
        options |= {"theta": theta[:, None], "phi": phi}
    solved = em.antenna(
        equation, store, ports, loads=loads, frequencies=meshes.band(arguments), points=points, **options
    )
    release_freed()

    pattern = solved.pattern(weights, z0)
    table = _ports_table(solved, z0)
    if arguments.out is not None:
        solved.write_touchstone(arguments.out, z0, "S")
    if arguments.z_out is not None:
        solved.write_touchstone(arguments.z_out, z0, "Z")
    if radiates:
        table["peak_gain_dbi"] = decibels(pattern.gain().max(axis=(1, 2)))
        table["efficiency"] = pattern.radiated / pattern.accepted
        if (pattern.radiated > (1 + _UNBALANCED) * pattern.accepted).any():
            note = "more power is radiated than the ports give, so the resistances are rough. Try --digits 4"
            warnings.warn(note, RuntimeWarning, stacklevel=1)
    if arguments.pattern is not None:
        tables.write_csv(arguments.pattern, _pattern_table(pattern, hertz, theta, phi))
    if points is not None:
        tables.write_fields(arguments.fields, hertz, points, {"": pattern.fields})
    if arguments.plot is not None:
        best = int(np.nan_to_num(pattern.accepted).argmax())
        gain = decibels(pattern.gain()[best]).reshape(len(theta), len(phi))
        title = f"{meshes.title(arguments)}, with ports of {', '.join(f'{ohms:g}' for ohms in arguments.z0)} Ω"
        pictures.draw_antenna(arguments.plot, hertz, solved.s(z0), theta, phi, gain, hertz[best], title)

    facts: dict[str, Any] = {"n": equation.size, "path": str(folder_path(store)), "ports": len(ports)}
    facts["z0"] = arguments.z0 if len(arguments.z0) > 1 else arguments.z0[0]
    facts["feeds"] = solved.feeds
    facts |= meshes.refinement(equation.mesh)
    facts |= {"frequencies": len(hertz), "converged": not solved.failure, "iterations": max(solved.iterations)}
    facts |= {name: getattr(arguments, name) or None for name in ("out", "z_out", "pattern", "plot", "fields")}
    if arguments.check_mesh:
        facts["mesh_check"] = checking.of_antenna(arguments, cap, equation, solved, ports, loads)
    facts |= {"seconds": time.perf_counter() - start, "peak_memory": peak_resident()}
    if arguments.json:
        facts |= {key: column.tolist() for key, column in table.items()}
    text = "" if arguments.json else tables.as_csv(table)
    if solved.failure:
        return Report(facts, NOT_CONVERGED, complaint_of(solved.failure), text)
    return Report(facts, table=text)


def _output_bytes(arguments: Namespace, angles: int) -> int:
    """The memory for the tables, the Touchstone files and the picture."""
    frequencies = len(arguments.frequency)
    ports = len(arguments.port)
    entries = frequencies * ports**2
    total = _BYTES_PER_ANGLE * frequencies * angles + _BYTES_PER_ENTRY * entries
    total += tables.bytes_for(frequencies * (3 + 3 * ports), as_json=arguments.json, is_printed=True)
    if arguments.plot:
        total += pictures.bytes_for(angles + entries)
    return total


def _place(given: str | list[float], width: float | None) -> "Place":
    from ooc_ilu import em

    if isinstance(given, str) and width is not None:
        raise InputError(f"--gap-width is for ports at places, and {given!r} is a named curve. Give its place")
    return given if isinstance(given, str) else em.Port(given[:3], given[3:6], *given[6:], width=width)


def _ports_table(solved: "Antenna", z0: Reals) -> Table:
    """Each port's reflection and input impedance, with the others matched."""
    from ooc_ilu.em.fields.network import input_impedances

    table = {"frequency_hz": solved.frequencies}
    reflections = np.diagonal(solved.s(z0), axis1=1, axis2=2)
    for port, (s, z) in enumerate(zip(reflections.T, input_impedances(solved.z, z0).T, strict=True), 1):
        table |= {f"r{port}_ohm": z.real, f"x{port}_ohm": z.imag, f"s{port}{port}_db": decibels(abs(s) ** 2)}
    return table


def _pattern_table(pattern: "Pattern", frequencies: Reals, theta: Reals, phi: Reals) -> Table:
    from ooc_ilu.em.fields.network import PARTS

    table = tables.grid(frequencies, theta, phi)
    for part in (None, *PARTS):
        suffix = f"_{part}_dbi" if part else "_dbi"
        for name in ("directivity", "gain", "realised_gain"):
            table[name + suffix] = decibels(getattr(pattern, name)(part))
    for part, field in zip(("theta", "phi"), pattern.far_field.reshape(-1, 2).T, strict=True):
        table[f"phase_{part}_deg"] = np.degrees(np.angle(field))
    table["axial_ratio_db"] = decibels(np.minimum(pattern.axial_ratio(), _LINEAR) ** 2)
    return table
