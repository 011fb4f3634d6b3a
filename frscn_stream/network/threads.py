"""Use every core, and get the same result on any number of them.

BLAS sums in an order that depends on its thread count. So it is held to one thread, and the work
is split into independent jobs instead.
"""

import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import numba
import scipy.linalg  # noqa: F401  (its BLAS must be loaded for the controller to find it)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_holders: list[int] = []
_limit = ExitStack()


@functools.cache
def _controller() -> Any:
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """The limit is process-wide, so it lasts until the last thread that needs it has left."""
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _holders.remove(threading.get_ident())
            if not _holders:
                _limit.close()


def in_parallel(job: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map` on NUMBA_NUM_THREADS threads, which is every core by default."""
    with serial_blas(), ThreadPoolExecutor(vars(numba.config)["NUMBA_NUM_THREADS"]) as pool:
        return list(pool.map(job, items))
