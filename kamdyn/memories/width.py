"""The default kernel: a Gaussian whose width suits the patterns."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from kamdyn._core.arrays import Array, is_traced
from kamdyn._core.errors import warn
from kamdyn.memories.distances import Points, closest_pair, spacing
from kamdyn.memories.gram import POOR, Gram, condition, inverted
from kamdyn.memories.kernels import Gaussian

# alpha times the median squared distance between nearest neighbours.
SHARPNESS = 0.3
# In the two-layer form, what the other patterns may add up to at a typical pattern.
_CROSSTALK = 0.02
_NEARLY_EQUAL = 1e-6


def typical_spacing(patterns: np.ndarray) -> float:
    """The median distance between nearest neighbours, among the distinct patterns."""
    gaps = spacing(patterns)
    if not gaps.all():
        gaps = spacing(np.unique(patterns, axis=0))
    return float(np.median(gaps))


def default_kernel(patterns: Array, inverse: str) -> tuple[Gaussian, Gram | None]:
    """The kernel, and S with its inverse if choosing the width has produced them."""
    if not is_traced(patterns):
        alpha, gram = _choose(patterns, inverse)
        return Gaussian(alpha), gram
    # The width is a multiple of the spacing. That multiple is piecewise constant, so it is found
    # on the host, and the derivative passes through the spacing alone.
    fixed = jax.lax.stop_gradient(patterns)
    scalar = jax.ShapeDtypeStruct((), patterns.dtype)
    alpha = jax.pure_callback(
        functools.partial(_host_alpha, inverse), scalar, fixed, vmap_method="sequential"
    )
    if len(patterns) == 1:
        return Gaussian(alpha), None
    squared = Points(fixed).squared_distances(fixed) + np.diag(np.full(len(patterns), np.inf))
    typical = jnp.median(jnp.linalg.norm(patterns - patterns[squared.argmin(axis=1)], axis=1))
    return Gaussian(alpha * (jax.lax.stop_gradient(typical) / typical) ** 2), None


def _host_alpha(inverse: str, patterns: Array) -> np.ndarray:
    return np.asarray(_choose(np.asarray(patterns, dtype=float), inverse)[0], patterns.dtype)


def _choose(patterns: np.ndarray, inverse: str) -> tuple[float, Gram | None]:
    typical = typical_spacing(patterns)
    alpha = SHARPNESS / typical**2
    if inverse == "pseudo":
        return alpha, None
    if inverse == "diagonal":
        return _without_crosstalk(patterns, alpha), None
    squared = Points(patterns).squared_distances(patterns).T
    narrowing = 1.0
    while True:
        gram = inverted(np.exp(-alpha * narrowing * squared))
        number = condition(gram)
        # Narrowing shrinks the basins, so the further it has gone, the more conditioning gives.
        if number <= min(1e5 * narrowing**2, POOR / 10):
            break
        if narrowing == 16:
            _refuse_nearly_equal(patterns, typical)
        if narrowing > _NEARLY_EQUAL**-2:
            break
        narrowing *= 2 if narrowing < 16 else 4
    if narrowing > 64:
        first, second, gap = closest_pair(patterns)
        warn(
            f"the patterns in rows {first} and {second} are nearly equal ({gap:.2g} apart, where "
            f"{typical:.2g} is typical). The default kernel was made {narrowing**0.5:.0f} times "
            "narrower to tell them apart, so all basins are small. Remove one, or pass a kernel"
        )
    return alpha * narrowing, gram


def _refuse_nearly_equal(patterns: np.ndarray, typical: float) -> None:
    first, second, gap = closest_pair(patterns)
    if gap < _NEARLY_EQUAL * typical:
        raise ValueError(
            f"patterns must be distinct; rows {first} and {second} are nearly equal ({gap:.2g} "
            f"apart, where {typical:.2g} is typical), which makes S ill-conditioned. Remove one"
        )


def _without_crosstalk(patterns: np.ndarray, alpha: float) -> float:
    rows = np.unique(np.linspace(0, len(patterns) - 1, 256).astype(int))
    squared = Points(patterns).squared_distances(patterns[rows])
    squared[np.arange(len(rows)), rows] = np.inf
    for _ in range(64):
        if np.median(np.exp(-alpha * squared).sum(axis=1)) <= _CROSSTALK:
            break
        alpha *= 2**0.25
    return alpha
