"""Runs independent jobs here, in local processes, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from multiprocessing import get_context
from typing import TypeVar

from connector.errors import InputError, ServerError

Answer = TypeVar("Answer")
CONNECT_SECONDS = 10


def spread(
    jobs: Sequence[Callable[[], Answer]],
    *,
    workers: int = 1,
    dask: str | None = None,
    on_done: Callable[[int], None] = lambda done: None,
) -> list[Answer]:
    """The jobs' answers, in order. `dask` is a scheduler's address. `on_done` hears how many have ended."""
    with _cluster(dask) if dask else _local(min(workers, len(jobs))) as executor:
        futures = [executor.submit(job) for job in jobs]
        try:
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                on_done(done)
        finally:
            for future in futures:
                future.cancel()
        return [future.result() for future in futures]


def _local(workers: int) -> Executor:
    # Forking a process that has threads, as the solvers do, can hang it.
    return ProcessPoolExecutor(workers, get_context("spawn")) if workers > 1 else ThreadPoolExecutor(1)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask: install Fractio with its extra `dask`") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ServerError(f"the Dask scheduler at {address} cannot be reached: {error}") from None
    with client:
        if not client.nthreads():
            raise ServerError(f"the Dask cluster at {address} has no worker: start one with `dask worker`")
        yield client.get_executor(pure=False)
