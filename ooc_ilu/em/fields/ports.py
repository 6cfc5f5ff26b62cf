"""Ports: where an antenna is fed or loaded, and which part of the mesh that is."""

import warnings
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.arguments import LENGTH, nonzero_vector, point, positive_number
from ooc_ilu.em.basis.rwg import RwgBasis
from ooc_ilu.em.fields.gaps import Gap, chain_around, chain_at, is_open_circuit, room_for, segments_of
from ooc_ilu.em.geometry.bridges import Bridges
from ooc_ilu.em.geometry.curves import edges_on, usual_gap
from ooc_ilu.em.geometry.joining import gap_of
from ooc_ilu.em.geometry.mesh import Mesh, Site, place_text
from ooc_ilu.em.geometry.proximity import nearest_points, segment_distances
from ooc_ilu.em.geometry.topology import components, ends_of, pair_up, rims, sides
from ooc_ilu.errors import InputError

_ON = 0.25  # of a triangle's shortest side: how far from it a port may be
_ALONG = 0.5  # of its direction, which must lie in the surface
_PIN = 0.65e-3  # the radius of an SMA connector's
_RAGGED = 1.35  # a gap's length over that of its shadow on the port's plane


class Port:
    """A gap across the conductor through `position`, which drives current along `direction`.

    On a substrate, a port on the rim at the end of a line stands between the line and the ground. One along z that is
    elsewhere, or has a `radius`, is a probe from the ground: by default of 0.65 mm. All lengths are in metres.

    A gap's voltage falls over its `width`. By default that is the conductor's own on a refined mesh, and else none.
    """

    width: float | None = None

    def __init__(
        self, position: ArrayLike, direction: ArrayLike, radius: float | None = None, *, width: float | None = None
    ) -> None:
        self.position = point("position", position)
        direction = nonzero_vector("direction", direction)
        self.direction = direction / np.linalg.norm(direction)
        self.radius = None if radius is None else positive_number("radius", radius, LENGTH)
        self.width = None if width is None else positive_number("width", width, LENGTH)

    def __repr__(self) -> str:
        return f"Port({self.position.tolist()}, {self.direction.tolist()})"


Place: TypeAlias = Port | str  # or the name of a curve


class Lead(NamedTuple):
    """An ampere from the ground comes in across the sides that face these corners, 3 t + c, in these shares."""

    corners: Offsets
    shares: Reals
    radius: float  # of a probe; 0 at the end of a line


def locate(place: Place, mesh: Mesh, basis: RwgBasis, grounded: bool) -> Gap | Lead:
    """A gap is its chain of edges, with no width yet."""
    if isinstance(place, str):
        return _on_curve(place, mesh, basis, grounded)
    if not isinstance(place, Port):
        raise InputError(f"A port must be a Port or the name of a curve, not {place!r}.")
    name = f"The port at ({place_text(place.position)})"
    if site := _site_of(place, mesh):
        place = Port(site.place, place.direction, place.radius)
    at = place.position
    direction = place.direction
    feet = np.concatenate([nearest_points(at, mesh.points[mesh.triangles[part]]) for part in basis.parts()])
    gaps = np.linalg.norm(feet - at, axis=1)
    nearest = int(gaps.argmin())
    corners = mesh.points[mesh.triangles[nearest]]
    reach = _ON * np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1).min()
    if place.radius is not None and not (grounded and abs(direction[2]) > 0.9):
        raise InputError(f"{name} has a radius, but only a probe has one: along z, on a substrate.")
    if grounded and (lead := _lead(place, mesh, basis, nearest, reach)) is not None and gaps[nearest] <= reach:
        return lead
    normals = np.cross(*basis.spokes[gaps <= gaps[nearest] + reach, :2].swapaxes(0, 1))
    along = np.linalg.norm(np.cross(normals, direction), axis=1) / np.linalg.norm(normals, axis=1)
    cut = chain_at(feet[nearest], direction, mesh, basis) if along.max() >= _ALONG else None
    if cut is None or gaps[nearest] > reach:
        is_useful = cut is not None and not is_open_circuit(cut, direction, basis)
        better = feet[nearest] if is_useful or (grounded and lead is not None) else None
        cut = chain_around(at, direction, mesh, basis)
        if cut is None:
            raise InputError(f"{name} {_fault(place, mesh, gaps[nearest] <= reach, along.max() >= _ALONG, better)}")
    start, end = segments_of(cut, mesh, basis).swapaxes(0, 1)
    if abs(cut.weights).sum() > _RAGGED * np.linalg.norm(np.cross(end - start, direction), axis=1).sum():
        note = f"{name} has no line of edges across the conductor, so its gap is ragged. Refining makes one."
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    if is_open_circuit(cut, direction, basis):
        note = f"{name} has only a stub of metal on one side, and so is nearly an open circuit. Is the feed there?"
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    return cut


def gap_width(place: Place, chain: Gap, mesh: Mesh, basis: RwgBasis) -> float:
    """The width that was asked for; else on a refined mesh the usual one, if it fits; and none on any other."""
    if isinstance(place, Port) and place.width is not None:
        if place.width > 1.001 * (room := room_for(chain, mesh, basis)):
            raise InputError(
                f"The gap of the port at ({place_text(place.position)}) is {place.width:g} m wide, but the metal has "
                f"room for only {room:.3g} m. Give a smaller width, in metres."
            )
        return place.width
    if not mesh.refinement:
        return 0.0
    site = _site_of(place, mesh) if isinstance(place, Port) else None
    size = float(np.ptp(mesh.points, axis=0).max())
    usual = site.width if site and site.width else usual_gap(segments_of(chain, mesh, basis), size)
    return min(usual, room_for(chain, mesh, basis))


def _site_of(port: Port, mesh: Mesh) -> Site | None:
    for site in mesh.sites:
        if np.array_equal(site.position, port.position) and abs(site.direction @ port.direction) > 0.999:
            return site
    return None


def _fault(port: Port, mesh: Mesh, is_on_metal: bool, is_along: bool, better: Reals | None) -> str:
    """Why a port has no gap, and what to try."""
    gap = gap_of(mesh.points, mesh.triangles)
    bridges = Bridges(mesh.points, mesh.triangles, gap)
    for step in 0, 8 * gap, -8 * gap:  # a port on the rim of a drawn gap was meant for that too
        if bridge := bridges.at(port.position + step * port.direction, port.direction):
            return (
                f"lies at a gap of {bridge.length:.3g} m between two conductors. Put it at "
                f"({place_text(bridge.middle)}) and refine the mesh, which bridges the gap: --refine, or em.refine "
                "with this port."
            )
    if not is_on_metal and better is not None:
        return f"meets no conductor. The nearest place that would do is ({place_text(better)}), in metres."
    if not is_on_metal:
        return "meets no conductor. Put it where there is metal both ahead of it and behind, in metres."
    if not is_along:
        return "points out of the surface, but must drive current along it. Give another direction."
    return (
        "lies at an end of the conductor, with no metal beyond it: an open circuit. Move it to where the feed is, and "
        "direct it along the conductor. Two arms must share an edge, or face each other across a gap in one plane."
    )


def width_of(terminal: Gap | Lead, basis: RwgBasis) -> float:
    if isinstance(terminal, Gap):
        once = np.unique(basis.coords[terminal.unknowns], axis=0, return_index=True)[1]  # a junction has several
        return float(abs(terminal.weights[once]).sum())
    t, c = np.divmod(terminal.corners, 3)
    return 2 * terminal.radius or float(np.linalg.norm(basis.spokes[t, c - 1] - basis.spokes[t, c - 2], axis=1).sum())


def description(terminal: Gap | Lead, basis: RwgBasis, width: float = 0) -> str:
    kind = "a gap" if isinstance(terminal, Gap) else "a probe" if terminal.radius else "the end of a line"
    return f"{kind}, {width_of(terminal, basis):.3g} m across" + (f" and {width:.3g} m wide" if width else "")


def _lead(port: Port, mesh: Mesh, basis: RwgBasis, nearest: int, reach: float) -> Lead | None:
    corners = np.flatnonzero(rims(mesh.triangles))
    start, end, _ = sides(mesh.triangles)
    a = mesh.points[start[corners]]
    b = mesh.points[end[corners]]
    is_upright = abs(port.direction[2]) > 0.9
    tangents = (b - a) / np.linalg.norm(b - a, axis=1, keepdims=True)
    gaps = segment_distances(port.position, a, b)
    gaps[abs(tangents @ port.direction) > _ALONG] = np.inf
    if port.radius is None and gaps.min() <= (0.02 if is_upright else 1) * reach:
        side = gaps.argmin()
        in_line = (np.linalg.norm(np.cross(np.stack([a, b]) - a[side], tangents[side]), axis=2) < 0.02 * reach).all(
            axis=0
        )
        runs = components(len(mesh.points), start[corners[in_line]], end[corners[in_line]])[start[corners]]
        return _line_end(corners[in_line & (runs == runs[side])], mesh)
    if not is_upright:
        return None
    if (radius := port.radius or _PIN) > np.ptp(mesh.points[:, :2], axis=0).max() / 2:
        raise InputError(f"A probe with a radius of {radius:g} m is wider than the metal. Give its radius in metres.")
    # The middles of the three sides, weighted so, have their centre at the probe.
    target = np.append((port.position - basis.centroids[nearest])[:2], 1)
    barycentric = np.linalg.solve(np.vstack([basis.spokes[nearest, :, :2].T, np.ones(3)]), target)
    return Lead(3 * nearest + np.arange(3), 1 - 2 * barycentric, radius)


def _line_end(corners: Offsets, mesh: Mesh) -> Lead:
    """The current crowds towards the line's sides as it does on a strip in free space."""
    a, b = (mesh.points[ends[corners]] for ends in sides(mesh.triangles)[:2])
    across = np.stack([a, b]) @ (b[0] - a[0])
    angles = np.arcsin(np.clip(2 * (across - across.min()) / np.ptp(across) - 1, -1, 1))
    return Lead(corners, abs(angles[1] - angles[0]) / abs(angles[1] - angles[0]).sum(), 0.0)


def _on_curve(name: str, mesh: Mesh, basis: RwgBasis, grounded: bool) -> Gap | Lead:
    """The current goes towards +x, +y or +z, whichever is most across the curve."""
    if name not in mesh.curves:
        known = (
            f"It has {', '.join(map(repr, mesh.curves))}" if mesh.curves else "It has none: only Gmsh's files name them"
        )
        raise InputError(f"The mesh has no curve named {name!r}. {known}.")
    keys = edges_on(mesh.points, mesh.triangles, mesh.curves[name])
    named = sides(mesh.triangles)[2]
    corners = np.flatnonzero(np.isin(named, keys))
    if not len(keys):
        raise InputError(f"The curve {name!r} follows no edges of the mesh. Embed it in the surface, and mesh again.")
    if len(corners) == len(keys):
        if not grounded:
            raise InputError(f"The curve {name!r} lies on a rim, but a gap needs metal on both sides.")
        ends = mesh.points[np.unique(ends_of(keys))]
        if np.linalg.svd(ends - ends.mean(axis=0), compute_uv=False)[1] > 1e-3 * np.ptp(ends, axis=0).max():
            raise InputError(f"The curve {name!r} lies on a rim, but is not the straight end of one line.")
        return _line_end(corners, mesh)
    # The triangles that touch it fall into banks, which it separates.
    touching = np.flatnonzero(np.isin(mesh.triangles, ends_of(keys)).any(axis=1))
    their_sides = named.reshape(-1, 3)[touching].ravel()
    pairs = pair_up(their_sides)
    bank = np.full(len(mesh.triangles), -1)
    bank[touching] = components(len(touching), *(pairs[~np.isin(their_sides[pairs[:, 0]], keys)].T // 3))
    banks = np.unique(bank[corners // 3])
    away = basis.spokes.reshape(-1, 3)[corners]
    if len(banks) < 2:
        raise InputError(
            f"The curve {name!r} does not reach across the conductor, so the current would pass around it."
        )
    tangents = np.diff([mesh.points[ends] for ends in ends_of(named[corners])], axis=0)[0]
    away = np.cross(tangents, np.cross(away, tangents))
    away /= np.linalg.norm(away, axis=1, keepdims=True)
    means: Array = np.array([away[bank[corners // 3] == number].mean(axis=0) for number in banks])
    odd = np.linalg.norm(means, axis=1).argmax()  # a monopole, and not the ground on both its sides
    across = means[odd] - np.delete(means, odd, axis=0).mean(axis=0)
    signs = np.diff((bank == banks[odd])[basis.halves // 3].astype(int), axis=1)[:, 0]
    unknowns = np.flatnonzero((signs != 0) & np.isin(named[basis.halves[:, 0]], keys))
    return Gap(unknowns, np.copysign(1, across[abs(across).argmax()]) * signs[unknowns] * basis.lengths[unknowns])
