"""The flags of the commands that take a mesh."""

from argparse import ArgumentParser
from typing import Any

from ooc_ilu.cli import quantities

CONVENTIONS = """angles and ranges:
  Angles are in degrees: theta from +z, and phi from +x towards +y. V is along theta, and H along phi.
  A range is START:STOP:STEP and includes its end, as in 0:180:5 or 1GHz:2GHz:50MHz.
  Places and heights are in metres, whatever --units says. Time goes as exp(+jwt).

"""
_FILES = "the mesh file: Gmsh, STL, OBJ, Nastran, UNV or plain text"


def model(parser: ArgumentParser, frequency: dict[str, Any]) -> None:
    add = parser.add_argument
    add("--frequency", metavar="F", **frequency)
    add("--units", metavar="UNIT", help="the unit of the mesh file: m (the default), cm, mm, um, in or ft")
    add(
        "--scale",
        type=quantities.number,
        default=1.0,
        metavar="X",
        help="a further factor on the mesh's lengths (default: 1)",
    )
    add("--refine", action="store_true", help="join the faces, and mesh them afresh for the (highest) frequency")
    edges = (
        "the length of the edges after --refine, in wavelengths (default: 0.1; with ports 0.05; on a substrate 0.025)"
    )
    add("--edge", type=quantities.positive, metavar="X", help=edges)
    slab = "a grounded slab under a flat mesh, with its height in metres"
    add("--substrate", type=quantities.substrate, metavar="EPS_R,HEIGHT[,TAN_DELTA]", help=slab)


def product(parser: ArgumentParser) -> None:
    add = parser.add_argument
    names = ("auto", "multipole", "aim")
    add(
        "--product",
        type=str.lower,
        choices=names,
        default="auto",
        help="the fast product; aim needs a flat mesh (default: aim on a substrate, and else multipole)",
    )
    add(
        "--digits",
        type=quantities.whole_number,
        default=3,
        metavar="N",
        help="the digits of the fast product, 1 to 5 (default: 3)",
    )


def formulation(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--formulation",
        type=str.lower,
        choices=("auto", "efie", "mfie", "cfie"),
        default="auto",
        help="the integral equation; mfie and cfie need a closed surface (default: auto, the efie, which scatter "
        "starts from the cfie on closed, thick parts)",
    )


def mesh(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("mesh", metavar="MESH", help=_FILES)
    model(
        parser,
        {
            "type": quantities.highest_frequency,
            "required": True,
            "help": "the frequency, such as 3.5GHz; of a sweep, its highest",
        },
    )
    add("--out", metavar="FILE", help="write the mesh, in the same units: .msh, .obj or .stl")
    add("--plot", metavar="FILE", help="a picture of the mesh, with its faults marked: .png, .svg or .pdf")
    parser.set_defaults(product="auto")


def scatter(parser: ArgumentParser) -> None:
    add, wave = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    _job(parser)
    formulation(parser)
    pols = (
        "the polarization: V (theta-theta, the default) or H; "
        "or any of VV,HH,VH,HV, received then sent, with amplitude and phase"
    )
    add("--pol", type=quantities.polarizations, metavar="POL", help=f"{pols}. Of a pattern, the default is the total")
    wave("--monostatic", action="store_true", help="each wave comes from its receiver's direction")
    wave(
        "--incidence",
        type=quantities.direction,
        metavar="THETA,PHI",
        help="where the wave comes from, in degrees (default: 0,0)",
    )
    place: dict[str, Any] = {"type": quantities.place_and_axis, "metavar": "X,Y,Z[,DX,DY,DZ]"}
    wave(
        "--dipole",
        **place,
        help="the pattern with a dipole at this place in metres, along z unless a direction follows",
    )
    wave(
        "--feed", **place, help="the pattern with a (1 + cos)^4.75 feed at this place in metres, aimed at -z by default"
    )
    add(
        "--theta",
        type=quantities.angles,
        metavar="ANGLES",
        help="the receiver's theta in degrees, or a range (default: 90; on a substrate 0:85:1)",
    )
    add(
        "--phi",
        type=quantities.angles,
        metavar="ANGLES",
        help="the receiver's phi in degrees, or a range (default: 0:180:1; on a substrate 0)",
    )
    add("--out", metavar="FILE", help="the table, as .csv (default: print it)")
    add("--plot", metavar="FILE", help="a picture of the table: .png, .svg or .pdf")
    add("--currents", metavar="FILE", help="the surface current: .vtu or .vtk")
    _fields(parser)


def antenna(parser: ArgumentParser) -> None:
    add = parser.add_argument
    _job(parser)
    ports = (
        "a gap through that point, which drives current in that direction; or the name of a Gmsh physical curve. On a "
        "substrate, the rim of a line is fed from the ground, and 0,0,1 elsewhere is a probe, whose radius may follow"
    )
    add("--port", type=quantities.port, action="append", required=True, metavar="X,Y,Z,DX,DY,DZ|NAME", help=ports)
    loads = "a load of parts in series, where a port could be, as in 0,0,0.1,0,0,1=50,10nH,2pF or gap=20-5j"
    add("--load", type=quantities.load, action="append", default=[], metavar="PORT=PARTS", help=loads)
    add(
        "--z0",
        type=quantities.impedances,
        default="50",
        metavar="OHMS",
        help="the ports' reference impedance, or one for each as in 50,75 (default: 50)",
    )
    widths = "the width of the gaps at places, in metres (default: with --refine the conductor's own, and else none)"
    add("--gap-width", type=quantities.positive, metavar="W", help=widths)
    waves = "the wave into each port for patterns and fields, as in 1,1j or 1,0.5@-90; 1 carries 1 W (default: all 1)"
    add("--weights", type=quantities.weights, metavar="A,B", help=waves)
    add("--out", metavar="FILE", help="S as Touchstone: .s1p for one port, .s2p for two, and so on")
    add("--z-out", metavar="FILE", help="Z as Touchstone: .z1p or .s1p, and so on")
    add(
        "--pattern",
        metavar="FILE",
        help="directivity, gain and realised gain with their polarizations, and the axial ratio, as .csv",
    )
    add(
        "--theta",
        type=quantities.angles,
        metavar="ANGLES",
        help="the pattern's theta in degrees, or a range (default: -180:180:1; on a substrate -90:90:1)",
    )
    add(
        "--phi",
        type=quantities.angles,
        default="0:90:90",
        metavar="ANGLES",
        help="the pattern's phi in degrees, or a range (default: 0:90:90)",
    )
    add(
        "--plot",
        metavar="FILE",
        help="S in dB and on a Smith chart, and polar cuts at the best match: .png, .svg or .pdf",
    )
    _fields(parser)
    parser.set_defaults(formulation="efie")


def _job(parser: ArgumentParser) -> None:
    parser.add_argument("mesh", metavar="MESH", help=_FILES)
    sweep = "the frequency, such as 3.5GHz; or a sweep, such as 1GHz:2GHz:50MHz or 1GHz,1.5GHz"
    model(parser, {"type": quantities.frequencies, "required": True, "help": sweep})
    product(parser)
    check = "solve again with each triangle cut in four, at up to three frequencies, and report the change"
    parser.add_argument("--check-mesh", action="store_true", help=check)


def _fields(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--points", metavar="FILE", help="the places for --fields: rows x, y, z in metres, as text or .npy")
    add(
        "--fields",
        action="append",
        default=[],
        metavar="FILE",
        help="the total E and H at --points: .csv, .vtu or .vtk; may be repeated",
    )
