"""What this machine offers: its cores and its memory."""

import contextlib
import os
from pathlib import Path

from kamdyn._core import checks
from kamdyn._core.errors import LimitError

_ASSUMED_MEMORY = 8 * 2**30


def thread_count() -> int:
    """`KAMDYN_THREADS` if it is set, else the cores that this process may use."""
    if text := os.environ.get("KAMDYN_THREADS"):
        return checks.integer("KAMDYN_THREADS", int(text) if text.isdigit() else text)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _installed_memory() -> int:
    total = _ASSUMED_MEMORY
    with contextlib.suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(ValueError, OSError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise `LimitError` if `size` bytes exceed half of this machine's memory."""
    if size < 2**26:
        return
    limit = _installed_memory() / 2
    if size > limit:
        raise LimitError(
            f"{what} would need {size / 1e9:.3g} GB, and the limit is {limit / 1e9:.3g} GB "
            f"(half of this machine's memory). {remedy}"
        )
