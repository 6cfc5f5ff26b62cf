"""`mesh`: what a solve will meet, and a better mesh."""

import warnings
from argparse import Namespace
from dataclasses import fields

from ooc_ilu.cli import meshes, pictures
from ooc_ilu.cli.cap import Cap
from ooc_ilu.cli.report import Report
from ooc_ilu.cli.tables import check_outputs
from ooc_ilu.plot.meshes import MOST_TRIANGLES
from ooc_ilu.runtime.memory import MB, require

_TO_INSPECT, _TO_DRAW = 1500, 2000  # bytes for each triangle


def mesh(arguments: Namespace, cap: Cap) -> Report:
    check_outputs(arguments, [("--out", arguments.out, (".msh", ".obj", ".stl")), pictures.output(arguments)])
    surface = meshes.mesh(arguments, arguments.mesh, cap)
    from ooc_ilu import em

    count = len(surface.triangles)
    to_draw = pictures.BYTES + _TO_DRAW * min(count, MOST_TRIANGLES) if arguments.plot else 0
    require(60 * MB + _TO_INSPECT * count + to_draw, cap.left, f"inspecting {count:,} triangles")
    found = em.inspect(surface, arguments.frequency[0], meshes.substrate(arguments))
    report = {field.name: getattr(found, field.name) for field in fields(found) if field.name != "faults"}
    if arguments.refine:  # what is left, refining does not cure
        report["advice"] = [advice.partition(" Refining ")[0] for advice in found.advice]
    if found.least_memory is not None:  # as `scatter` counts it
        report["least_memory"] += cap.taken + cap.margin + meshes.held_by(surface) + MB
    if arguments.out is not None:
        if surface.curves and not arguments.out.lower().endswith(".msh"):
            warnings.warn(
                f"{arguments.out} cannot hold the named curves. A .msh file can", RuntimeWarning, stacklevel=1
            )
        em.write_mesh(arguments.out, surface, units=arguments.units, scale=arguments.scale)
    if arguments.plot is not None:
        refined = ", refined" if arguments.refine else ""
        title = f"{meshes.title(arguments)}{refined}: {found.unknowns:,} unknowns"
        pictures.draw_mesh(arguments.plot, surface, found.faults, title)
    return Report(report | meshes.refinement(surface) | {"out": arguments.out, "plot": arguments.plot})
