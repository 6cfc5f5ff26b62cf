"""The commands and their flags."""

import argparse
import re
from typing import Any, get_args

from ooc_ilu import __version__
from ooc_ilu.cli import mesh_flags, quantities, repeats
from ooc_ilu.comparison.catalog import IC, NESTED, PLAIN
from ooc_ilu.krylov.driver import DEFAULT_MAXITER, METHODS
from ooc_ilu.planner.options import KAPPA, Compression, Form, Ordering

DROPPING = "blocks", "tau1", "tau2", "form"
_NEGATIVE = re.compile(r"-\.?\d")  # or argparse takes values such as -90:90:1 and -0.05j for flags
_STORE = "the store's folder, or its URL"
_RESTART = "the Krylov method's steps between restarts (default: by the method)"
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


class _CommandParser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, repeats.Value)
        self._negative_number_matcher = _NEGATIVE


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ooc-ilu",
        description="An out-of-core block ILU preconditioner: larger than RAM, under a memory cap, and resumable.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"ooc-ilu {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", parser_class=_CommandParser)

    def command(name: str, purpose: str, example: str, memory: str | None = None) -> argparse.ArgumentParser:
        conventions = mesh_flags.CONVENTIONS if name in ("scatter", "antenna", "compare") else ""
        subparser = commands.add_parser(
            name,
            help=purpose,
            description=purpose[0].upper() + purpose[1:] + ".",
            epilog=f"{conventions}example:\n  ooc-ilu {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        cap = f"cap on the whole process's peak, such as 512MB (default: {memory or 'half of what is available'})"
        subparser.add_argument("--memory", metavar="SIZE", default=memory, help=cap)
        subparser.add_argument("--json", action="store_true", help="print the result as JSON")
        return subparser

    command("demo", "scatter a wave from a sphere, and compare with the Mie series", "--memory 600MB", memory="600MB")

    plan = command("plan", "predict the levels, peak memory and disk", "near.npz --coords xyz.npy --memory 512MB")
    _matrix(plan)
    _factor_options(plan)

    factor = command("factor", "make, resume or repair a store", "near.npz dish.zarr --coords xyz.npy --memory 512MB")
    _matrix(factor)
    factor.add_argument("store", metavar="STORE", help="a new or empty folder, or a store; or its URL")
    _factor_options(factor)
    earlier = "the store of a matrix with the same pattern, whose analysis and choices are taken over"
    factor.add_argument("--like", metavar="STORE", help=earlier)
    _scheduler(factor)
    factor.add_argument("--overwrite", action="store_true", help="replace a store of another matrix or other options")

    solve = command("solve", "solve with a store as the preconditioner", "A.mtx b.txt --store A.zarr --out x.npy")
    _matrix(solve)
    solve.add_argument("rhs", metavar="RHS", help="one or more right-hand sides: .npy, .mtx, .mat or text")
    solve.add_argument("--store", required=True, help="a finished store")
    solve.add_argument("--out", metavar="FILE", help="where to write the solution: .npy, .mtx, .mat, .csv or .txt")
    solve.add_argument(
        "--method", help=f"the Krylov method: {', '.join(METHODS)} (default: cg, sqmr or gmres, by the store)"
    )
    solve.add_argument("--rtol", type=float, default=1e-6, metavar="X", help="the relative residual (default: 1e-6)")
    solve.add_argument(
        "--maxiter", type=quantities.whole_number, metavar="N", help="the most steps for each right-hand side"
    )
    solve.add_argument("--restart", type=quantities.whole_number, metavar="N", help=_RESTART)
    solve.add_argument(
        "--x0", metavar="FILE", help="a first guess at the solution, in any format of RHS (default: zero)"
    )
    solve.add_argument(
        "--checkpoint",
        metavar="FOLDER",
        help="a folder for the progress of GMRES or CG, so that the same command resumes",
    )
    solve.add_argument(
        "--scratch", metavar="FOLDER", help="a folder for vectors that exceed the cap (default: beside the store)"
    )
    solve.add_argument(
        "--complex-columns",
        action=repeats.YesOrNo,
        help="whether pairs of columns in a text file are real and imaginary parts",
    )
    _threads(solve)
    _scheduler(solve)

    example = "plane.stl --units mm --frequency 3.5GHz --monostatic --phi 0:180:1 --out rcs.csv --plot rcs.png"
    scatter = command("scatter", "compute a mesh's radar cross section or radiation pattern", example)
    mesh_flags.scatter(scatter)
    _solver_options(scatter, "1e-3")

    example = "dipole.msh --frequency 250MHz:350MHz:5MHz --port 0,0,0,0,0,1 --out dipole.s1p --plot dipole.png"
    antenna = command("antenna", "compute an antenna's S, Z and patterns", example)
    mesh_flags.antenna(antenna)
    _solver_options(antenna, "1e-4")

    example = "plane.stl --units mm --frequency 3.5GHz --refine --out plane.msh --plot plane.png"
    mesh_flags.mesh(command("mesh", "report what a solve will meet in a mesh, or refine it", example))

    example = "dish.msh --frequency 3GHz --methods gmres,sqmr --preconditioners ilu0,sai,block-ilu --plot steps.png"
    _compare_options(command("compare", "try Krylov methods and preconditioners on a matrix or a mesh", example))

    command("info", "describe a store", "dish.zarr").add_argument("store", metavar="STORE", help=_STORE)
    command("verify", "check every byte of a store", "dish.zarr").add_argument("store", metavar="STORE", help=_STORE)
    return parser


def factor_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    names = *DROPPING, "dtype", "symmetric", "shift", "kappa", "compression", "solves", "threads"
    return {name: getattr(arguments, name) for name in names}


def _matrix(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "matrix", metavar="MATRIX", help="the matrix: .mtx, .mtx.gz, .npz, .npy, .mat, Harwell-Boeing or PETSc"
    )


def _threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--threads", type=quantities.threads, metavar="N", help="how many threads to use (default: the physical cores)"
    )


def _scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="the scheduler of a Dask cluster, whose workers share the job"
    )


def _dropping(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--blocks",
        type=quantities.whole_number,
        metavar="N",
        help="the number of levels of the factor (default: from the cap)",
    )
    add("--tau1", type=float, metavar="X", help="the drop tolerance inside a level (default: chosen by probing)")
    add("--tau2", type=float, metavar="X", help="the drop tolerance between levels (default: that inside a level)")
    add("--form", choices=get_args(Form), default="auto", help="the form of the factor (default: auto)")


def _precision_and_shift(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    precisions = ("single", "double", "float32", "float64", "complex64", "complex128")
    precision = "the precision of the factor (default: single, unless that is not enough)"
    add("--dtype", choices=precisions, metavar="{single,double}", help=precision)
    shift = "a number to add to the scaled diagonal before factoring, such as 0.05j (default: 0)"
    add("--shift", type=quantities.complex_number, default=0, metavar="Z", help=shift)


def _factor_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--coords", metavar="FILE", help="1 to 3 coordinates for each unknown (default: use the matrix's graph)")
    modes = "slow modes for a coarse level, such as the rigid motions, one in each column (default: find them)"
    add("--near-null", metavar="FILE", help=modes)
    _dropping(parser)
    _precision_and_shift(parser)
    add("--symmetric", action=repeats.YesOrNo, help="whether the matrix is symmetric or Hermitian (default: detect it)")
    orderings = f"the order of elimination: {', '.join(get_args(Ordering))}, or a file of the unknowns in order"
    add("--ordering", default="auto", help=f"{orderings} (default: auto)")
    add("--kappa", type=float, default=KAPPA, metavar="X", help=f"the bound on inverse growth (default: {KAPPA:g})")
    add(
        "--compression", choices=get_args(Compression), default="none", help="how to compress the store (default: none)"
    )
    add(
        "--solves",
        type=quantities.whole_number,
        default=1,
        metavar="N",
        help="how many solves the factor is for (default: 1)",
    )
    _threads(parser)


def _solver_options(parser: argparse.ArgumentParser, rtol: str) -> None:
    add = parser.add_argument
    add("--store", help="the folder for the near field, the factor and finished results (default: one in stores/)")
    add("--overwrite", action="store_true", help="replace a store of another job")
    add("--rtol", type=quantities.relative_residual, metavar="X", help=f"the relative residual (default: {rtol})")
    add("--maxiter", type=quantities.count, metavar="N", help=f"the most steps of a solve (default: {DEFAULT_MAXITER})")
    methods = f"the Krylov method: {', '.join(METHODS)} (default: gmres, or block-gmres for many waves or ports)"
    add("--method", choices=METHODS, metavar="NAME", help=methods)
    _dropping(parser)
    _precision_and_shift(parser)
    _threads(parser)
    _scheduler(parser)


def _compare_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="MATRIX|MESH", help="a matrix file, or a mesh file if --frequency is given")
    add(
        "--methods",
        "--method",
        type=_methods,
        default="gmres",
        metavar="A,B",
        help=f"the Krylov methods to try, of {', '.join(METHODS)} (default: gmres)",
    )
    names = (
        f"the preconditioners to try, of {', '.join(PLAIN + NESTED)}; "
        f"the last two hold sai, or another as in inner-outer:block-ilu. {IC}"
    )
    add("--preconditioners", "--preconditioner", type=quantities.names, metavar="A,B", help=names)
    add("--rtol", type=quantities.tolerance, default=1e-6, metavar="X", help="the relative residual (default: 1e-6)")
    add("--maxiter", type=quantities.count, default=1000, metavar="N", help="the most steps (default: 1000)")
    add("--restart", type=quantities.whole_number, metavar="N", help=_RESTART)
    add("--time-limit", type=quantities.seconds, metavar="SECONDS", help="the longest that each pair may run")
    add("--plot", metavar="FILE", help="a picture of the convergence: .png, .svg or .pdf")
    add("--scratch", metavar="FOLDER", help="a folder for temporary stores (default: the system's)")
    _threads(parser)
    add("--rhs", metavar="FILE", help="a matrix's right-hand side (default: random numbers)")
    add("--coords", metavar="FILE", help="1 to 3 coordinates for each of a matrix's unknowns")
    mesh_flags.model(parser, {"type": quantities.frequency, "help": "the frequency for a mesh, such as 3.5GHz"})
    mesh_flags.product(parser)
    mesh_flags.formulation(parser)
    add("--pol", type=str.upper, choices=("V", "H"), help="the polarization of the wave on a mesh (default: V)")
    incidence = "where the wave on a mesh comes from, in degrees (default: 0,0)"
    add("--incidence", type=quantities.direction, default="0,0", metavar="THETA,PHI", help=incidence)


def _methods(text: str) -> list[str]:
    if unknown := [name for name in quantities.names(text) if name not in METHODS]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(METHODS)}")
    return quantities.names(text)
