"""What a solve will meet in a mesh, and what it will take."""

import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.constants import speed_of_light

from ooc_ilu.arrays import Reals
from ooc_ilu.em.arguments import FREQUENCY, positive_number
from ooc_ilu.em.equations.efie import Efie
from ooc_ilu.em.equations.equation import model_of
from ooc_ilu.em.equations.validity import COARSE_LONGEST, COARSE_MEAN
from ooc_ilu.em.geometry.joining import gap_of, unjoined_places
from ooc_ilu.em.geometry.mesh import Mesh, checked_mesh
from ooc_ilu.em.geometry.proximity import normals_of
from ooc_ilu.em.geometry.refining import EDGE, unknowns_after
from ooc_ilu.em.geometry.topology import Edges, flips, parts_of
from ooc_ilu.em.media.substrate import Substrate
from ooc_ilu.em.solving.needs import least_memory
from ooc_ilu.em.solving.products import product_of
from ooc_ilu.runtime.memory import release_freed

_SLIVER = 0.15  # its quality; a right triangle of 5° has that
# A closed body's mean thickness over its mean edge, and its size in wavelengths, from which the CFIE gains.
_THICK = 1.0
_AFTER_REFINING = 0.01  # of the gap that counts as none. Refining has closed it, but for the tips of keen wedges.
# The factor's bytes for each entry of the near field; and about the work under which it is exact.
_FACTOR_BYTES, _EXACT_BYTES, _EXACT_WORK = 4, 10, 3e8


@dataclass(frozen=True)
class Inspection:
    """What `inspect` returns.

    Attributes:
        parts: Pieces of metal between which no current can flow.
        rims: Edges of one triangle only.
        junctions: Edges of three triangles or more.
        slivers: Triangles with an angle under about 5°.
        unjoined: Places at which faces touch or cross without sharing nodes.
        least_memory: The least cap of a `Solver`, in bytes. None if the mesh is too coarse to be solved.
        disk_bytes: About the size of its store.
        faults: The rims and junctions as segments (k, 2, 3), the slivers' corners, and the unjoined places.
    """

    triangles: int
    unknowns: int
    size_in_wavelengths: float
    shortest_edge_in_wavelengths: float
    mean_edge_in_wavelengths: float
    longest_edge_in_wavelengths: float
    parts: int
    closed: bool
    curves: tuple[str, ...]
    surfaces: tuple[str, ...]
    rims: int
    junctions: int
    slivers: int
    unjoined: int
    least_memory: int | None
    disk_bytes: int | None
    advice: tuple[str, ...]
    faults: dict[str, Reals] = field(repr=False, compare=False)


def inspect(mesh: Mesh, frequency: float, substrate: Substrate | None = None) -> Inspection:
    """Look a mesh over, for a frequency in hertz and the substrate that it may lie on.

    Returns:
        Its size, its faults, what a solve will take, and advice.
    """
    points = checked_mesh(mesh).points
    triangles = mesh.triangles
    edges = Edges.of(mesh.triangles)
    wavelength = (
        speed_of_light / positive_number("frequency", frequency, FREQUENCY) / (substrate.slowness if substrate else 1)
    )
    segments = points[edges.ends()]
    corners = points[triangles]
    lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1) / wavelength
    inner = lengths[edges.counts > 1] if (edges.counts > 1).any() else lengths
    mean = float(np.average(inner, weights=inner**2))
    size = float(np.ptp(corners.reshape(-1, 3), axis=0).max()) / wavelength
    gap = gap_of(points, triangles) * (_AFTER_REFINING if mesh.refinement else 1)
    faults = {
        "rims": segments[edges.counts == 1],
        "junctions": segments[edges.counts > 2],
        "slivers": corners[normals_of(corners)[1] < _SLIVER],
        "unjoined": unjoined_places(points, triangles, gap),
    }
    turned, two_sided = flips(points, triangles)
    closed = two_sided and bool((edges.counts == 2).all())
    unknowns = int((edges.counts - 1).sum())
    volume = np.where(turned, -1, 1) @ np.linalg.det(corners - points[triangles[0, 0]]) / 6
    parts = int(parts_of(triangles).max()) + 1

    advice = []
    if is_coarse := mean > COARSE_MEAN or lengths.max() > COARSE_LONGEST or not unknowns:
        advice.append(
            f"It is too coarse. Refined, it would have about {unknowns_after(mesh, EDGE * wavelength):,} unknowns."
        )
    if len(faults["slivers"]) and substrate is None and mesh.refinement is None:  # graded rims are meant to be thin
        advice.append("Slivers cost accuracy and steps. Refining removes those that the shape does not need.")
    if len(faults["unjoined"]):
        where = ", ".join(f"{x + 0:.4g}" for x in faults["unjoined"][0])
        advice.append(
            f"Faces meet or cross without sharing nodes, as at ({where}), so no current passes. Refining joins them."
        )
    elif closed and 2 * volume / mesh.areas().sum() > _THICK * min(mean, EDGE) * wavelength and size > _THICK / 2:
        advice.append("It is closed and thick, so the CFIE takes far fewer steps than the EFIE: --formulation cfie.")
    del segments, corners, edges
    least, disk = (None, None) if is_coarse else _costs(mesh, frequency, substrate)
    return Inspection(
        triangles=len(triangles),
        unknowns=unknowns,
        size_in_wavelengths=size,
        shortest_edge_in_wavelengths=float(lengths.min()),
        mean_edge_in_wavelengths=mean,
        longest_edge_in_wavelengths=float(lengths.max()),
        parts=parts,
        closed=closed,
        curves=tuple(mesh.curves),
        surfaces=tuple(mesh.surfaces),
        **{name: len(found) for name, found in faults.items()},
        least_memory=least,
        disk_bytes=disk,
        advice=tuple(advice),
        faults=faults,
    )


def _costs(mesh: Mesh, frequency: float, substrate: Substrate | None) -> tuple[int, int]:
    release_freed()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), tempfile.TemporaryDirectory() as folder:
        model = model_of(Efie(mesh, frequency=frequency, substrate=substrate))
        A = product_of(model, Path(folder))
        stored = sum(part.nbytes for part in {A.near_field, A.near_part})
        entries = A.near_field.entries
        each = _EXACT_BYTES if entries**2 / model.size < _EXACT_WORK else _FACTOR_BYTES
        return least_memory(model, A, {}), stored + each * entries
