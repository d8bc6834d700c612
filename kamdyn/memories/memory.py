"""The interface that every memory shares."""

import abc
from typing import TYPE_CHECKING

import jax
import numpy as np

from kamdyn._core import checks
from kamdyn._core.arrays import Array, ArrayLike, namespace
from kamdyn._core.parametrised import Parametrised
from kamdyn.memories import distances
from kamdyn.memories.recall import Recall, recall


class Memory(Parametrised):
    """A network that maps a cue to a response, `_activate(_drive(x))`.

    A subclass offers `patterns` (m, n) and `targets` (m, p), which is None when the memory is
    auto-associative, as fields or as properties.
    """

    if TYPE_CHECKING:

        @property
        def patterns(self) -> Array: ...

        @property
        def targets(self) -> Array | None: ...

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a cue."""
        return (self.patterns.shape[1],)

    @property
    def _autoassociative(self) -> bool:
        return self.targets is None

    @abc.abstractmethod
    def _drive(self, x: Array) -> Array:
        """The summed input of the output layer for one cue."""

    def _activate(self, drive: Array) -> Array:
        return drive

    def _step(self, x: Array) -> Array:
        """One update of discrete recall."""
        return self._activate(self._drive(x))

    def _resembled(self, responses: np.ndarray) -> np.ndarray:
        """For each response, the stored pattern (or target) that it could stand for, else −1."""
        stored = self.patterns if self._autoassociative else self.targets
        return distances.resembled(np.asarray(stored), responses)

    def __call__(self, x: ArrayLike) -> Array:
        """One pass through the network, for one cue or a batch."""
        cues, batched = checks.states("x", x, self.shape)
        responses = _respond(self, cues)
        responses = namespace(responses).asarray(responses)
        return responses if batched else responses[0]

    def recall(self, cues: ArrayLike, *, max_steps: int = 200, progress: bool = True) -> Recall:
        """Iterate the network in discrete time until each cue stops changing or alternates.

        A hetero-associative memory makes one pass.
        """
        return recall(self, cues, max_steps=max_steps, progress=progress)


@jax.jit
def _respond(memory: Memory, cues: Array) -> Array:
    return jax.vmap(lambda x: memory._activate(memory._drive(x)))(cues)


def as_memory(memory: object) -> Memory:
    if not isinstance(memory, Memory):
        raise TypeError(
            f"memory must be a memory like kd.KernelMemory(patterns); got {type(memory).__name__}"
        )
    return memory
