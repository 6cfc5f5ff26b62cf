"""`antenna`: from a mesh file and its ports to S, Z and patterns."""

import time
import warnings
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

from ooc_ilu.arrays import Reals
from ooc_ilu.cli import meshes, pictures, tables
from ooc_ilu.cli.cap import Cap
from ooc_ilu.cli.report import Report
from ooc_ilu.cli.solve import NOT_CONVERGED
from ooc_ilu.cli.tables import Table, decibels
from ooc_ilu.runtime.memory import peak_resident, release_freed
from ooc_ilu.store.folder import folder_path

if TYPE_CHECKING:
    from ooc_ilu.em import Antenna, Pattern
    from ooc_ilu.em.fields.ports import Place

_BYTES_PER_ANGLE = 600
_UNBALANCED = 0.05  # of the accepted power, by which the radiated one may exceed it


def antenna(arguments: Namespace, cap: Cap) -> Report:
    from ooc_ilu import em
    from ooc_ilu.em.fields.network import checked_weights, touchstone_suffixes

    start, ports = time.perf_counter(), [_place(own) for own in arguments.port]
    loads, weights = (
        [em.Load(_place(place), **parts) for place, parts in arguments.load],
        checked_weights(arguments.weights, len(ports)),
    )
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
    horizon, hertz, z0 = 90 if arguments.substrate else 180, arguments.frequency, arguments.z0
    theta, phi = np.arange(-horizon, horizon + 1.0) if arguments.theta is None else arguments.theta, arguments.phi
    radiates = bool(arguments.pattern or arguments.plot)
    equation = meshes.equation(arguments, arguments.mesh, cap, ports + [load.place for load in loads])
    cap.take_for_results(len(hertz) * (_BYTES_PER_ANGLE * len(theta) * len(phi) * radiates + 200 * len(ports) ** 2))
    cap.take_for_results(pictures.BYTES * bool(arguments.plot))
    points = meshes.points(arguments, cap)
    store, options = (
        meshes.store(arguments, equation),
        meshes.solver_options(arguments, cap) | meshes.solve_options(arguments),
    )
    options |= {"theta": theta[:, None], "phi": phi} if radiates else {}
    solved = em.antenna(
        equation, store, ports, loads=loads, frequencies=meshes.band(arguments), points=points, **options
    )
    release_freed()

    pattern, table = solved.pattern(weights, z0), _ports_table(solved, z0)
    for path, parameter in (arguments.out, "S"), (arguments.z_out, "Z"):
        if path is not None:
            solved.write_touchstone(path, z0, "S" if parameter == "S" else "Z")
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
        title = f"{meshes.title(arguments)}, with ports of {z0:g} Ω"
        pictures.draw_antenna(arguments.plot, hertz, solved.s(z0), theta, phi, gain, hertz[best], title)

    facts: dict[str, Any] = {"n": equation.size, "path": str(folder_path(store)), "ports": len(ports), "z0": z0}
    facts["feeds"] = solved.feeds
    facts |= {"frequencies": len(hertz), "converged": not solved.failure, "iterations": max(solved.iterations)}
    facts |= {name: getattr(arguments, name) or None for name in ("out", "z_out", "pattern", "plot", "fields")}
    facts |= {"seconds": time.perf_counter() - start, "peak_memory": peak_resident()}
    if arguments.json:
        facts |= {key: column.tolist() for key, column in table.items()}
    complaint = f"not converged: {solved.failure}" * bool(solved.failure)
    return Report(facts, NOT_CONVERGED * bool(complaint), complaint, tables.as_csv(table))


def _place(given: str | list[float]) -> "Place":
    from ooc_ilu import em

    return given if isinstance(given, str) else em.Port(given[:3], given[3:6], *given[6:])


def _ports_table(solved: "Antenna", z0: float) -> Table:
    """Each port's reflection and input impedance, with the others matched."""
    table = {"frequency_hz": solved.frequencies}
    for port, s in enumerate(np.diagonal(solved.s(z0), axis1=1, axis2=2).T, 1):
        with np.errstate(all="ignore"):
            z = z0 * (1 + s) / (1 - s)
        table |= {f"r{port}_ohm": z.real, f"x{port}_ohm": z.imag, f"s{port}{port}_db": decibels(abs(s) ** 2)}
    return table


def _pattern_table(pattern: "Pattern", frequencies: Reals, theta: Reals, phi: Reals) -> Table:
    from ooc_ilu.em.fields.network import PARTS

    table = tables.grid(frequencies, theta, phi)
    for part in (None, *PARTS):
        for name in ("directivity", "gain", "realised_gain"):
            table[f"{name}{f'_{part}' * bool(part)}_dbi"] = decibels(getattr(pattern, name)(part))
    for part, field in zip(("theta", "phi"), pattern.far_field.reshape(-1, 2).T, strict=True):
        table[f"phase_{part}_deg"] = np.degrees(np.angle(field))
    return table
