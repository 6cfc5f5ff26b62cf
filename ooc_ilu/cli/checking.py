"""`--check-mesh`: the same job with each triangle cut in four, at a few frequencies, shows the error of the mesh."""

import copy
import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ooc_ilu.arrays import Offsets, Reals
from ooc_ilu.cli import meshes
from ooc_ilu.cli.cap import Cap
from ooc_ilu.runtime.memory import require

if TYPE_CHECKING:
    from ooc_ilu.em import Antenna, Load
    from ooc_ilu.em.equations.equation import Equation
    from ooc_ilu.em.fields.ports import Place

_RANGE = 30  # dB below the peak: a null that is deeper moves too easily to tell anything
_MUCH_DB, _MUCH_S = 0.5, 0.05
_BYTES_PER_TRIANGLE = 2400  # of the coarser mesh, while it is cut


def few_of(hertz: Reals, also: int) -> Offsets:
    return np.unique([hertz.argmin(), also, hertz.argmax()])


def finer(
    arguments: Namespace, cap: Cap, equation: "Equation", chosen: Offsets
) -> tuple[Namespace, "Equation", str | Path]:
    """The flags for the chosen frequencies, the finer equation, and a store of its own."""
    again = copy.copy(arguments)
    again.frequency = arguments.frequency[chosen]
    if arguments.store:
        again.store = f"{str(arguments.store).rstrip('/').removesuffix('.zarr')}-finer.zarr"
    require(_BYTES_PER_TRIANGLE * len(equation.mesh.triangles), cap.for_headers, "the finer mesh of --check-mesh")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # the coarser mesh has drawn them
        made = meshes.equation_on(equation.mesh.subdivided(), again, cap)
    return again, made, meshes.store(again, made)


def of_antenna(
    arguments: Namespace, cap: Cap, equation: "Equation", solved: "Antenna", ports: "list[Place]", loads: "list[Load]"
) -> dict[str, Any]:
    """The largest changes of Z and S, at the sweep's ends and where it is matched best."""
    from ooc_ilu import em
    from ooc_ilu.em.fields.network import checked_z0, input_impedances

    z0 = checked_z0(arguments.z0, len(ports))
    reflections = abs(np.diagonal(solved.s(z0), axis1=1, axis2=2)).mean(axis=1)
    chosen = few_of(arguments.frequency, int(np.nan_to_num(reflections, nan=np.inf).argmin()))
    again, made, store = finer(arguments, cap, equation, chosen)
    options = meshes.solver_options(again, cap) | meshes.solve_options(again)
    found = em.antenna(made, store, ports, loads=loads, frequencies=meshes.band(again), **options)
    z_change = abs(input_impedances(solved.z[chosen], z0) / input_impedances(found.z, z0) - 1).max()
    s_change = abs(solved.s(z0)[chosen] - found.s(z0)).max()
    if s_change > _MUCH_S:
        _warn(f"S by {s_change:.2g}")
    return _summary(again, made) | {"z_change": float(z_change), "s_change": float(s_change)}


def of_levels(again: Namespace, made: "Equation", before: Reals, after: Reals) -> dict[str, Any]:
    """The changes of levels in dB, which are (frequencies, angles)."""
    floors = after.max(axis=1, keepdims=True) - _RANGE
    changes = abs(np.maximum(before, floors) - np.maximum(after, floors))
    mean = float(changes.mean(axis=1).max())
    if mean > _MUCH_DB:
        _warn(f"the levels by {mean:.2g} dB on average")
    return _summary(again, made) | {"mean_change_db": mean, "largest_change_db": float(changes.max())}


def _summary(again: Namespace, made: "Equation") -> dict[str, Any]:
    return {"n": made.size, "frequencies_hz": again.frequency.tolist()}


def _warn(change: str) -> None:
    note = f"a finer mesh changes {change}, so the results are rough. Refine with a smaller --edge"
    warnings.warn(note, RuntimeWarning, stacklevel=1)
