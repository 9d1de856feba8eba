"""Where batch work runs: on this computer's cores, or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from drivers.errors import Fault, InputError, how_to_install

CONNECT_S = 10.0


@contextmanager
def batch_executor(workers: int | None = None, cluster: str | None = None) -> Iterator[Executor]:
    """A pool of `workers` processes (left out: one a core), or the Dask scheduler at `cluster`.

    Jobs and their results must pickle. A cluster's workers need phasoredge, and any files at the same paths.
    """
    with _dask(cluster) if cluster else _local(workers) as executor:
        yield executor


@contextmanager
def _local(workers: int | None) -> Iterator[Executor]:
    # A forked child would inherit OpenDSS's and BLAS's locks in whatever state they were.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_one_blas_thread)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _dask(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(Fault(address, "", f"a cluster needs Dask: {how_to_install('dask')}")) from error
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = f"no Dask scheduler answers there ({error}); an address reads like tcp://host:8786"
        raise InputError(Fault(address, "", cause)) from error
    with client:
        yield client.get_executor(pure=False)  # jobs read and write files, so equal ones are not the same


def _one_blas_thread() -> None:
    """The processes already fill the cores. BLAS may be loaded by now, or only later."""
    from threadpoolctl import threadpool_limits

    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    threadpool_limits(1)
