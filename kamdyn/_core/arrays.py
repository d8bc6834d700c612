"""Array types, and the choice between NumPy and JAX for code that serves both."""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

# A NumPy array, a JAX array or a tracer. Stored parameters are read-only NumPy arrays, which
# turn into tracers inside compiled code.
Array: TypeAlias = Any
# Whatever a user may pass for an array: lists, scalars, data frames.
ArrayLike: TypeAlias = Any


def is_traced(*values: Any) -> bool:
    """Whether any array in the values is being traced by `jax.jit`, `jax.grad` or the like."""
    if len(values) == 1 and type(values[0]) in (np.ndarray, float):
        return False
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def namespace(*values: Any) -> Any:
    """NumPy for concrete values, which compiles nothing, and `jax.numpy` for traced ones."""
    return jnp if is_traced(*values) else np


def padded(rows: np.ndarray, width: int) -> np.ndarray:
    """The rows, with the last repeated up to `width`, so that compiled code sees one shape."""
    if len(rows) == width:
        return rows
    return np.concatenate([rows, np.repeat(rows[-1:], width - len(rows), axis=0)])


def in_blocks(function: Any, *arrays: np.ndarray, width: int) -> Any:
    """Apply a compiled function to non-empty arrays in blocks of exactly `width` rows."""
    count = len(arrays[0])
    blocks = [
        jax.device_get(function(*(padded(a[start : start + width], width) for a in arrays)))
        for start in range(0, count, width)
    ]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)
