"""A progress bar that appears only when work is slow and somebody is watching."""

import sys
import threading
import time
from typing import Any, Self

_DELAY = 1.0


class Progress:
    """Counts finished work, from any thread. Use it in a `with` block."""

    def __init__(self, total: float, description: str, *, show: bool) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._show = show and watched
        self._total, self._description = total, description
        self._done = 0.0
        self._start = time.monotonic()
        self._bar: Any = None
        self._lock = threading.Lock()

    def advance(self, amount: float = 1) -> None:
        if not self._show:
            return
        with self._lock:
            self._done += amount
            if self._bar is not None:
                self._bar.update(amount)
            elif time.monotonic() - self._start > _DELAY:
                from tqdm.auto import tqdm

                self._bar = tqdm(
                    total=self._total,
                    initial=self._done,
                    desc=self._description,
                    leave=False,
                    bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
                )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
