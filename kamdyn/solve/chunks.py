"""Run the independent chunks of a job on all cores."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np

from kamdyn._core.machine import thread_count

Chunk: TypeAlias = dict[str, np.ndarray]
Checkpoint: TypeAlias = str | os.PathLike[str] | None

_worker = threading.local()


def raise_if_cancelled() -> None:
    """Long loops inside a chunk call this, so that Ctrl-C stops every thread promptly."""
    cancelled = getattr(_worker, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


def run_chunks(
    work: Callable[[Any, int], Chunk],
    job: Any,
    count: int,
    *,
    executor: Any = None,
    checkpoint: Checkpoint = None,
) -> Iterator[Chunk]:
    """Yield `work(job, index)` for each index in order, with only a few results in memory.

    `work` is a module-level function, and `job` a pytree that determines its results.
    """
    threads = min(thread_count(), count)
    if threads == 1:
        yield from (work(job, index) for index in range(count))
        return
    cancelled = threading.Event()
    pending: deque[Future[Chunk]] = deque()
    with ThreadPoolExecutor(
        threads, initializer=lambda: setattr(_worker, "cancelled", cancelled)
    ) as pool:
        try:
            for index in range(count):
                pending.append(pool.submit(work, job, index))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
