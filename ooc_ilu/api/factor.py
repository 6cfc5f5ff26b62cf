"""`factor`: check the arguments, finish the store, and open it."""

import os
import warnings
from typing import Any, NamedTuple

from numpy.typing import ArrayLike, DTypeLike

from ooc_ilu.api.job import Factorization
from ooc_ilu.apply.preconditioner import Preconditioner, residence_of
from ooc_ilu.apply.residence import need_of
from ooc_ilu.chooser import advice
from ooc_ilu.chooser.precedent import inheriting
from ooc_ilu.chooser.released import outlook_of
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.entries import EntryStream
from ooc_ilu.matrix.intake import MatrixLike, as_stream
from ooc_ilu.planner.budget import Budget
from ooc_ilu.planner.options import KAPPA, Compression, Form, Options, Ordering, Request
from ooc_ilu.planner.problem import Problem
from ooc_ilu.runtime import cluster
from ooc_ilu.runtime.memory import Size, budget_of, release_freed, resident, setting_aside, trifle
from ooc_ilu.runtime.threads import thread_count
from ooc_ilu.store.folder import Factor, Store, StorePath, check_overwrite
from ooc_ilu.store.level import damage_of
from ooc_ilu.store.plan import StoredPlan
from ooc_ilu.store.temporary import TemporaryStore

_SMALL = 2**21  # entries
_TRIFLE = 2**17  # entries, if the cap has these bytes for each:
_TRIFLE_BYTES = 2**13


def factor(
    M: MatrixLike,
    store: StorePath,
    *,
    coords: ArrayLike | None = None,
    near_null: ArrayLike | None = None,
    memory: Size | None = None,
    blocks: int | None = None,
    tau1: float | None = None,
    tau2: float | None = None,
    form: Form = "auto",
    dtype: DTypeLike | None = None,
    symmetric: bool | None = None,
    ordering: Ordering | ArrayLike = "auto",
    shift: complex = 0,
    kappa: float = KAPPA,
    compression: Compression = "none",
    solves: int = 1,
    threads: int | None = None,
    progress: bool = False,
    overwrite: bool = False,
    client: cluster.Client | None = None,
    like: Preconditioner | StorePath | None = None,
) -> Preconditioner:
    """Factor M into the folder `store`. The same call again resumes, repairs, or just opens the store.

    Args:
        M: A SciPy sparse matrix, a dense array, a file's path, or a BlockSource.
        store: A new or empty folder, or a store; as a path or an fsspec URL.
        coords: One row of 1 to 3 coordinates for each unknown. They order long rows, and give a coarse level
            the rigid motions of an elastic body.
        near_null: (n, k) slow modes that you know, such as the six rigid motions, for a coarse level.
        memory: A cap on what the call adds to the process, such as "512MB". Half of what is available by default.
        blocks: The number of levels. By default it follows from the cap.
        tau1: The drop tolerance inside a level. If only one tolerance is given, it serves for both; if neither,
            they are chosen for the least time to the solutions.
        tau2: The drop tolerance between levels.
        form: "inverse", "schur", or "auto" to choose by probing.
        dtype: The precision of the factors. By default single, or double if single cannot carry the matrix.
        symmetric: None detects symmetric and Hermitian matrices. True also accepts a small asymmetry.
        ordering: "geometric", "dissection", "rcm", or the unknowns in an order of your own.
        shift: Added to the diagonal of the scaled matrix, whose entries have modulus one.
        kappa: The bound on the growth of the inverse factors, beyond which an unknown is deferred.
        compression: "zstd" makes the store smaller and the apply slower.
        solves: How many solves the factor is for. The more, the stronger a factor pays.
        threads: By default, the physical cores. Fewer are used if the cap has no room for them.
        progress: Whether to draw bars on stderr.
        overwrite: Whether to replace a store of another matrix or other options.
        client: A Dask client, whose workers make the levels and apply them. `memory` then caps each worker too.
        like: The factor of an earlier matrix with the same pattern, or its store, which may be `store` itself. Its
            analysis and choices are taken over, and its options where you give none. If they do not suit, all is
            chosen anew.

    Returns:
        A SciPy `LinearOperator` that applies the factor from the store. Its `info` says what was chosen, and why.

    Examples:
        >>> A = ooc_ilu.gallery.poisson(30, 2)
        >>> P = ooc_ilu.factor(A, "stores/poisson.zarr", memory="200MB")
        >>> ooc_ilu.solve(A, np.ones(900), P).converged
        True

    References:
        A. Heldring, J. M. Rius and L. Ligthart, "New block ILU preconditioner scheme for numerical analysis of very
        large electromagnetic problems", IEEE Transactions on Magnetics, 2002.
    """
    asked = Request(
        coords, blocks, tau1, tau2, form, dtype, symmetric, ordering, shift, kappa, compression, solves, near_null
    )
    made = make_factor(M, Store(store), asked, memory, threads, progress, overwrite, client, like)
    for warning in advice.warnings_about(made.factor):
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return Preconditioner(*made)


class Made(NamedTuple):
    """The arguments of a `Preconditioner`."""

    store: Store
    factor: Factor
    budget: int
    threads: int
    client: cluster.Client | None


def make_factor(
    M: MatrixLike,
    store: Store,
    asked: Request,
    memory: Size | None = None,
    threads: int | None = None,
    progress: bool = False,
    overwrite: bool = False,
    client: cluster.Client | None = None,
    like: Preconditioner | StorePath | None = None,
) -> Made:
    """`factor`, for a store of any kind, and with no warnings yet."""
    check_overwrite(overwrite)
    local_threads = thread_count(threads)
    client = cluster.checked(client)
    with setting_aside(store.overhead, budget_of(memory)) as budget:
        store.exists()
        before = resident()
        stream = as_stream(M, budget)
        precedent = None if like is None else _plan_of(like, budget)
        options = (inheriting(asked, precedent) if precedent else asked).checked(stream.shape[0])
        room = 0
        if isinstance(store, TemporaryStore):
            room = store.room = 0 if client else min(store.room, _room_to_hold(stream, options, budget))
        is_trifle = stream.expected_entries <= min(_TRIFLE, budget // _TRIFLE_BYTES)
        with setting_aside(room, budget) as rest, trifle(is_trifle):
            problem = Problem(stream, options, rest, progress, shared=client is not None)
            job = Factorization(problem, store, threads, client, precedent)
            del precedent
            result = job.run(overwrite)
            del stream, problem, job  # they may hold a whole file
            release_freed()
        # The code that factoring has loaded, and the allocator's waste, stay. They count against the apply.
        stays = resident() - before - sum(level.nbytes for level in result.levels if level.is_held)
        left = max(min(budget - stays, budget), min(need_of(result).least, budget))
        return Made(store, result, left, local_threads, client)


def split_keywords(keywords: dict[str, Any]) -> tuple[Request, dict[str, Any]]:
    """Those keywords of `factor` that shape the factor, and the others."""
    others = {name: value for name, value in keywords.items() if name not in Request._fields}
    if unknown := sorted(others.keys() - factor.__kwdefaults__.keys()):  # type: ignore[union-attr]
        raise TypeError(f"factor() got an unexpected keyword argument {unknown[0]!r}")
    return Request(**{name: keywords[name] for name in keywords.keys() - others.keys()}), others


def _plan_of(like: Preconditioner | StorePath, budget: int) -> StoredPlan | None:
    """None for a store that has no plan, as a kill may leave one that was being overwritten."""
    if isinstance(like, Preconditioner):
        return residence_of(like).factor.plan
    if not isinstance(like, str | os.PathLike):
        raise InputError(f"like must be a preconditioner or a store's path, not {type(like).__name__}")
    store = Store(like)
    store.require()
    if not store.has_plan():
        return None
    plan = store.read_plan(budget)
    with damage_of("the plan", store.path):
        outlook_of(plan)
    return plan


def _room_to_hold(stream: EntryStream, options: Options, budget: int) -> int:
    """The bytes that a factor may take in memory. A large matrix needs scratch files anyway, and gets none."""
    if stream.expected_entries > _SMALL:
        return 0
    return max(budget - 2 * Budget.of(budget, stream, options).least(options), 0) // 3
