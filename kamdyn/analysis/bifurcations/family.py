"""A system as a function of one of its parameters."""

import re
from typing import Any

import jax
import numpy as np

from kamdyn._core.parametrised import brief
from kamdyn.systems.system import System, as_system

_ELEMENT = re.compile(r"(.+)\[\s*(-?\d+(?:\s*,\s*-?\d+)*)\s*\]")


def autonomous_system(model: Any, purpose: str) -> System:
    """The argument, if it is a deterministic system whose field does not change in time."""
    system = as_system(model)
    if not system._autonomous:
        raise ValueError(
            f"model must not depend on time for {purpose}; this {type(model).__name__} does. "
            "Hold its input constant"
        )
    return system


class Family:
    """The systems that differ in one number: a parameter, or an element such as "radii[2]".

    An end of `span` that the model refuses is reported here, before any work.
    """

    def __init__(self, model: System, parameter: str, span: tuple[float, float]) -> None:
        if not isinstance(parameter, str):
            raise TypeError(f"parameter must be a name, such as 'gain'; got {parameter!r}")
        element = _ELEMENT.fullmatch(parameter)
        self.model, self.label = model, parameter
        self._name = element[1] if element else parameter
        self._index = tuple(map(int, element[2].split(","))) if element else ()
        present = model._parameter(self._name)
        if np.asarray(present).dtype.kind not in "fiu" or isinstance(present, int | tuple):
            raise ValueError(
                f"parameter must name a number that can vary continuously; {self._name} is "
                f"{brief(present)}"
            )
        self._array = np.array(present, dtype=float)
        self._check_index()
        self._template = self._find_template(*span)

    def _check_index(self) -> None:
        shape = self._array.shape
        if len(self._index) == len(shape) and all(
            -size <= index < size for index, size in zip(self._index, shape, strict=True)
        ):
            return
        example = self._name + (str([0] * len(shape)) if shape else "")
        raise ValueError(
            f"parameter must name one number, such as {example!r}: {self._name} has shape "
            f"{shape}; got {self.label!r}"
        )

    def _find_template(self, first: float, last: float) -> tuple[Any, list, list] | None:
        """The model's structure, its arrays and where the value is in them, if it is only stored.

        Writing the value in is far quicker than building the model, but anything derived from it,
        such as a factorization, needs the constructor.
        """
        values = (first, last, first + 0.618034 * (last - first))
        leaves, structures = zip(*(jax.tree.flatten(self.at(v)) for v in values), strict=True)
        if structures.count(structures[0]) < len(values):
            return None
        places = []
        for versions in zip(*leaves, strict=True):
            if len({np.shape(version) for version in versions}) > 1:
                return None
            place = np.all([np.equal(*pair) for pair in zip(versions, values, strict=True)], axis=0)
            if not all((place | (version == versions[0])).all() for version in versions):
                return None
            places.append(place if place.any() else None)
        return structures[0], leaves[0], places

    def at(self, value: float) -> System:
        """The system with the parameter at this value."""
        changed = self._array.copy()
        changed[self._index] = value
        return self.model.replace(**{self._name: changed})

    def for_field(self, value: float) -> System:
        """Like `at`, but quick, for evaluating the field at a value within the span."""
        if self._template is None:
            return self.at(value)
        structure, leaves, places = self._template
        return structure.unflatten(
            leaf if place is None else np.where(place, value, leaf)
            for leaf, place in zip(leaves, places, strict=True)
        )
