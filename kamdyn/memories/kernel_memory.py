"""The kernel associative memory of Nowicki and Siegelmann (2010)."""

from typing import Any

import numpy as np

from kamdyn._core import checks
from kamdyn._core.arrays import Array, ArrayLike, namespace
from kamdyn.activations import Activation, Identity, Smoothstep, _as_activation
from kamdyn.memories.distances import spacing
from kamdyn.memories.kernels import Gaussian, Kernel, as_kernel
from kamdyn.memories.memory import Memory

_SMOOTHSTEP, _IDENTITY = Smoothstep(), Identity()


class KernelMemory(Memory):
    """y(x) = origin + (Y − origin)ᵀ hidden(S⁻¹ z), with Sᵢⱼ = K(xᵢ, xⱼ) and zᵢ = K(xᵢ, x).

    The response is `activation(y)`. The papers have origin = 0.
    """

    patterns: Array
    targets: Array | None
    kernel: Kernel
    hidden: Activation
    activation: Activation
    origin: Array
    _bound: Any
    _inverse: Array
    _readout: Array

    def __init__(
        self,
        patterns: ArrayLike,
        targets: ArrayLike | None = None,
        *,
        kernel: Any = None,
        hidden: Any = _SMOOTHSTEP,
        activation: Any = _IDENTITY,
        origin: ArrayLike | None = None,
    ) -> None:
        self.patterns = checks.patterns("patterns", patterns)
        checks.distinct("patterns", self.patterns)
        self.targets = None if targets is None else checks.patterns("targets", targets)
        self.hidden = _as_activation("hidden", hidden)
        self.activation = _as_activation("activation", activation)
        outputs = self.patterns if self.targets is None else self.targets
        if origin is None:
            centred = kernel is None and targets is None and isinstance(activation, Identity)
            origin = outputs.mean(axis=0) if centred else np.zeros(outputs.shape[1])
        self.origin = checks.fitting("origin", origin, outputs.shape[1:])
        if kernel is None:
            kernel = Gaussian(0.3 / np.median(spacing(self.patterns)) ** 2)
        self.kernel = as_kernel(kernel, self.patterns.shape[1])
        self._bound = self.kernel._bind(self.patterns)
        gram = self.kernel._evaluate(self._bound, self.patterns).T
        self._inverse = namespace(gram).linalg.inv(gram)
        self._readout = outputs - self.origin
        if isinstance(self.hidden, Identity):
            self._readout = self._inverse.T @ self._readout

    def _drive(self, x: Array) -> Array:
        z = self.kernel._evaluate(self._bound, x)
        if not isinstance(self.hidden, Identity):
            z = self.hidden(self._inverse @ z)
        return self.origin + z @ self._readout

    def _activate(self, drive: Array) -> Array:
        return self.activation(drive)
