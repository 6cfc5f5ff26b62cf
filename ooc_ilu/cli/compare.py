"""`compare`: methods and preconditioners on a matrix or a mesh, each pair in a process of its own."""

import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ooc_ilu.cli import meshes
from ooc_ilu.cli.cap import Cap
from ooc_ilu.cli.pictures import BYTES, check_picture, draw_convergence
from ooc_ilu.cli.report import Report, as_table
from ooc_ilu.cli.solve import NOT_CONVERGED
from ooc_ilu.comparison import catalog, trial
from ooc_ilu.comparison.catalog import System
from ooc_ilu.comparison.trial import Measurement, Pair
from ooc_ilu.errors import InputError, MemoryBudgetError
from ooc_ilu.matrix.files import read_coordinates, read_vectors
from ooc_ilu.matrix.intake import as_stream
from ooc_ilu.preconditioners.given import checked_copy
from ooc_ilu.runtime.memory import MB, require
from ooc_ilu.runtime.progress import meter
from ooc_ilu.runtime.temporary import private_folder

_ON_MATRICES = ["none", "block-diagonal", "ilu0", "sai", "block-ilu"]
_ON_MESHES = [*_ON_MATRICES, "near-field", "inner-outer", "inner-outer:block-ilu"]
_WITH_AIM = [*_ON_MATRICES, "corrected-sai", "near-field"]
_TRACKER = 16 * MB  # the helper process of Python's multiprocessing
_COLUMNS = {
    "method": "method",
    "preconditioner": "preconditioner",
    "setup_seconds": "set-up s",
    "size_bytes": "size",
    "peak_memory": "peak memory",
    "products": "products",
    "inner_products": "inner",
    "total_seconds": "total s",
    "residual": "residual",
    "reason": "",
}


def compare(arguments: Namespace, cap: Cap) -> Report:
    on_mesh = _WITH_AIM if meshes.uses_aim(arguments) else _ON_MESHES
    names = arguments.preconditioners or (_ON_MATRICES if arguments.frequency is None else on_mesh)
    for name in names:
        catalog.split(name)
    if arguments.plot is not None:
        check_picture(arguments.plot)
    if arguments.frequency is not None and (arguments.rhs or arguments.coords):
        raise InputError("a mesh brings its own right-hand side and coordinates. Leave out --rhs and --coords")
    if arguments.frequency is None and (arguments.substrate or arguments.refine):
        raise InputError("--substrate and --refine are for a mesh. Give its --frequency")
    pairs = [Pair(*pair) for pair in product(arguments.methods, names)]
    outcomes = []
    cap.take(_TRACKER)
    if arguments.plot is not None:
        require(BYTES, cap.left, "the picture")
    parent = Path(arguments.scratch or tempfile.gettempdir())
    with private_folder(parent) as folder, meter(sys.stderr.isatty(), "comparing", len(pairs), "pairs") as advance:
        in_child = partial(_with_system, arguments, Path(folder), cap.total, cap.taken)
        try:  # a fault of the input ends the command; and the near field is assembled once, for all
            n = trial.isolated(partial(in_child, _size))
        except ChildProcessError as error:
            raise InputError(f"{arguments.input} could not be loaded: {error}") from None
        for pair in pairs:
            try:
                outcomes.append(trial.isolated(partial(in_child, partial(_run, pair, arguments)), arguments.time_limit))
            except (ChildProcessError, MemoryBudgetError) as error:
                outcomes.append(Measurement(*pair, reason=str(error)))
            advance(1)
    if arguments.plot is not None:
        draw_convergence(arguments.plot, outcomes, Path(arguments.input).name)

    rows = [asdict(outcome) for outcome in outcomes]
    best = min((o for o in outcomes if o.converged), key=lambda outcome: outcome.total_seconds or 0, default=None)
    fields: dict[str, Any] = {"n": n, "rtol": arguments.rtol, "plot": arguments.plot}
    fields["fastest"] = best and f"{best.method} with {best.preconditioner}"
    table = as_table(_COLUMNS, [row | {"reason": None} if row["converged"] else row for row in rows])
    if arguments.json:
        fields["results"] = rows
    return Report(fields, 0 if best else NOT_CONVERGED, "" if best else "no pair converged", table)


def _with_system(
    arguments: Namespace, folder: Path, total: int, taken: int, work: Callable[[System, Path, int], Any]
) -> Any:
    """Load the system and do the work in the child, whose cap is what the parent leaves."""
    cap = Cap.of(str(max(total - taken, 1)))
    try:
        system = _matrix(arguments, cap) if arguments.frequency is None else _mesh(arguments, folder, cap)
    except MemoryBudgetError as error:
        raise MemoryBudgetError(error.job, 3 * error.least + cap.taken, total, error.advice) from None
    return work(system, folder, max(cap.left, 3))


def _size(system: System, folder: Path, budget: int) -> int:
    return len(system.b)


def _run(pair: Pair, arguments: Namespace, system: System, folder: Path, budget: int) -> Measurement:
    options = {name: getattr(arguments, name) for name in ("rtol", "maxiter", "restart", "threads")}
    return trial.run(pair, system, folder, budget, **options)


def _matrix(arguments: Namespace, cap: Cap) -> System:
    try:
        A: Any = as_stream(arguments.input, cap.for_headers)
    except InputError as error:
        raise InputError(f"{error} (If it is a mesh, give --frequency.)") from None
    n = A.shape[0]
    coords = None
    b = np.random.default_rng(0).standard_normal(n)
    if arguments.rhs is not None:
        b = read_vectors(arguments.rhs, n, cap.for_vectors(n))
    if arguments.coords is not None:
        coords = read_coordinates(arguments.coords, n, cap.for_vectors(n))
    cap.take(b.nbytes if coords is None else b.nbytes + 24 * n)
    try:
        A = checked_copy(A, cap.left, "a copy")[0]
        cap.take(A.data.nbytes + A.indices.nbytes + A.indptr.nbytes)
    except MemoryBudgetError:  # then it is streamed, for those that can do with that
        pass
    return System(A, b, A, coords)


def _mesh(arguments: Namespace, folder: Path, cap: Cap) -> System:
    equation = meshes.equation(arguments, arguments.input, cap)
    from ooc_ilu.em.equations.equation import model_of
    from ooc_ilu.em.products.multipole import Multipole
    from ooc_ilu.em.solving.products import product_of

    model = replace(model_of(equation), is_double=arguments.rtol < 1e-4 and meshes.uses_aim(arguments))
    model.scale.require_sense()
    A = product_of(model, folder, arguments.product, arguments.digits, max(cap.left // 3, 1), arguments.threads)
    A.assemble(False, False, None)
    share = min(cap.left // 3, 2 * A.useful_memory(1))
    A.limit(share)
    cap.take(share)
    theta, phi = arguments.incidence
    b = equation.plane_wave(theta, phi, arguments.pol or "V")
    A @ b  # its tables are made now, so that no pair pays for them
    if isinstance(A, Multipole):
        return System(A, b, A.near_field, equation.coords, A.approximate, None)
    return System(A, b, A.near_field, equation.coords, None, A.near_part)
