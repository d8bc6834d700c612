"""One small instance of everything that can be saved."""

import dataclasses

import equinox as eqx
import numpy as np


def assert_same(found, expected):
    """Equal in type, structure and every bit, with the values derived from the arguments too."""
    if eqx.is_array(expected):
        np.testing.assert_array_equal(found, expected, strict=True)
        return
    assert type(found) is type(expected)
    if dataclasses.is_dataclass(expected):
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, dict):
        assert_same(list(found.items()), list(expected.items()))
    elif isinstance(expected, tuple | list):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        assert repr(found) == repr(expected)
