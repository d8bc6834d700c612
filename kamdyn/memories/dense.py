"""The dense associative memory, or modern Hopfield network."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from kamdyn._core import checks
from kamdyn._core.arrays import Array, ArrayLike
from kamdyn.memories.bipolar import BipolarMemory, check_bipolar, check_update, weighted_vote


class DenseMemory(BipolarMemory):
    """sᵢ ← sign Σ_μ ξᵢ^μ k(Σ_{j≠i} ξⱼ^μ sⱼ), eq. 19 of Iatropoulos, Brea and Gerstner (2022).

    Give `degree` for k(u) = u^degree or `beta` for k(u) = exp(beta · u); with neither, the degree
    is 2. k is the derivative of the energy's interaction function, so `degree=1` is the classical
    Hopfield network. The sum is formed in logarithms and cannot overflow. An `input` of `ReKAM`
    is added to the sum divided by k(n), which is about ±1 on a stored pattern.

    Args:
        patterns: One bipolar pattern per row.
        self_connections: Whether the inner sum includes j = i. That is much faster, because
            all neurons then share one overlap per pattern.
        update: "synchronous" or "asynchronous" (each neuron in turn).

    >>> import kamdyn as kd
    >>> memory = kd.DenseMemory([[1, 1, 1, 1, 1, 1], [1, -1, 1, -1, 1, -1]], beta=500.0)
    >>> memory([-1, -1, 1, -1, 1, -1])
    array([ 1., -1.,  1., -1.,  1., -1.])
    """

    patterns: Array
    degree: Array | None
    beta: Array | None
    self_connections: bool = eqx.field(static=True)

    def __init__(
        self,
        patterns: ArrayLike,
        *,
        degree: int | None = None,
        beta: ArrayLike | None = None,
        self_connections: bool = False,
        update: str = "synchronous",
    ) -> None:
        self.patterns = check_bipolar("patterns", patterns)
        if degree is not None and beta is not None:
            raise ValueError(
                "give degree (a polynomial memory) or beta (an exponential one); got both"
            )
        if beta is None:
            self.degree = np.asarray(checks.integer("degree", 2 if degree is None else degree))
            self.beta = None
        else:
            self.degree, self.beta = None, checks.scalar("beta", beta, above=0)
        self.self_connections = bool(self_connections)
        self.update = check_update(update)

    @property
    def targets(self) -> None:
        return None

    def _drive_of(self, x: Array, neurons: Any) -> Array:
        votes, size = self.patterns[:, neurons], len(x)
        overlaps = self.patterns @ x
        if not self.self_connections:
            overlaps = overlaps[:, None] - votes * x[neurons]
        if self.degree is None:
            return weighted_vote(votes, self.beta * (overlaps - size))
        # Relative to the largest overlap, the logarithms that matter are small and so accurate.
        magnitudes = jnp.maximum(jnp.abs(overlaps), 1e-30)
        largest = magnitudes.max(axis=0)
        signs = jnp.where(self.degree % 2 == 1, jnp.sign(overlaps), overlaps != 0)
        return weighted_vote(
            votes,
            self.degree * jnp.log(magnitudes / largest),
            signs,
            shift=self.degree * jnp.log(largest / size),
        )
