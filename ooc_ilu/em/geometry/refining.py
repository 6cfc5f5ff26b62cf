"""`refine`: from a CAD program's triangles to a mesh that carries a wave."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.constants import speed_of_light

from ooc_ilu.em.arguments import FREQUENCY, LENGTH, positive_number
from ooc_ilu.em.geometry import fidelity
from ooc_ilu.em.geometry.curves import edges_on
from ooc_ilu.em.geometry.feeds import Plane, PortLine, buried, with_ports
from ooc_ilu.em.geometry.grading import Sizes, add_layers, sizes_for
from ooc_ilu.em.geometry.joining import Soup, gap_of, joined
from ooc_ilu.em.geometry.joining.contacts import Finder
from ooc_ilu.em.geometry.mesh import Mesh, Site, checked_mesh
from ooc_ilu.em.geometry.proximity import normals_of
from ooc_ilu.em.geometry.remeshing import TILT, Remesher
from ooc_ilu.em.geometry.topology import Edges, ends_of, flips
from ooc_ilu.errors import InputError
from ooc_ilu.runtime.memory import MB, Size, budget_of, release_freed, require, setting_aside

EDGE = 0.1  # wavelengths
_OF_BODY = 1 / 8  # the longest edge: the charge on a small body varies with its shape, and not with the wave
_TRIES = 3
_BYTES, _BYTES_PER_TRIANGLE = 40 * MB, 2000


def unknowns_after(mesh: Mesh, edge: float) -> int:
    """About how many unknowns the surface has in equilateral triangles of this edge."""
    return int(2 * np.sqrt(3) * mesh.areas().sum() / edge**2)


def _unknowns_along_bends(mesh: Mesh, edge: float) -> int:
    """About how many unknowns the rims and bends ask for. On a thin strip or wire, the area tells far too few."""
    edges = Edges.of(mesh.triangles)
    start, end = ends_of(edges.keys)
    normals = normals_of(mesh.points[mesh.triangles])[0]
    cosines = abs(np.einsum("ex,ex->e", normals[edges.first // 3], normals[edges.last // 3]))
    lines = np.where(edges.counts == 2, np.minimum(np.arccos(np.minimum(cosines, 1)) / (2 * TILT), 1), 0.5)  # that stay
    return int(3 * lines @ np.linalg.norm(mesh.points[end] - mesh.points[start], axis=1) / edge)


def _remeshed(
    soup: Soup,
    lines: list[PortLine],
    fed: list[PortLine],
    edge: float,
    gap: float,
    check_size: Callable[[int], None],
) -> Remesher:
    """Faces that nearly touch may cross once their cells are coarser. The next try keeps to the drawing there."""
    features = np.concatenate(
        [np.empty(0, np.int64), *(edges_on(soup.points, soup.triangles, line.segments) for line in lines)]
    )
    tight = np.empty((0, 3))
    for _ in range(_TRIES):
        remesher = Remesher(soup.points, soup.triangles, features, tight, edge, gap)
        remesher.run(Sizes(edge), check_size)
        sizes = sizes_for(remesher.surface, edge, fed, gap)
        if not sizes.is_even:
            remesher.run(sizes, check_size)
        crossings = Finder(remesher.surface.points, remesher.surface.triangles, gap).piercing_points()[0]
        if not len(crossings):
            break
        tight = np.vstack([tight, crossings])
    return remesher


def refine(
    mesh: Mesh,
    *,
    frequency: float | None = None,
    edge: float | None = None,
    ports: Sequence[Plane | str] = (),
    memory: Size | None = None,
) -> Mesh:
    """The same surface in triangles that carry a wave, with faces joined wherever they touch, cross or overlap.

    Rims, junctions, named curves and edges sharper than 22° stay, and faces inside solids go. The cells are finer where
    the surface curves tightly, and towards rims and ports. Metal that would be lost or cut loose is an error.

    Args:
        frequency: In hertz. The edges become a tenth of its wavelength.
        edge: Or else their length, in metres. Either way they are an eighth of the body at most.
        ports: Each `Port` gets a straight line of edges, and a strip of metal if it lies in a gap that was drawn.
        memory: A mesh that would need more is refused.

    Returns:
        A new mesh, with the named curves and surfaces of the old. Its `refinement` compares the two.

    References:
        M. Botsch and L. Kobbelt, "A remeshing approach to multiresolution modeling", Symposium on Geometry
        Processing (2004).
    """
    if (frequency is None) == (edge is None):
        raise InputError("Give either frequency (in hertz) or edge (in metres), and not both.")
    if frequency is None:
        edge = positive_number("edge", edge, LENGTH)
    else:
        edge = EDGE * speed_of_light / positive_number("frequency", frequency, FREQUENCY)
    size = float(np.ptp(checked_mesh(mesh).points[np.unique(mesh.triangles)], axis=0).max())
    edge = min(edge, _OF_BODY * size)
    budget = budget_of(memory)

    def check_size(triangles: int) -> None:
        job = f"refining a body of {size:.3g} m to edges of {edge:.3g} m, and so about {3 * triangles // 2:,} unknowns,"
        require(_BYTES + _BYTES_PER_TRIANGLE * max(triangles, len(mesh.triangles)), budget, job)

    check_size(2 * max(unknowns_after(mesh, edge), _unknowns_along_bends(mesh, edge)) // 3)
    gap = gap_of(mesh.points, mesh.triangles)
    planes = [port for port in ports if not isinstance(port, str)]
    with setting_aside(_BYTES + _BYTES_PER_TRIANGLE * len(mesh.triangles) // 2, budget) as spare:
        soup = joined(Soup.of(mesh.points, mesh.triangles), gap, spare)
        soup, placed = with_ports(soup, planes, edge, gap, spare)
    check_size(len(soup.triangles))
    named = {name: PortLine.on_curve(segments, size) for name, segments in mesh.curves.items()}
    lines = [*placed, *named.values()]
    is_buried = buried(soup, lines)
    kept = soup.only(~is_buried)

    fed = [*placed, *(line for name, line in named.items() if name in ports)]
    remesher = _remeshed(kept, lines, fed, edge, gap, check_size)
    add_layers(remesher, fed)
    result = remesher.surface
    check_size(len(result.triangles))

    refinement = fidelity.compared(mesh, soup, is_buried, remesher.original_sheets, result, edge)
    is_turned = flips(result.points, result.triangles)[0]
    refined = Mesh(result.points, np.where(is_turned[:, None], result.triangles[:, ::-1], result.triangles))
    refined.refinement = refinement
    refined.sites = tuple(
        Site(plane.position, plane.direction, line.place, line.width)
        for plane, line in zip(planes, placed, strict=True)
    )
    del remesher, result, soup, kept
    release_freed()
    return refined.named(mesh.curves, mesh.surfaces)
