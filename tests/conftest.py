import os
import sys
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import pytest

# Before NumPy and Numba are loaded. Idle threads of OpenBLAS would spin on the core of the other test process, and
# Bempp's kernels take longer to optimise than to run.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
os.environ.setdefault("NUMBA_OPT", "1")


@pytest.fixture(scope="session", autouse=True)
def no_real_syncs():
    """They only take time: power cuts are simulated. A bad descriptor still fails, and child processes still sync."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", os.fstat)
        yield


@pytest.fixture(scope="session")
def thread_pools():
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def run_on(cores):
    for thread in os.listdir("/proc/self/task"):
        with suppress(ProcessLookupError):  # it has just ended
            os.sched_setaffinity(int(thread), cores)


@pytest.fixture
def one_core(request, thread_pools):
    """Keeps a test on the core of its xdist worker, with one BLAS thread. The package starts as many threads as ever.

    A thread that wakes on the core of another worker waits there for longer than a small factorization takes.
    Tests of races, of bits across threads and of child processes do without it, or are marked `all_cores`.
    """
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    is_confined = not request.node.get_closest_marker("all_cores")
    with ExitStack() as stack:
        if is_confined:
            stack.enter_context(thread_pools.limit(limits=1, user_api="blas"))
        if is_confined and worker and sys.platform == "linux":
            cores = os.sched_getaffinity(0)
            run_on([sorted(cores)[int(worker.removeprefix("gw")) % len(cores)]])
            stack.callback(run_on, cores)
            stack.enter_context(pytest.MonkeyPatch.context()).setattr(os, "sched_getaffinity", lambda _: cores)
        yield


@pytest.fixture
def warm_heap():
    """For many small calls, each of which would hand its pages back to the system, and then fault them in again."""
    from ooc_ilu.runtime import memory

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(memory, "ctypes", SimpleNamespace(CDLL=lambda _: SimpleNamespace(malloc_trim=lambda _: 0)))
        yield
    memory.release_freed()


@pytest.fixture
def command_line(capsys):
    """Runs a command line in this process, and gives its exit code, stdout and stderr."""
    from ooc_ilu.cli import main

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run
