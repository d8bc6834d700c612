"""Checks of the whole numbers that name patterns, coordinates and classes."""

import reprlib
from typing import Any

import numpy as np

from kamdyn._core import checks
from kamdyn._core.arrays import ArrayLike


class _OutOfRange(IndexError, ValueError):
    """Bad input is a `ValueError` throughout kamdyn; a bad index is also an `IndexError`."""


def _whole_numbers(name: str, value: ArrayLike) -> np.ndarray:
    numbers = checks.array(name, value)
    if np.asarray(value).dtype == bool or (numbers != np.round(numbers)).any():
        raise TypeError(f"{name} must hold whole numbers; got {reprlib.repr(value)}")
    return numbers.astype(int)


def as_indices(index: ArrayLike, count: int, name: str = "index") -> np.ndarray:
    """One index or several, sorted and distinct. Negative ones count from the end."""
    chosen = _whole_numbers(name, index).ravel()
    if (outside := (chosen < -count) | (chosen >= count)).any():
        raise _OutOfRange(
            f"{name} must be in the range 0 to {count - 1} (or −{count} to −1, from the end); "
            f"got {chosen[outside][0]}"
        )
    return np.unique(chosen % count)


def as_coordinates(coordinates: ArrayLike) -> np.ndarray:
    chosen = np.atleast_1d(_whole_numbers("coordinates", coordinates))
    if chosen.ndim != 1 or not chosen.size or chosen.min() < 0 or len(set(chosen)) < len(chosen):
        raise ValueError(
            "coordinates must be a list of distinct indices, counted from 0; "
            f"got {reprlib.repr(coordinates)}"
        )
    return chosen


def as_labels(labels: Any, count: int) -> np.ndarray:
    """One class number for each of `count` rows."""
    if np.asarray(labels).dtype.kind in "US":
        raise TypeError(
            "labels must be whole numbers; got text. "
            "Number them with names, labels = np.unique(labels, return_inverse=True)"
        )
    numbers = np.atleast_1d(_whole_numbers("labels", np.asarray(labels) * 1))
    if numbers.shape != (count,):
        raise ValueError(f"labels must be one per row ({count} here); got shape {numbers.shape}")
    if numbers.min() < 0:
        raise ValueError(f"labels must be at least 0, as −1 means none; got {numbers.min()}")
    return numbers
