"""Argument checks. Each names the argument, what it must be and what it was.

Traced values pass with their shape checked, because their numbers are not known yet.
"""

import difflib
import numbers
import reprlib
from collections.abc import Collection
from typing import Any

import jax.numpy as jnp
import numpy as np

from kamdyn._core.arrays import Array, ArrayLike, is_traced


def array(
    name: str, value: ArrayLike, *, allow_nan: bool = False, allow_inf: bool = False
) -> Array:
    """A read-only float64 copy of anything array-like."""
    if is_traced(value):
        return jnp.asarray(value, dtype=float)
    if np.ma.is_masked(value):
        value = value.astype(float).filled(np.nan)
    try:
        raw = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be rectangular; {_ragged(value)}") from None
    if raw.dtype.kind == "O" and all(isinstance(item, numbers.Real) for item in raw.flat):
        raw = raw.astype(float)
    if raw.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers; got {reprlib.repr(value)}")
    result = np.array(raw, dtype=np.float64, order="C")
    if not np.isfinite(result).all():
        bad = (np.isnan(result) & (not allow_nan)) | (np.isinf(result) & (not allow_inf))
        if bad.any():
            index = tuple(int(i) for i in np.argwhere(bad)[0])
            found = "NaN" if np.isnan(result[index]) else result[index]
            raise ValueError(f"{name} must be finite; got {found}{_place(index)}")
    result.flags.writeable = False
    return result


def _place(index: tuple[int, ...]) -> str:
    if len(index) == 2:
        return f" in row {index[0]}, column {index[1]}"
    return f" at index {index[0] if len(index) == 1 else index}" if index else ""


def _ragged(rows: Any) -> str:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for index, length in enumerate(lengths):
        if length != lengths[0]:
            return f"it is ragged: row 0 has length {lengths[0]}, row {index} has length {length}"
    return "it is ragged: its rows have different shapes"


def within(
    name: str,
    values: Array,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Array:
    """The values, if all of them respect the limits."""
    if is_traced(values) or values.size == 0:
        return values
    low, high = (values.min(), values.max()) if values.ndim else (float(values),) * 2
    if above is not None and low <= above:
        demand = "positive" if above == 0 else f"above {above:g}"
        raise ValueError(f"{name} must be {demand}; got {low:g}")
    if at_least is not None and low < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}; got {low:g}")
    if at_most is not None and high > at_most:
        raise ValueError(f"{name} must be at most {at_most:g}; got {high:g}")
    return values


def scalar(name: str, value: ArrayLike, *, allow_inf: bool = False, **limits: float) -> Array:
    """One number as a 0-d array, the form in which changing it does not recompile."""
    result = array(name, value, allow_inf=allow_inf)
    if result.ndim:
        raise ValueError(f"{name} must be one number; got shape {result.shape}")
    return within(name, result, **limits)


def number(name: str, value: ArrayLike, *, allow_inf: bool = False, **limits: float) -> float:
    """One number as a Python float."""
    return float(scalar(name, value, allow_inf=allow_inf, **limits))


def integer(name: str, value: Any, *, at_least: int = 1) -> int:
    """A whole number. Floats such as 1e6 pass."""
    if isinstance(value, np.ndarray | jnp.ndarray) and value.ndim == 0:
        value = value.item()
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise TypeError(f"{name} must be a whole number; got {reprlib.repr(value)}")
    if value < at_least:
        raise ValueError(f"{name} must be at least {at_least}; got {value}")
    return int(value)


def seed(value: Any) -> int:
    return integer("seed", value, at_least=0)


def suggestion(word: Any, options: Collection[str]) -> str:
    """The nearest valid spelling as a clause to end a message with, or nothing."""
    lowered = {option.lower(): option for option in options}
    close = difflib.get_close_matches(str(word).lower(), list(lowered), n=1)
    return f" (did you mean {lowered[close[0]]!r}?)" if close else ""


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(
            f"{name} must be one of {listed}; got {reprlib.repr(value)}{suggestion(value, options)}"
        )
    return value


def fitting(name: str, value: ArrayLike, shape: tuple[int, ...], **limits: float) -> Array:
    """One number, or one per coordinate of a state."""
    result = array(name, value)
    if result.shape not in ((), shape):
        raise ValueError(f"{name} must be a number or have shape {shape}; got shape {result.shape}")
    return within(name, result, **limits)


def patterns(name: str, value: ArrayLike, *, allow_nan: bool = False) -> Array:
    """A non-empty matrix with one pattern per row."""
    result = array(name, value, allow_nan=allow_nan)
    if result.size == 0:
        raise ValueError(f"{name} must hold at least one pattern; it is empty (no rows or columns)")
    if result.ndim != 2:
        raise ValueError(
            f"{name} must be a matrix with one pattern per row; got shape {result.shape}"
            + (f". Flatten images with {name}.reshape(len({name}), -1)" if result.ndim > 2 else "")
        )
    return result


def distinct(name: str, rows: Array) -> None:
    """Refuse a matrix that holds one row twice."""
    if is_traced(rows):
        return
    first_seen: dict[bytes, int] = {}
    for index, row in enumerate(rows):
        first = first_seen.setdefault((row + 0.0).tobytes(), index)  # + 0.0 turns -0.0 into 0.0
        if first != index:
            raise ValueError(
                f"{name} must be distinct; rows {first} and {index} are duplicates. Remove one"
            )


def states(
    name: str, value: ArrayLike, shape: tuple[int, ...], *, allow_nan: bool = False
) -> tuple[Array, bool]:
    """One state or a batch, as a batch, and whether a batch was given."""
    result = array(name, value, allow_nan=allow_nan)
    if result.shape == shape or (result.shape == () and shape == (1,)):
        return result.reshape(1, *shape), False
    if result.shape[1:] != shape:
        raise ValueError(
            f"{name} must have shape {shape}, or (batch, {', '.join(map(str, shape))}) for a "
            f"batch; got shape {result.shape}"
        )
    if len(result) == 0:
        raise ValueError(f"{name} must hold at least one state; it is empty")
    return result, True


def state(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Exactly one state."""
    batch, batched = states(name, value, shape)
    if batched:
        raise ValueError(f"{name} must be one state of shape {shape}; got shape {batch.shape}")
    return batch[0]


def times(value: ArrayLike, *, samples: int = 201) -> Array:
    """The times to save: those given, or `samples` even steps from 0 to an end time."""
    t = array("t", value)
    if t.ndim == 0:
        within("t", t, at_least=0)
        return t * np.linspace(0, 1, samples) if is_traced(t) or t > 0 else np.zeros(1)
    if t.ndim != 1 or t.size == 0:
        raise ValueError(f"t must be an end time or a list of times; got shape {t.shape}")
    if not is_traced(t) and (t[1:] <= t[:-1]).any():
        i = int(np.argmax(t[1:] <= t[:-1]))
        raise ValueError(f"t must be increasing; got t[{i}] = {t[i]:g}, t[{i + 1}] = {t[i + 1]:g}")
    return t
