"""The commands and their flags."""

import argparse
import re
from typing import Any, get_args

from ooc_ilu import __version__
from ooc_ilu.cli import mesh_flags, quantities, repeats
from ooc_ilu.comparison.catalog import IC, NESTED, PLAIN
from ooc_ilu.krylov.driver import METHODS
from ooc_ilu.planner.options import KAPPA, Compression, Form, Ordering

DROPPING = "blocks", "tau1", "tau2", "form"
_NEGATIVE = re.compile(r"-\.?\d")  # or argparse takes values such as -90:90:1 and -0.05j for flags
_EPILOG = """examples:
  ooc-ilu demo
  ooc-ilu plan near.npz --coords xyz.npy --memory 512MB
  ooc-ilu factor near.npz dish.zarr --coords xyz.npy --memory 512MB
  ooc-ilu solve near.npz b.npy --store dish.zarr --out x.npy
  ooc-ilu scatter plane.stl --units mm --frequency 3.5GHz --monostatic --out rcs.csv
  ooc-ilu mesh plane.stl --units mm --frequency 3.5GHz --refine --out plane.msh
  ooc-ilu antenna bowtie.msh --frequency 1GHz:2GHz:50MHz --port feed --out bowtie.s1p

exit codes:
  0 done   1 not converged   2 bad input   3 cap too small   4 bad store or disk   5 singular
  6 cluster lost   130 interrupted
"""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ooc-ilu",
        description="An out-of-core block ILU preconditioner: larger than RAM, under a memory cap, and resumable.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"ooc-ilu {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, example: str, memory: str | None = None) -> argparse.ArgumentParser:
        own = commands.add_parser(
            name,
            help=purpose,
            description=purpose[0].upper() + purpose[1:] + ".",
            epilog=mesh_flags.CONVENTIONS * (name in ("scatter", "antenna", "compare"))
            + f"example:\n  ooc-ilu {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        own.register("action", None, repeats.Value)
        own._negative_number_matcher = _NEGATIVE
        cap = f"cap on the whole process's peak, such as 512MB (default: {memory or 'half of what is available'})"
        own.add_argument("--memory", metavar="SIZE", default=memory, help=cap)
        own.add_argument("--json", action="store_true", help="print the result as JSON")
        return own

    command("demo", "scatter a wave from a sphere, and compare with the Mie series", "--memory 600MB", memory="600MB")

    plan = command("plan", "predict the levels, peak memory and disk", "near.npz --coords xyz.npy --memory 512MB")
    _matrix(plan)
    _factor_options(plan)

    factor = command("factor", "make, resume or repair a store", "near.npz dish.zarr --coords xyz.npy --memory 512MB")
    _matrix(factor)
    factor.add_argument("store", metavar="STORE", help="a new or empty folder, or a store; or its URL")
    _factor_options(factor)
    _scheduler(factor)
    factor.add_argument("--overwrite", action="store_true", help="replace a store of another matrix or other options")

    solve = command("solve", "solve with a store as the preconditioner", "A.mtx b.txt --store A.zarr --out x.npy")
    _matrix(solve)
    solve.add_argument("rhs", metavar="RHS", help="one or more right-hand sides: .npy, .mtx, .mat or text")
    solve.add_argument("--store", required=True, help="a finished store")
    solve.add_argument("--out", metavar="FILE", help="where to write the solution: .npy, .mtx, .mat, .csv or .txt")
    solve.add_argument("--method", help=f"{', '.join(METHODS)} (default: cg, sqmr or gmres, by the store)")
    solve.add_argument("--rtol", type=float, default=1e-6, metavar="X", help="the relative residual (default: 1e-6)")
    solve.add_argument("--maxiter", type=int, metavar="N", help="the most steps for each right-hand side")
    solve.add_argument("--restart", type=int, metavar="N", help="steps between restarts")
    solve.add_argument("--x0", metavar="FILE", help="a first guess")
    solve.add_argument(
        "--checkpoint", metavar="FOLDER", help="keep GMRES's steps there, so that the same command resumes"
    )
    solve.add_argument("--scratch", metavar="FOLDER", help="for what exceeds the cap (default: beside the store)")
    solve.add_argument(
        "--complex-columns",
        action=repeats.YesOrNo,
        help="whether pairs of columns in a text file are real and imaginary parts",
    )
    _threads(solve)
    _scheduler(solve)

    example = "plane.stl --units mm --frequency 3.5GHz --monostatic --phi 0:180:1 --out rcs.csv --plot rcs.png"
    mesh_flags.scatter(
        scatter := command("scatter", "compute a mesh's radar cross section or radiation pattern", example)
    )
    _solver_options(scatter, "1e-3")

    example = "dipole.msh --frequency 250MHz:350MHz:5MHz --port 0,0,0,0,0,1 --out dipole.s1p --plot dipole.png"
    mesh_flags.antenna(antenna := command("antenna", "compute an antenna's S, Z and patterns", example))
    _solver_options(antenna, "1e-4")

    example = "plane.stl --units mm --frequency 3.5GHz --refine --out plane.msh --plot plane.png"
    mesh_flags.mesh(command("mesh", "report what a solve will meet in a mesh, or refine it", example))

    example = "dish.msh --frequency 3GHz --methods gmres,sqmr --preconditioners ilu0,sai,block-ilu --plot steps.png"
    _compare_options(command("compare", "try Krylov methods and preconditioners on a matrix or a mesh", example))

    command("info", "describe a store", "dish.zarr").add_argument("store", metavar="STORE")
    command("verify", "check every byte of a store", "dish.zarr").add_argument("store", metavar="STORE")
    return parser


def factor_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    names = *DROPPING, "dtype", "symmetric", "shift", "kappa", "compression", "solves", "threads"
    return {name: getattr(arguments, name) for name in names}


def _matrix(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("matrix", metavar="MATRIX", help=".mtx, .mtx.gz, .npz, .npy, .mat, Harwell-Boeing or PETSc")


def _threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, metavar="N", help="default: the physical cores")


def _scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster, whose workers all see the store")


def _dropping(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--blocks", type=int, metavar="N", help="the number of levels (default: from the cap)")
    add("--tau1", type=float, metavar="X", help="the drop tolerance inside a level (default: chosen by probing)")
    add("--tau2", type=float, metavar="X", help="the drop tolerance between levels (default: as --tau1)")
    add("--form", choices=get_args(Form), default="auto")


def _precision_and_shift(parser: argparse.ArgumentParser) -> None:
    add, precisions = parser.add_argument, ("single", "double", "float32", "float64", "complex64", "complex128")
    add("--dtype", choices=precisions, metavar="{single,double}", help="default: single, unless that is not enough")
    shift = "added to the scaled diagonal, such as 0.05j"
    add("--shift", type=quantities.complex_number, default=0, metavar="Z", help=shift)


def _factor_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--coords", metavar="FILE", help="1 to 3 coordinates for each unknown (default: use the matrix's graph)")
    _dropping(parser)
    _precision_and_shift(parser)
    add("--symmetric", action=repeats.YesOrNo, help="default: detect symmetric and Hermitian matrices")
    add("--ordering", default="auto", help=f"{', '.join(get_args(Ordering))}, or a file of the unknowns in order")
    add("--kappa", type=float, default=KAPPA, metavar="X", help=f"the bound on inverse growth (default: {KAPPA:g})")
    add("--compression", choices=get_args(Compression), default="none")
    add("--solves", type=int, default=1, metavar="N", help="how many solves the factor is for (default: 1)")
    _threads(parser)


def _solver_options(parser: argparse.ArgumentParser, rtol: str) -> None:
    add = parser.add_argument
    add("--store", help="for the near field, the factor and finished results (default: a folder in stores/)")
    add("--overwrite", action="store_true", help="replace a store of another job")
    add("--rtol", type=quantities.tolerance, metavar="X", help=f"the relative residual (default: {rtol})")
    add("--maxiter", type=quantities.count, metavar="N", help="the most steps of a solve")
    add("--method", choices=METHODS, metavar="NAME", help="default: gmres, or block-gmres for many waves or ports")
    _dropping(parser)
    _precision_and_shift(parser)
    _threads(parser)
    _scheduler(parser)


def _compare_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="MATRIX|MESH", help="it is a mesh if --frequency is given")
    add(
        "--methods",
        "--method",
        type=_methods,
        default="gmres",
        metavar="A,B",
        help=f"of {', '.join(METHODS)} (default: gmres)",
    )
    names = f"of {', '.join(PLAIN + NESTED)}; the last two hold sai, or another as in inner-outer:block-ilu. {IC}"
    add("--preconditioners", "--preconditioner", type=quantities.names, metavar="A,B", help=names)
    add("--rtol", type=quantities.tolerance, default=1e-6, metavar="X", help="the relative residual (default: 1e-6)")
    add("--maxiter", type=quantities.count, default=1000, metavar="N", help="the most steps (default: 1000)")
    add("--restart", type=int, metavar="N", help="steps between restarts")
    add("--time-limit", type=quantities.tolerance, metavar="SECONDS", help="for each pair")
    add("--plot", metavar="FILE", help="the convergence: .png, .svg or .pdf")
    add("--scratch", metavar="FOLDER", help="for temporary stores (default: the system's)")
    _threads(parser)
    add("--rhs", metavar="FILE", help="with a matrix (default: random numbers)")
    add("--coords", metavar="FILE", help="with a matrix: 1 to 3 coordinates for each unknown")
    mesh_flags.model(parser, {"type": quantities.frequency, "help": "such as 3.5GHz"})
    mesh_flags.product(parser)
    mesh_flags.formulation(parser)
    add("--pol", type=str.upper, choices=("V", "H"), help="with a mesh (default: V)")
    add("--incidence", type=quantities.direction, default="0,0", metavar="THETA,PHI", help="with a mesh (default: 0,0)")


def _methods(text: str) -> list[str]:
    if unknown := [name for name in quantities.names(text) if name not in METHODS]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(METHODS)}")
    return quantities.names(text)
