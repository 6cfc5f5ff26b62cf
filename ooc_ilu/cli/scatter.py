"""`scatter`: from a mesh file to a radar cross section or a radiation pattern."""

import sys
import time
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.cli import meshes
from ooc_ilu.cli.cap import Cap
from ooc_ilu.cli.parser import DROPPING
from ooc_ilu.cli.pictures import check_picture, draw_angles
from ooc_ilu.cli.report import Report
from ooc_ilu.cli.solve import NOT_CONVERGED
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files import check_writable, replacing
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.memory import MB, peak_resident, release_freed
from ooc_ilu.store.folder import folder_path

if TYPE_CHECKING:
    from ooc_ilu.em import Solver
    from ooc_ilu.em.fields.sources import Source

_FLOOR = 1e-30  # an exact null has no decibels
_BYTES_PER_ANGLE, _OUTPUTS = 600, 60 * MB


def scatter(arguments: Namespace, cap: Cap) -> Report:
    start = time.perf_counter()
    _check_outputs(arguments)
    cap.take(_BYTES_PER_ANGLE * len(arguments.theta) * len(arguments.phi) + _OUTPUTS * bool(arguments.plot))
    equation = meshes.equation(arguments, arguments.mesh, cap)
    from ooc_ilu import em

    source, scale = _source(arguments), equation._scale
    arguments.pol = arguments.pol or ("V" if source is None else None)
    b = None if source is None else equation.excitation(source)  # its refusal comes before the work
    job = disk.seal(equation._kernel().job | {"digits": arguments.digits})["seal"]
    store = arguments.store or Path("stores", f"{Path(arguments.mesh).stem[:60]}-{job[:8]}.zarr")
    options = {name: getattr(arguments, name) for name in ("digits", "threads", "overwrite", "client", *DROPPING)}
    options |= {"dtype": arguments.dtype, "shift": arguments.shift}
    solver = em.Solver(equation, store, memory=cap.left, progress=sys.stderr.isatty(), **options)
    theta, phi = (grid.ravel() for grid in np.meshgrid(arguments.theta, arguments.phi, indexing="ij"))
    fields: dict[str, Any] = {"n": equation.size, "path": str(folder_path(store)), "angles": len(theta)}
    fields |= {f"{name}_in_wavelengths": value for name, value in scale._asdict().items()}
    fields["setup_seconds"] = time.perf_counter() - start
    values, outcome, failure = _solve(solver, arguments, source, b, theta, phi)
    del solver
    release_freed()

    name, label = ("rcs_dbsm", "RCS (dBsm)") if source is None else ("directivity_dbi", "directivity (dBi)")
    table = {"theta_deg": theta, "phi_deg": phi, name: 10 * np.log10(np.maximum(values, _FLOOR))}
    if arguments.out is not None:
        with replacing(arguments.out) as partial:
            partial.write_text(_csv(table), encoding="ascii")
    if arguments.plot is not None:
        title = f"{Path(arguments.mesh).name} at {arguments.frequency / 1e9:g} GHz"
        title += f", polarization {arguments.pol}" if arguments.pol else ""
        draw_angles(arguments.plot, arguments.theta, arguments.phi, table[name], label, title)
    fields |= {"converged": not failure, **outcome, "table": arguments.out, "plot": arguments.plot}
    fields |= {"currents": arguments.currents, "seconds": time.perf_counter() - start, "peak_memory": peak_resident()}
    complaint = f"not converged: {failure}" if failure else ""
    if arguments.json:
        fields |= {key: column.tolist() for key, column in table.items()}
    return Report(fields, NOT_CONVERGED * bool(failure), complaint, "" if arguments.out else _csv(table).rstrip())


def _solve(
    solver: "Solver", arguments: Namespace, source: "Source | None", b: Array | None, theta: Reals, phi: Reals
) -> tuple[Reals, dict[str, Any], str]:
    """The values at the receivers, what to say of the solve, and why it failed if it did."""
    equation, pol = solver.equation, arguments.pol
    options = {name: value for name in ("rtol", "maxiter", "method") if (value := getattr(arguments, name)) is not None}
    if arguments.monostatic:
        rcs = solver.monostatic_rcs(theta, phi, pol, **options)
        failed = int(np.isnan(rcs).sum())
        return rcs, {}, f"{failed} of {len(rcs)} angles have no value" if failed else ""
    theta_in, phi_in = arguments.incidence or (0, 0)
    result = solver.solve(equation.plane_wave(theta_in, phi_in, pol) if b is None else b, **options)
    x = result.x if result.converged else np.full_like(result.x, np.nan)
    solver.A.limit(solver.A.need().least)
    if arguments.currents is not None:
        equation.write_currents(arguments.currents, x)
    values = equation.rcs(x, theta, phi, pol) if source is None else equation.pattern(x, source, theta, phi, pol)
    return (
        values,
        {"iterations": result.iterations, "residual": result.residual},
        "" if result.converged else result.reason,
    )


def _source(arguments: Namespace) -> "Source | None":
    from ooc_ilu import em

    if numbers := arguments.dipole:
        return em.Dipole(numbers[:3], numbers[3:] or (0, 0, 1))
    if numbers := arguments.feed:
        axis = numbers[3:] or (0, 0, -1)
        return em.Feed(numbers[:3], axis, (1, 0, 0) if any(axis[1:]) else (0, 0, 1))
    return None


def _check_outputs(arguments: Namespace) -> None:
    """Now, and not after the solve."""
    if arguments.out is not None:
        check_writable(arguments.out, (".csv", ".txt"))
        if Path(arguments.out).expanduser().resolve() == Path(arguments.mesh).expanduser().resolve():
            raise InputError(f"--out {arguments.out} would replace the mesh. Name another file")
    if arguments.plot is not None:
        check_picture(arguments.plot)
    if arguments.currents is not None:
        if arguments.monostatic:
            raise InputError("--currents writes the current of one wave. Give --incidence in place of --monostatic")
        check_writable(arguments.currents, (".vtu", ".vtk"))


def _csv(table: dict[str, Reals]) -> str:
    rows = (f"{theta + 0:.10g},{phi + 0:.10g},{value:.4f}\n" for theta, phi, value in zip(*table.values(), strict=True))
    return ",".join(table) + "\n" + "".join(rows)
