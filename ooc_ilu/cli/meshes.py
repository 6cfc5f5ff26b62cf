"""The mesh, the equation and the solver that a command's flags describe."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.constants import speed_of_light

from ooc_ilu.arrays import Reals
from ooc_ilu.cli.cap import Cap
from ooc_ilu.cli.parser import DROPPING
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.vectors import read_points
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.memory import MB, release_freed, require

if TYPE_CHECKING:
    from ooc_ilu.em import Mesh, Substrate
    from ooc_ilu.em.equations.equation import Equation
    from ooc_ilu.em.fields.ports import Place

MODULES = 24 * MB  # those of `em`, with SciPy's that it uses
_MORE_MODULES = 24 * MB  # SciPy's for a substrate
_HELD, _PEAK = 185, 450  # bytes for each triangle of a mesh and its basis: afterwards, and while they are made
_PER_POINT, _PER_FIELD = 600, 400  # bytes, to write the fields there
_ELECTRIC = "auto", "efie"
_EDGES = {"scatter": 0.1, "antenna": 0.05, "substrate": 0.025}  # wavelengths: an impedance needs more than a far field


def mesh(arguments: Namespace, path: str, cap: Cap, ports: "list[Place] | None" = None) -> "Mesh":
    cap.take(MODULES)
    if uses_aim(arguments):
        cap.take(_MORE_MODULES)
    from ooc_ilu import em

    slab = substrate(arguments)
    read = em.read_mesh(
        path, units=arguments.units, scale=arguments.scale, memory=cap.for_headers, to_refine=arguments.refine
    )
    if not arguments.refine:
        if arguments.edge is not None:
            raise InputError("--edge is the length to which --refine brings the edges. Add --refine")
        return read
    edge = arguments.edge or _EDGES["substrate" if slab else "antenna" if ports else "scatter"]
    wavelength = speed_of_light / np.max(arguments.frequency) / (slab.slowness if slab else 1)
    return em.refine(read, edge=float(edge * wavelength), ports=ports or (), memory=cap.for_headers)


def refinement(surface: "Mesh") -> dict[str, Any]:
    """For a summary: how a refined mesh differs from its drawing."""
    if surface.refinement is None:
        return {}
    units = {"distance": "_m", "buried_area": "_m2", "doubled_area": "_m2"}
    return {"refinement": {name + units.get(name, ""): value for name, value in surface.refinement._asdict().items()}}


def uses_aim(arguments: Namespace) -> bool:
    return arguments.substrate is not None or arguments.product == "aim"


def substrate(arguments: Namespace) -> "Substrate | None":
    from ooc_ilu import em

    return None if arguments.substrate is None else em.Substrate(*arguments.substrate)


def equation(arguments: Namespace, path: str, cap: Cap, ports: "list[Place] | None" = None) -> "Equation":
    """The equation at the highest frequency."""
    if arguments.substrate is not None and arguments.formulation not in _ELECTRIC:
        raise InputError("metal on a substrate is an open surface, which only the EFIE serves. Leave out --formulation")
    return equation_on(mesh(arguments, path, cap, ports), arguments, cap)


def equation_on(surface: "Mesh", arguments: Namespace, cap: Cap) -> "Equation":
    frequency = float(np.max(arguments.frequency))
    from ooc_ilu import em

    require(_PEAK * len(surface.triangles), cap.for_headers, f"the mesh of {len(surface.triangles):,} triangles")
    made: Equation = (
        em.Efie(surface, frequency=frequency, substrate=substrate(arguments))
        if arguments.formulation in _ELECTRIC
        else {"mfie": em.Mfie, "cfie": em.Cfie}[arguments.formulation](surface, frequency=frequency)
    )
    release_freed()
    cap.take(held_by(surface))
    return made


def held_by(surface: "Mesh") -> int:
    return _HELD * len(surface.triangles)


def band(arguments: Namespace) -> Reals | None:
    """The frequencies, if there are several."""
    return arguments.frequency if len(arguments.frequency) > 1 else None


def store(arguments: Namespace, made: "Equation") -> str | Path:
    from ooc_ilu.em.equations.equation import model_of
    from ooc_ilu.em.solving.products import job_of

    job = job_of(model_of(made), arguments.digits, arguments.product)
    if band(arguments) is not None:
        job["wavelength"] = "band"
    if arguments.command == "antenna":
        job["ports"] = True
    return arguments.store or Path("stores", f"{Path(arguments.mesh).stem[:60]}-{disk.seal(job)['seal'][:8]}.zarr")


def solver_options(arguments: Namespace, cap: Cap) -> dict[str, Any]:
    names = "digits", "product", "threads", "overwrite", "client", "dtype", "shift", *DROPPING
    return {name: getattr(arguments, name) for name in names} | {"memory": cap.left, "progress": sys.stderr.isatty()}


def solve_options(arguments: Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in ("rtol", "maxiter", "method")}
    return {name: value for name, value in given.items() if value is not None}


def points(arguments: Namespace, cap: Cap, excitations: int = 1) -> Reals | None:
    if bool(arguments.points) != bool(arguments.fields):
        raise InputError("--points names the file of places, and --fields the file for the field there. Give both")
    if not arguments.points:
        return None
    read = read_points(arguments.points, cap.for_headers)
    cap.take_for_results(len(read) * (_PER_POINT + _PER_FIELD * excitations * len(arguments.frequency)))
    return read


def title(arguments: Namespace) -> str:
    hertz = " to ".join(dict.fromkeys(f"{end / 1e9:g}" for end in (min(arguments.frequency), max(arguments.frequency))))
    slab = " on ε = {:g}, {:g} m".format(*arguments.substrate) if arguments.substrate else ""
    return f"{Path(arguments.mesh).name}{slab} at {hertz} GHz"
