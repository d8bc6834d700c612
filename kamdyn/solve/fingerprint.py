"""A digest of a job that is the same in every process, and differs if the job does."""

import dataclasses
import functools
import hashlib
import re
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import numpy as np

from kamdyn._core.parametrised import Parametrised
from kamdyn._core.traced import Traced

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_LIBRARIES = {"kamdyn", "diffrax", "equinox", "jax", "lineax", "optimistix", "numpy", "scipy"}


def fingerprint(value: Any) -> str:
    digest = hashlib.sha256()
    for token in _tokens(value, ()):
        data = token.encode() if isinstance(token, str) else token
        digest.update(f"{len(data)}:".encode())
        digest.update(data)
    return digest.hexdigest()


def _tokens(value: Any, within: tuple[int, ...]) -> Iterator[str | bytes]:
    if id(value) in within:  # a function that calls itself
        yield f"ancestor {within.index(id(value))}"
    elif eqx.is_array(value) and value.dtype != object:
        array = np.asarray(value)
        yield from (f"{array.dtype.str}{array.shape}", array.tobytes())
    elif (parts := _parts(value)) is None:
        yield _name(value)
    else:
        yield f"{type(value).__name__} of {len(parts)}"
        for part in parts:
            yield from _tokens(part, (*within, id(value)))


def _parts(value: Any) -> list[Any] | None:
    """What a value is made of, or None if it goes by its name."""
    if isinstance(value, Parametrised):
        # Not its derived arrays, whose rounding differs between machines.
        return [value._arguments()]
    if isinstance(value, Traced):
        return [value.program.fingerprint, value.constants]
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: repr(item[0]))
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, type | types.ModuleType):
        return None
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if hasattr(value, "__array__"):  # a data frame, whose repr leaves rows out
        return [np.asarray(value).tolist(), list(getattr(value, "columns", ()))]
    return _function_parts(value)


def _function_parts(value: Any) -> list[Any] | None:
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if _is_library_function(value):
        return None
    if isinstance(value, types.FunctionType):
        outside = {k: v for k, v in value.__globals__.items() if k in _names(value.__code__)}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, outside]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    return [vars(value)] if hasattr(value, "__dict__") and _ADDRESS.search(repr(value)) else None


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*inner)


def _is_library_function(value: Any) -> bool:
    package = (getattr(value, "__module__", None) or "").partition(".")[0]
    named = "<" not in getattr(value, "__qualname__", "<")
    return named and (package in _LIBRARIES or package in sys.stdlib_module_names)


def _name(value: Any) -> str:
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, type) or _is_library_function(value):
        return f"{value.__module__}.{value.__qualname__}"
    if not isinstance(value, str | bytes) and _ADDRESS.search(repr(value)):
        raise TypeError(
            f"checkpoint cannot tell whether {value!r} is the same in another run. Keep it out "
            "of the job, or run without a checkpoint"
        )
    return repr(value)
