"""Keep BLAS on one thread for long runs of small operations.

NumPy, SciPy and XLA each have a pool of threads, and idle BLAS threads spin. Where small calls
alternate between the pools, they take the cores from one another.
"""

import contextlib
import functools
import importlib
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()
# The limit holds for the whole process, so only the last user to leave may lift it.
_limits: list[Any] = []


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # only libraries that are loaded can be controlled
    return ThreadpoolController()


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    with _lock:
        _limits.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()
