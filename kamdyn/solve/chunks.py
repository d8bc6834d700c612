"""Run the independent chunks of a job on all cores or on an executor, with checkpoints."""

import functools
import os
import queue
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import jax
import numpy as np

from kamdyn._core.progress import Progress
from kamdyn.solve.checkpoints import Folder
from kamdyn.solve.workers import (
    Task,
    Workers,
    check_executor,
    engaged,
    raise_if_cancelled,
    report_progress,
    spare_threads,
)

__all__ = ["Checkpoint", "Chunk", "raise_if_cancelled", "report_progress", "run_chunks"]

Chunk: TypeAlias = dict[str, np.ndarray]
Checkpoint: TypeAlias = str | os.PathLike[str] | None

# How far the workers may run ahead of the oldest unfinished chunk.
_CHUNKS_PER_SLOT = 3


def run_chunks(
    work: Callable[[Any, int], Chunk],
    job: Any,
    count: int,
    *,
    executor: Any = None,
    checkpoint: Checkpoint = None,
    bar: Progress | None = None,
    threaded: bool = True,
) -> Iterator[Chunk]:
    """Yield `work(job, index)` for each index in order, with only a few results in memory.

    `work` is a module-level function, and `job` a pytree that determines its results. `bar`
    advances by one per chunk. Without an executor, `threaded=False` keeps the work on this thread.
    """
    check_executor(executor)
    task = Task(work, job, bool(jax.config.jax_enable_x64))
    ledger = _Ledger(None if checkpoint is None else Folder(checkpoint, task, count), bar)
    threads = min(spare_threads(), count) if threaded else 1
    if executor is not None or threads > 1:
        with engaged(executor, task, threads) as workers:
            yield from _in_parallel(workers, count, ledger)
        return
    for index in range(count):
        if not ledger.restore(index):
            ledger.enter(index, task.run(index, report=functools.partial(ledger.report, index)))
        yield ledger.ready.pop(index)


class _Ledger:
    """Finished chunks that wait for their turn, and their record on disk and on the bar."""

    def __init__(self, folder: Folder | None, bar: Progress | None) -> None:
        self.folder, self.bar = folder, bar
        self.ready: dict[int, Chunk] = {}
        self._reported: dict[int, float] = defaultdict(float)

    def report(self, index: int, share: float) -> None:
        if self.bar is not None:
            share = min(share, 1 - self._reported[index])
            self._reported[index] += share
            self.bar.advance(share)

    def restore(self, index: int) -> bool:
        chunk = None if self.folder is None else self.folder.load(index)
        if chunk is not None:
            self._finish(index, chunk)
        return chunk is not None

    def enter(self, index: int, chunk: Chunk) -> None:
        if self.folder is not None:
            self.folder.save(index, chunk)
        self._finish(index, chunk)

    def _finish(self, index: int, chunk: Chunk) -> None:
        self.ready[index] = chunk
        self.report(index, 1)
        self._reported.pop(index, None)


def _in_parallel(workers: Workers, count: int, ledger: _Ledger) -> Iterator[Chunk]:
    running: dict[int, Any] = {}
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()

    def start(index: int, *, again: bool = False) -> None:
        running[index] = workers.submit(index, functools.partial(ledger.report, index), again=again)
        running[index].add_done_callback(lambda _: finished.put(index))

    started = 0
    try:
        for wanted in range(count):
            while started < min(count, wanted + _CHUNKS_PER_SLOT * workers.slots):
                if not ledger.restore(started):
                    start(started)
                started += 1
            while wanted not in ledger.ready or not finished.empty():
                index = finished.get()
                if (chunk := workers.result(running.pop(index))) is None:
                    start(index, again=True)
                else:
                    ledger.enter(index, chunk)
            yield ledger.ready.pop(wanted)
    finally:
        for future in running.values():
            future.cancel()
