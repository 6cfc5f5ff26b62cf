"""A refined mesh against its drawing: the area of each part, the distance between the two, and what is connected."""

import warnings

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.geometry.joining import Soup
from ooc_ilu.em.geometry.mesh import Mesh, Refinement, place_text
from ooc_ilu.em.geometry.proximity import areas_of
from ooc_ilu.em.geometry.remeshing import Surface
from ooc_ilu.em.geometry.topology import parts_of
from ooc_ilu.em.kernels.nearness import BoxTree
from ooc_ilu.errors import InputError

_AREA = 0.05  # of a part
_DISTANCE = 0.2  # of an edge
_ADVICE = "Mend or remove that detail in the drawing."


def compared(drawn: Mesh, joined: Soup, is_buried: Array, sheets: Offsets, result: Surface, edge: float) -> Refinement:
    """The figures, or an error that names what is lost. `sheets` are those of the joined triangles that stay."""
    parts = parts_of(drawn.triangles)
    kept = joined.only(~is_buried)
    buried = joined.only(is_buried)
    areas = np.bincount(parts, drawn.areas())
    changes = _areas_by_part(parts, kept, buried, sheets, result) / areas - 1
    worst = abs(changes).argmax()

    def told(part: np.intp) -> str:
        where = place_text(drawn.points[drawn.triangles[parts == part]].mean(axis=(0, 1)))
        return f"Refining changed the area of the part around ({where}) by {changes[part]:+.0%}"

    if changes.min() < -_AREA:
        raise InputError(f"{told(changes.argmin())}. {_ADVICE}")
    if changes.max() > _AREA:
        note = f"{told(changes.argmax())}, in closing a seam. If the gap there was meant, draw its rims more finely."
        warnings.warn(note, RuntimeWarning, stacklevel=3)
    distance, place = _distance(drawn, kept, buried, result)
    if distance > _DISTANCE * edge:
        raise InputError(f"Refining moved the surface by {distance:.3g} m near ({place_text(place)}). {_ADVICE}")
    return Refinement(
        drawn_parts=len(areas),
        parts=_parts_left(parts, kept, sheets, result),
        area_change=float(changes[worst]),
        distance=distance,
        buried_area=float(areas_of(buried.points[buried.triangles[buried.origins >= 0]]).sum()),
        doubled_area=float(joined.doubled.sum()),
    )


def _areas_by_part(parts: Offsets, kept: Soup, buried: Soup, sheets: Offsets, result: Surface) -> Reals:
    """What became of each part's area. A sheet may be made of several parts, which then share its change."""
    before = areas_of(kept.points[kept.triangles])
    after = np.bincount(result.sheets, areas_of(result.points[result.triangles]), sheets.max() + 1)
    pieces = np.r_[before * (after / np.bincount(sheets, before))[sheets], areas_of(buried.points[buried.triangles])]
    origins = np.r_[kept.origins, buried.origins]
    by_triangle = np.bincount(origins[origins >= 0], pieces[origins >= 0], len(parts)) + kept.doubled
    return np.asarray(np.bincount(parts, by_triangle), float)


def _distance(drawn: Mesh, kept: Soup, buried: Soup, result: Surface) -> tuple[float, Reals]:
    """The largest from either surface to the other, among their corners and centroids; and its place."""
    added = kept.triangles[kept.origins < 0]
    worst = 0.0, drawn.points[0]
    for source, target, excused in (drawn, result, buried.triangles), (result, drawn, added):
        places = np.vstack([source.points[np.unique(source.triangles)], source.points[source.triangles].mean(axis=1)])
        ranges = BoxTree(target.points, target.triangles).nearest(places)[1]
        ranges = np.minimum(ranges, BoxTree(kept.points, excused).nearest(places, reach=ranges.max())[1])
        if ranges.max() > worst[0]:
            worst = float(ranges.max()), places[ranges.argmax()]
    return worst


def _parts_left(parts: Offsets, kept: Soup, sheets: Offsets, result: Surface) -> int:
    """Their number. Each drawn part, and each joined one, must lie in just one of them."""
    final = parts_of(result.triangles)
    of_sheet = np.full(sheets.max() + 1, -1)
    of_sheet[result.sheets] = final
    centroids = kept.points[kept.triangles].mean(axis=1)
    is_drawn = kept.origins >= 0
    for groups, labels, places in (
        (result.sheets, final, result.points[result.triangles].mean(axis=1)),
        (parts_of(kept.triangles), of_sheet[sheets], centroids),
        (parts[kept.origins[is_drawn]], of_sheet[sheets[is_drawn]], centroids[is_drawn]),
    ):
        pairs, firsts, counts = np.unique(np.column_stack([groups, labels]), True, False, True, axis=0)
        is_divided = np.bincount(pairs[:, 0])[pairs[:, 0]] > 1
        if is_divided.any():
            loose = firsts[is_divided][counts[is_divided].argmin()]
            raise InputError(
                f"Refining cut the metal near ({place_text(places[loose])}) loose from its part. {_ADVICE}"
            )
    return int(final.max()) + 1
