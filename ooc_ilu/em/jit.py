"""How the inner loops are compiled, and how they share the cores.

They release the GIL and run on ordinary threads, which compiles far faster than `parallel=True` and survives a fork.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba

from ooc_ilu.threads import blas_pool

Function = TypeVar("Function", bound=Callable[..., Any])
Task = TypeVar("Task")
Result = TypeVar("Result")

THREADS: int = vars(numba.config)["NUMBA_NUM_THREADS"]


def compiled(function: Function) -> Function:
    """Compile with IEEE arithmetic: the same operands give the same bits, wherever the call comes from."""
    return _compile(function, fastmath=False)


def compiled_with_reordering(function: Function) -> Function:
    """Compile with leave to reorder sums, so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache folder can be written
        return cast(Function, numba.njit(**options)(function))


def threaded_map(function: Callable[[Task], Result], tasks: Sequence[Task], threads: int = THREADS) -> list[Result]:
    if min(threads, len(tasks)) <= 1:
        return [function(task) for task in tasks]
    with blas_pool(threads) as pool:
        return list(pool.map(function, tasks))
