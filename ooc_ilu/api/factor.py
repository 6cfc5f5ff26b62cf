"""`factor`: check the arguments, finish the store, and open it."""

import warnings

from numpy.typing import ArrayLike, DTypeLike

from ooc_ilu.api.job import Factorization
from ooc_ilu.apply.preconditioner import Preconditioner
from ooc_ilu.apply.residence import need_of
from ooc_ilu.chooser import advice
from ooc_ilu.matrix.intake import MatrixLike, as_stream
from ooc_ilu.planner.options import KAPPA, Compression, Form, Ordering, Request
from ooc_ilu.planner.problem import Problem
from ooc_ilu.runtime import cluster
from ooc_ilu.runtime.memory import Size, budget_of, release_freed, resident, setting_aside
from ooc_ilu.runtime.threads import thread_count
from ooc_ilu.store.folder import Store, StorePath, check_overwrite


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
    check_overwrite(overwrite)
    local_threads = thread_count(threads)
    folder = Store(store)
    client = cluster.checked(client)
    with setting_aside(folder.overhead, budget_of(memory)) as budget:
        folder.exists()
        before = resident()
        stream = as_stream(M, budget)
        problem = Problem(stream, asked.checked(stream.shape[0]), budget, progress, shared=client is not None)
        result = Factorization(problem, folder, threads, client).run(overwrite)
        del stream, problem  # they may hold a whole file
        release_freed()
        for warning in advice.warnings_about(result):
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
        # The code that factoring has loaded, and the allocator's waste, stay. They count against the apply.
        left = max(min(budget - (resident() - before), budget), min(need_of(result).least, budget))
        return Preconditioner(folder, result, left, local_threads, client)
