"""The command `solve`: a system from files, with the factor in a store."""

import sys
import time
from argparse import Namespace
from contextlib import suppress
from functools import partial
from pathlib import Path

import ooc_ilu
from ooc_ilu.apply import residence
from ooc_ilu.cli.cap import Cap
from ooc_ilu.cli.report import Report
from ooc_ilu.errors import InputError
from ooc_ilu.krylov import workspace
from ooc_ilu.krylov.reasons import complaint_of
from ooc_ilu.krylov.symmetry import Unsymmetric
from ooc_ilu.matrix import operator
from ooc_ilu.matrix.entries import EntryStream
from ooc_ilu.matrix.files import check_writable, read_vectors, write_vectors
from ooc_ilu.matrix.intake import as_stream
from ooc_ilu.runtime.memory import peak_resident, release_freed, require
from ooc_ilu.runtime.needs import Need, least_of, share_out
from ooc_ilu.runtime.temporary import is_writable
from ooc_ilu.runtime.threads import thread_count
from ooc_ilu.store.folder import Factor, Store

NOT_CONVERGED = 1
_LONG_BASIS = 50  # steps
_TO_OPEN = 64  # bytes for each unknown, of the store and of b. With less, the solve is refused before they are read


def solve(arguments: Namespace, cap: Cap) -> Report:
    start = time.perf_counter()
    store = Store(arguments.store)
    cap.take(store.overhead)
    if arguments.out is not None:
        check_writable(arguments.out)
    A = as_stream(arguments.matrix, cap.for_headers)
    n = A.shape[0]
    room = cap.for_vectors(n)
    if cap.left < _TO_OPEN * n and store.exists() and (hollow := store.hollow_factor()) and hollow.plan.layout.n == n:
        is_real = _is_real(A, hollow)
        least = least_of(_needs(A, hollow, arguments, arguments.method or "gmres", 1, is_real))
        require(least + n * (8 if is_real else 16), cap.left, f"solving for {n:,} unknowns")
    factor = store.read_factor(room)
    if factor.plan.layout.n != n:
        raise InputError(f"{A.name} has {n} unknowns, but {store.path} is a store of {factor.plan.layout.n}")
    b, x0 = (
        None if path is None else read_vectors(path, n, room, complex_columns=arguments.complex_columns)
        for path in (arguments.rhs, arguments.x0)
    )
    assert b is not None
    cap.take(b.nbytes + (0 if x0 is None else x0.nbytes))
    release_freed()

    is_real = _is_real(A, factor) and all(data is None or data.dtype.kind != "c" for data in (b, x0))
    needs = partial(_needs, A, factor, arguments, columns=b.size // n, is_real=is_real)
    method = arguments.method or _method_for(factor, arguments)
    if arguments.method is None and least_of(needs(method)) > cap.left:
        method = "gmres"  # which needs least
    shares = share_out(cap.left, needs(method), f"solving for {n:,} unknowns")
    parent = store.path.parent
    beside_store = parent if isinstance(parent, Path) and is_writable(parent) else None
    threads = thread_count(arguments.threads)
    run = partial(
        ooc_ilu.solve,
        A,
        b,
        M=ooc_ilu.Preconditioner(store, factor, shares["factor"], threads, arguments.client, is_real),
        rtol=arguments.rtol,
        x0=x0,
        restart=arguments.restart,
        maxiter=arguments.maxiter,
        memory=shares["solver"],
        scratch=arguments.scratch or beside_store,
        progress=sys.stderr.isatty(),
        checkpoint=arguments.checkpoint,
    )
    result = None
    if arguments.method is None and method != "gmres":  # the matrix of the solve need not be the one that was factored
        with suppress(Unsymmetric):
            result = run(method=method)
        if not (result and (result.converged or "maxiter" in result.reason)):
            result = None
            method = "gmres"
            release_freed()
    result = result or run(method=method)
    release_freed()
    if arguments.out is not None:
        write_vectors(arguments.out, result.x)
    fields = {
        "method": method,
        "converged": result.converged,
        "iterations": result.iterations,
        "products": result.products,
        "residual": result.residual,
        "reason": result.reason,
        "solution": arguments.out,
        "seconds": time.perf_counter() - start,
        "peak_memory": peak_resident(),
    }
    return Report(fields) if result.converged else Report(fields, NOT_CONVERGED, complaint_of(result.reason))


def _is_real(A: EntryStream, factor: Factor) -> bool:
    return A.dtype.kind != "c" and not factor.plan.settings.dtype.startswith("complex")


def _needs(
    A: EntryStream, factor: Factor, arguments: Namespace, method: str, columns: int, is_real: bool
) -> dict[str, Need]:
    """The needs of the parts. The factor, which each step reads twice, gets what it can use of half the rest."""
    is_kept = arguments.checkpoint is not None
    vectors = workspace.need(A.shape[0], float if is_real else complex, columns, arguments.restart, method, is_kept)
    solver = Need(vectors.least + operator.least_memory(A), useful=sys.maxsize)  # it shares with the matrix
    return {"factor": residence.need_of(factor, columns, is_real), "solver": solver}


def _method_for(factor: Factor, arguments: Namespace) -> str:
    """A short recurrence where there is one, unless GMRES's basis stays small or the flags are GMRES's."""
    # GMRES keeps every step. With a coarse level those are many and long, and CG keeps only a few vectors.
    if arguments.restart is not None or (arguments.checkpoint is not None and not factor.coarse):
        return "gmres"
    many = (factor.findings.steps or 0) > _LONG_BASIS
    if factor.findings.definite and (many or not factor.plan.settings.graded):  # low rank leaves a few stray modes
        return "cg"
    return "sqmr" if many and arguments.checkpoint is None and factor.plan.layout.symmetry == "symmetric" else "gmres"
