"""What we ask of a `dask.distributed` client. Nothing here imports Dask before a client is given."""

import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures as local
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from ooc_ilu.errors import ClusterError, InputError, OocIluError

Client: TypeAlias = Any
Future: TypeAlias = Any

_CONNECT_SECONDS = 15
_WORKER_SECONDS = 120  # without a worker, or without an answer from the scheduler, before we give up
_POLL_SECONDS = 0.5
_RESUME = "Run the same command: finished work is kept"


def checked(client: Client | None) -> Client | None:
    if client is not None and not all(hasattr(client, name) for name in ("submit", "nthreads", "wait_for_workers")):
        raise InputError(f"client must be a dask.distributed Client, not {client!r}")
    return client


@contextmanager
def connected(address: str | None) -> Iterator[Client | None]:
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError('a scheduler needs dask.distributed. Install it, or ooc-ilu with the extra "dask"') from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ClusterError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        yield client
    finally:
        local.wait([_begun(client.close)], _CONNECT_SECONDS)  # a scheduler that is lost does not say goodbye


def workers(client: Client) -> list[str]:
    """The workers' addresses. If there are none, as just after a death, it waits for one."""
    deadline = time.monotonic() + _WORKER_SECONDS
    while True:
        addresses = _watched(client, lambda: _census(client))
        if addresses:
            return list(addresses)
        if time.monotonic() > deadline:
            raise _no_worker()
        time.sleep(_POLL_SECONDS / 5)


def worker_threads() -> int:
    """How many tasks the worker of the calling task runs at a time."""
    from distributed import get_worker

    return int(get_worker().state.nthreads)


def worker_folder() -> Path:
    """The scratch folder of the worker that runs the calling task. Dask clears it when that worker is gone."""
    from distributed import get_worker

    return Path(get_worker().local_directory)


def worker_address() -> str:
    """The address of the worker that runs the calling task."""
    from distributed import get_worker

    return str(get_worker().address)


def submit(client: Client, task: Callable[..., Any], *arguments: Any, **options: Any) -> Future:
    """Submit a task. Its arguments stay with the scheduler, which can so run it again when a worker dies."""
    with _failures(client), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(task, *arguments, pure=False, **options)


def gathered(client: Client, futures: list[Future]) -> list[Any]:
    return list(_watched(client, lambda: client.gather(futures)))


def as_finished(client: Client, futures: Iterable[Future], lets_go: bool = False) -> Iterator[Any]:
    """Yield the futures' results as they come. An error, or a caller who leaves, cancels the rest.

    If it `lets_go` of each at once, no worker holds the result any longer, so the loss of one does not redo it.
    """
    from distributed import as_completed

    def next_result() -> Any:
        future = next(finished)
        result = future.result()
        if lets_go:
            future.release()
        return result

    futures = list(futures)
    try:
        with _failures(client):
            finished = as_completed(futures, loop=client.loop)
        for _ in futures:
            yield _watched(client, next_result)
    finally:
        for future in futures:
            future.release()


def tell_workers(client: Client, action: Callable[..., None], *arguments: Any) -> None:
    """Have every worker call `action`, without waiting. It is for clearing up, on any thread or at exit."""
    if client.status == "running":
        client.loop.add_callback(_quietly, client, action, arguments)


async def _quietly(client: Client, action: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    with suppress(Exception):  # a cluster that is gone holds nothing
        await client.run(action, *arguments, on_error="ignore", asynchronous=True)


def _watched(client: Client, call: Callable[[], Any]) -> Any:
    """The result of `call`, or ClusterError if the scheduler falls silent or has no worker. Dask would wait on."""
    answer = _begun(call)
    census = None
    last_seen = time.monotonic()
    with _failures(client):
        while not local.wait([answer], _POLL_SECONDS).done:
            if client.status != "running":
                raise _lost(f"the client is {client.status}")
            census = census or _begun(lambda: _census(client))
            answered = bool(local.wait([census], _POLL_SECONDS / 5).done)
            if answered and census.result():
                last_seen = time.monotonic()
            elif time.monotonic() > last_seen + _WORKER_SECONDS:
                raise _no_worker() if answered else _lost(f"it has been silent for {_WORKER_SECONDS} s")
            census = None if answered else census
        return answer.result()


def _begun(call: Callable[[], Any]) -> local.Future[Any]:
    """Start `call` on a thread that can be left behind."""
    answer = local.Future[Any]()

    def run() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return answer


def _census(client: Client) -> list[str]:
    try:
        return list(client.nthreads())
    except OSError as error:
        raise _lost(repr(error)) from None


def _lost(cause: str) -> ClusterError:
    return ClusterError(f"the Dask scheduler was lost ({cause}). {_RESUME}")


def _no_worker() -> ClusterError:
    return ClusterError(f"the Dask scheduler has had no worker for {_WORKER_SECONDS} s. {_RESUME}")


@contextmanager
def _failures(client: Client) -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm.core import CommClosedError

    try:
        yield
    except OocIluError:
        raise
    except KilledWorker as error:
        advice = f"Each needs the same ooc-ilu, and a memory limit above the cap. {_RESUME}"
        raise ClusterError(f"worker after worker died on the task {error.task}. {advice}") from None
    except (local.CancelledError, CommClosedError, ClosedClientError) as error:
        raise _lost(repr(error)) from None
    except Exception as error:
        if client.status != "running":
            raise _lost(f"the client is {client.status}") from None
        if isinstance(error, ImportError) or "deserializ" in str(error):
            advice = "Install the same ooc-ilu for the scheduler and for every worker"
            raise ClusterError(f"the cluster cannot unpack our tasks. {advice}") from error
        raise
