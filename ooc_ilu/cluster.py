"""What we ask of a `dask.distributed` client. Nothing here imports Dask before a client is given."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

from ooc_ilu.errors import ClusterError, InputError

Client: TypeAlias = Any
Future: TypeAlias = Any

_CONNECT_SECONDS, _WORKER_SECONDS = 15, 120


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
    with client:
        yield client


def workers(client: Client) -> list[str]:
    """Their addresses. If there are none, as just after a death, it waits for one."""
    with _failures():
        while not (found := list(client.nthreads())):
            try:
                client.wait_for_workers(1, timeout=_WORKER_SECONDS)
            except TimeoutError:
                raise ClusterError(f"the Dask scheduler has had no worker for {_WORKER_SECONDS} s") from None
    return found


def worker_threads() -> int:
    """Inside a task: how many tasks its worker runs at a time."""
    from distributed import get_worker

    return int(get_worker().state.nthreads)


def worker_address() -> str:
    """Inside a task."""
    from distributed import get_worker

    return str(get_worker().address)


def submit(client: Client, task: Callable[..., Any], *arguments: Any, **options: Any) -> Future:
    """The arguments stay with the scheduler, so that it can run the task again when a worker dies."""
    with _failures(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(task, *arguments, pure=False, **options)


def gathered(client: Client, futures: list[Future]) -> list[Any]:
    with _failures():
        return list(client.gather(futures))


def as_finished(client: Client, futures: Iterable[Future]) -> Iterator[Any]:
    """The results as they come. An error, or a caller who leaves, cancels the rest."""
    from distributed import as_completed

    futures = list(futures)
    try:
        with _failures():
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
    finally:
        for future in futures:
            future.release()


def tell_workers(client: Client, action: Callable[..., None], *arguments: Any) -> None:
    """Have each call this, without waiting: it is for clearing up, which may happen on any thread, or at exit."""
    if client.status == "running":
        client.loop.add_callback(_quietly, client, action, arguments)


async def _quietly(client: Client, action: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    with suppress(Exception):  # a cluster that is gone holds nothing
        await client.run(action, *arguments, on_error="ignore", asynchronous=True)


@contextmanager
def _failures() -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm.core import CommClosedError

    try:
        yield
    except KilledWorker as error:
        advice = "Keep its cap under the workers' own memory limit, then run the same command: finished work is kept"
        raise ClusterError(f"worker after worker died on the task {error.task}. {advice}") from None
    except (CancelledError, CommClosedError, ClosedClientError) as error:
        raise ClusterError(
            f"the Dask scheduler was lost ({error!r}). Run the same command: finished work is kept"
        ) from None
