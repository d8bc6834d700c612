"""Kernels: measures of likeness K(u, v) between two patterns."""

import abc
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from kamdyn._core import checks
from kamdyn._core.arrays import Array, ArrayLike, namespace
from kamdyn._core.parametrised import Parametrised
from kamdyn._core.traced import Traced
from kamdyn.memories.distances import Points


class Kernel(Parametrised):
    """K(u, v), evaluated against many patterns at once, in NumPy or in JAX."""

    def __call__(self, u: ArrayLike, v: ArrayLike) -> Array:
        """K(u, v) for two vectors, or the matrix of all pairs for two stacks of rows."""
        u, v = checks.array("u", u), checks.array("v", v)
        if u.ndim not in (1, 2) or v.ndim not in (1, 2) or u.shape[-1] != v.shape[-1]:
            raise ValueError(
                f"u and v must be vectors, or rows of vectors, of one length; got shapes "
                f"{u.shape} and {v.shape}"
            )
        values = self._evaluate(self._bind(u.reshape(-1, u.shape[-1])), v).T
        return values if u.ndim == 2 else values[0]

    def _bind(self, patterns: Array) -> Any:
        """Whatever can be worked out from the patterns alone."""
        return patterns

    @abc.abstractmethod
    def _evaluate(self, bound: Any, x: Array) -> Array:
        """K(pattern, x) for states (..., n), as (..., m)."""


class Radial(Kernel):
    """A kernel that depends on the distance between its arguments."""

    def _bind(self, patterns: Array) -> Points:
        return Points(patterns)

    def _evaluate(self, bound: Points, x: Array) -> Array:
        return self._profile(self._squared_distances(bound, x))

    def _squared_distances(self, bound: Points, x: Array) -> Array:
        return bound.squared_distances(x)

    @abc.abstractmethod
    def _profile(self, squared: Array) -> Array:
        """K as a function of the squared distance."""


class Gaussian(Radial):
    """K = exp(−alpha Σ weightsᵢ (uᵢ − vᵢ)²), with all weights 1 by default."""

    alpha: Array
    weights: Array | None

    def __init__(self, alpha: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.alpha = checks.scalar("alpha", alpha, above=0)
        if weights is not None:
            weights = checks.within("weights", checks.array("weights", weights), at_least=0)
        self.weights = weights

    def _weighted(self, x: Array) -> Array:
        if self.weights is None:
            return x
        if self.weights.shape != x.shape[-1:]:
            raise ValueError(
                f"weights must be one per coordinate ({x.shape[-1]} here); "
                f"got shape {self.weights.shape}"
            )
        return x * self.weights**0.5

    def _bind(self, patterns: Array) -> Points:
        return Points(self._weighted(patterns))

    def _squared_distances(self, bound: Points, x: Array) -> Array:
        return bound.squared_distances(self._weighted(x))

    def _profile(self, squared: Array) -> Array:
        return namespace(self.alpha, squared).exp(-self.alpha * squared)


class PowerRBF(Radial):
    """K = (1 + alpha ‖u − v‖²)^−beta."""

    alpha: Array
    beta: Array

    def __init__(self, alpha: ArrayLike, beta: ArrayLike = 1.0) -> None:
        self.alpha = checks.scalar("alpha", alpha, above=0)
        self.beta = checks.scalar("beta", beta, above=0)

    def _profile(self, squared: Array) -> Array:
        return (1 + self.alpha * squared) ** -self.beta


class ExpPower(Radial):
    """K = exp(−(‖u − v‖ / radius)^beta). With `beta=inf` it is a step at the radius.

    For beta > 2 it is not positive definite.
    """

    radius: Array
    beta: Array

    def __init__(self, radius: ArrayLike, beta: ArrayLike) -> None:
        self.radius = checks.scalar("radius", radius, above=0)
        self.beta = checks.scalar("beta", beta, above=0, allow_inf=True)

    def _squared_distances(self, bound: Points, x: Array) -> Array:
        return bound.squared_distances(x, exact=True)

    def _profile(self, squared: Array) -> Array:
        xp = namespace(self, squared)
        ratio = squared / self.radius**2
        # The guards keep values and derivatives finite at distance 0 and for beta = inf.
        logarithm = xp.log(xp.where(ratio > 0, ratio, 1.0))
        power = xp.exp(xp.minimum(xp.minimum(self.beta, 1e30) / 2 * logarithm, 7.0))
        return xp.where(ratio > 0, xp.exp(-power), 1.0)


class DotProduct(Kernel):
    """A kernel that depends on the inner product of its arguments."""

    def _evaluate(self, bound: Array, x: Array) -> Array:
        return self._profile(namespace(bound, x).inner(x, bound))

    @abc.abstractmethod
    def _profile(self, product: Array) -> Array:
        """K as a function of the inner product."""


class Linear(DotProduct):
    """K = ⟨u, v⟩."""

    def _profile(self, product: Array) -> Array:
        return product


class Polynomial(DotProduct):
    """K = (offset + alpha ⟨u, v⟩)^degree. `offset=0` makes it homogeneous."""

    degree: Array
    alpha: Array
    offset: Array

    def __init__(self, degree: int, alpha: ArrayLike = 1.0, *, offset: ArrayLike = 1.0) -> None:
        self.degree = np.asarray(checks.integer("degree", degree))
        self.alpha = checks.scalar("alpha", alpha, above=0)
        self.offset = checks.scalar("offset", offset, at_least=0)

    def _profile(self, product: Array) -> Array:
        return (self.offset + self.alpha * product) ** self.degree


class UserKernel(Kernel):
    """Any function of two vectors of length `dim`, written with `jax.numpy`."""

    function: Traced

    def __init__(self, function: Callable[[Array, Array], Array], dim: int) -> None:
        self.function = Traced("kernel(u, v)", function, np.zeros(dim), np.zeros(dim))
        if self.function.shape:
            raise ValueError(f"kernel(u, v) must return one number; got {self.function.shape}")

    @property
    def dim(self) -> int:
        return int(self.function.program.signature[0].shape[0])

    def _evaluate(self, bound: Array, x: Array) -> Array:
        def row(state: Array) -> Array:
            return jax.vmap(self.function, in_axes=(0, None))(bound, state)

        values = row(x) if x.ndim == 1 else jax.lax.map(row, jnp.asarray(x))
        return namespace(values).asarray(values, dtype=float)


def as_kernel(kernel: Any, dim: int) -> Kernel:
    if isinstance(kernel, Kernel):
        return kernel
    if isinstance(kernel, type) or not callable(kernel):
        raise TypeError(
            "kernel must be a kernel such as kd.kernels.Gaussian(1.0), or a function of two "
            f"vectors; got {kernel!r}"
        )
    return UserKernel(kernel, dim)
