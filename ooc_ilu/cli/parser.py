"""The commands and their flags."""

import argparse
from typing import Any, get_args

from ooc_ilu import __version__
from ooc_ilu.options import KAPPA, Compression, Form, Ordering

_EPILOG = """examples:
  ooc-ilu demo
  ooc-ilu plan near.npz --coords xyz.npy --memory 512MB
  ooc-ilu factor near.npz dish.zarr --coords xyz.npy --memory 512MB
  ooc-ilu solve near.npz b.npy --store dish.zarr --out x.npy

exit codes:
  0 done   1 not converged   2 bad input   3 cap too small   4 bad store or disk   5 singular   130 interrupted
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
            epilog=f"example:\n  ooc-ilu {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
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
    factor.add_argument("store", metavar="STORE", help="a new or empty folder, or a store")
    _factor_options(factor)
    factor.add_argument("--overwrite", action="store_true", help="replace a store of another matrix or other options")

    solve = command("solve", "solve with a store as the preconditioner", "A.mtx b.txt --store A.zarr --out x.npy")
    _matrix(solve)
    solve.add_argument("rhs", metavar="RHS", help="one or more right-hand sides: .npy, .mtx, .mat or text")
    solve.add_argument("--store", required=True, help="a finished store")
    solve.add_argument("--out", metavar="FILE", help="where to write the solution: .npy, .mtx, .mat, .csv or .txt")
    solve.add_argument("--method", default="gmres", help="the Krylov method (default: gmres)")
    solve.add_argument("--rtol", type=float, default=1e-6, metavar="X", help="the relative residual (default: 1e-6)")
    solve.add_argument("--maxiter", type=int, metavar="N", help="the most steps for each right-hand side")
    solve.add_argument("--restart", type=int, metavar="N", help="steps between restarts")
    solve.add_argument("--x0", metavar="FILE", help="a first guess")
    solve.add_argument("--scratch", metavar="FOLDER", help="for what exceeds the cap (default: beside the store)")
    solve.add_argument(
        "--complex-columns",
        action=argparse.BooleanOptionalAction,
        help="whether pairs of columns in a text file are real and imaginary parts",
    )
    _threads(solve)

    command("info", "describe a store", "dish.zarr").add_argument("store", metavar="STORE")
    command("verify", "check every byte of a store", "dish.zarr").add_argument("store", metavar="STORE")
    return parser


def factor_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    names = "blocks", "tau1", "tau2", "form", "dtype", "symmetric", "shift", "kappa", "compression", "threads"
    return {name: getattr(arguments, name) for name in names}


def _matrix(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("matrix", metavar="MATRIX", help=".mtx, .mtx.gz, .npz, .npy, .mat, Harwell-Boeing or PETSc")


def _threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, metavar="N", help="default: the physical cores")


def _factor_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--coords", metavar="FILE", help="1 to 3 coordinates for each unknown (default: use the matrix's graph)")
    add("--blocks", type=int, metavar="N", help="the number of levels (default: from the cap)")
    add("--tau1", type=float, metavar="X", help="the drop tolerance inside a level (default: chosen by probing)")
    add("--tau2", type=float, metavar="X", help="the drop tolerance between levels (default: as --tau1)")
    add("--form", choices=get_args(Form), default="auto")
    precisions = "single", "double", "float32", "float64", "complex64", "complex128"
    add("--dtype", choices=precisions, metavar="{single,double}", help="default: single, unless that is not enough")
    add("--symmetric", action=argparse.BooleanOptionalAction, help="default: detect symmetric and Hermitian matrices")
    add("--ordering", default="auto", help=f"{', '.join(get_args(Ordering))}, or a file of the unknowns in order")
    add("--shift", type=_complex, default=0, metavar="Z", help="added to the scaled diagonal, such as 0.05j")
    add("--kappa", type=float, default=KAPPA, metavar="X", help=f"the bound on inverse growth (default: {KAPPA:g})")
    add("--compression", choices=get_args(Compression), default="none")
    _threads(parser)


def _complex(text: str) -> complex:
    try:
        return complex(text.lower().replace("i", "j").replace(" ", ""))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.05j or 0.01+0.05j") from None
