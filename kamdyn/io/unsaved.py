"""What a saved result keeps of a model that held a user's function."""

from typing import Any

import equinox as eqx
import numpy as np

from kamdyn._core.arrays import Array
from kamdyn.systems.noisy import Noisy
from kamdyn.systems.system import System


class UnsavedModel(System):
    """The `description` and `parameters` of a model, with the geometry that pictures need.

    It cannot be evaluated. Each of its parameters is also an attribute.
    """

    description: str = eqx.field(static=True)
    parameters: dict[str, Any]
    shape: tuple[int, ...] = eqx.field(static=True)
    _geometry: dict[str, Any]

    def __init__(
        self,
        description: str,
        parameters: dict[str, Any],
        shape: tuple[int, ...],
        _geometry: dict[str, Any],
    ) -> None:
        self.description, self.parameters = description, parameters
        self.shape, self._geometry = shape, _geometry

    def __repr__(self) -> str:
        return f"UnsavedModel({self.description})"

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["parameters"][name]
        except KeyError:
            raise AttributeError(f"a model that was not saved has no {name!r}") from None

    def _field(self, t: Array, x: Array) -> Array:
        raise TypeError(
            f"{self.description} cannot be run, because its functions were not saved. Build the "
            "model again; its numbers are in .parameters"
        )

    @property
    def _periods(self) -> np.ndarray:
        return self._geometry.get("periods", np.zeros(self._size))

    @property
    def _stored(self) -> np.ndarray | None:
        return self._geometry.get("stored")

    @property
    def _bounds(self) -> np.ndarray | None:
        return self._geometry.get("bounds")


def stand_in(model: Any) -> UnsavedModel:
    """The description of a system, a noisy system or a memory."""
    system = model.model if isinstance(model, Noisy) else model
    if isinstance(system, System):
        geometry = {"periods": system._periods, "stored": system._stored, "bounds": system._bounds}
    else:
        geometry = {"stored": model.patterns}
    return UnsavedModel(repr(model), model._arguments(), tuple(model.shape), geometry)
