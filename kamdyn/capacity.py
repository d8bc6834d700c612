"""How many patterns a memory holds, and how much noise it bears, in closed form.

All but the last two functions describe `kd.interpolation_memory` at beta = ∞, after Iatropoulos,
Brea and Gerstner (2022). There the capacity is the mean number of random patterns drawn until two
basins overlap. The paper's three bounds on it assume many dimensions and normally distributed
distances, and are not strict: the manual says where they fail.

Arguments are numbers or arrays that broadcast together. `dim` is the number of neurons, N.
A capacity past 10³⁰⁸ is returned as infinity.
"""

import numpy as np

from kamdyn._core import checks
from kamdyn._core.arrays import Array, ArrayLike

__all__ = [
    "bipolar_patterns",
    "gardner_margin",
    "gaussian_patterns",
    "max_flip_probability",
    "max_noise_variance",
    "separable_fraction",
    "sphere_patterns",
]


def max_noise_variance(dim: ArrayLike, radius: ArrayLike) -> Array:
    """σ² = r² / N: the white noise from which half of all cues are recalled (eq. 23)."""
    return _checked("radius", radius, above=0) ** 2 / _whole("dim", dim)


def max_flip_probability(dim: ArrayLike, radius: ArrayLike) -> Array:
    """ρ = r² / 4N: the rate of flipped bits from which half of all cues are recalled (eq. 96)."""
    return np.minimum(max_noise_variance(dim, radius) / 4, 1.0)


def gaussian_patterns(dim: ArrayLike, noise_variance: ArrayLike) -> Array:
    """The bound on the capacity for standard normal patterns, with σ² < ½ (eq. 24).

    √(2 √(πN) (1 − 2σ²)) · exp(N (1 − 2σ²)² / 8)

    >>> import kamdyn as kd
    >>> round(kd.capacity.gaussian_patterns(100, 0.25))
    96
    """
    room = _room("noise_variance", _checked("noise_variance", noise_variance, at_least=0), 0.5)
    return _bound(np.sqrt(_whole("dim", dim)) * room)


def sphere_patterns(dim: ArrayLike, radius: ArrayLike) -> Array:
    """The bound on the capacity for patterns on the unit sphere, with r² < ½ (eq. 88).

    √(√(8πN) (1 − 2r²)) · exp(N (1 − 2r²)² / 4)
    """
    room = _room("radius squared", _checked("radius", radius, at_least=0) ** 2, 0.5)
    return _bound(np.sqrt(2 * _whole("dim", dim)) * room)


def bipolar_patterns(
    dim: ArrayLike, flip_probability: ArrayLike, *, sparseness: ArrayLike = 0.5
) -> Array:
    """The bound on the capacity for ±1 patterns, with ρ < g / 4 (eq. 100).

    2 (πN / (2g(1 − g)))^¼ · √(g − 4ρ) · exp(N (g − 4ρ)² / (4g(1 − g)))

    A bit is +1 with probability f, the `sparseness`, so two patterns differ in it with
    probability g = 2f(1 − f).
    """
    share = _checked("sparseness", sparseness, above=0, at_most=1)
    differ = 2 * share * (1 - share)
    flips = _checked("flip_probability", flip_probability, at_least=0)
    room = 4 * _room("flip_probability", flips, differ / 4)
    return _bound(room * np.sqrt(_whole("dim", dim) / (2 * differ * (1 - differ))))


def separable_fraction(dim: ArrayLike, count: ArrayLike) -> Array:
    """The chance that a linear neuron with a threshold can store `count` random associations.

    This is Cover's count for inputs in general position. It is ½ at count = 2 (dim + 1).

    >>> import kamdyn as kd
    >>> float(kd.capacity.separable_fraction(2, 4))  # all but XOR and its negation
    0.875
    """
    from scipy.stats import binom

    return binom.cdf(_whole("dim", dim), _whole("count", count) - 1, 0.5)


def gardner_margin(load: ArrayLike) -> Array:
    """The largest margin κ of a linear neuron with very many ±1 inputs, after Gardner.

    `load` is the number of random associations per input, at most 2, and κ solves
    1 / load = (1 + κ²) Φ(κ) + κ Φ′(κ), where Φ is the normal distribution function.
    """
    from scipy.optimize.elementwise import find_root
    from scipy.stats import norm

    def excess(margin: Array, load: Array) -> Array:
        return (1 + margin**2) * norm.cdf(margin) + margin * norm.pdf(margin) - 1 / load

    load = _checked("load", load, above=0, at_most=2)
    return np.maximum(find_root(excess, (-1.0, 1 + load**-0.5), args=(load,)).x, 0.0)


def _bound(x: Array) -> Array:
    """2 / √erfc(x), with erfc replaced by its upper bound exp(−x²) / (x √π)."""
    with np.errstate(over="ignore"):
        return 2 * np.sqrt(np.sqrt(np.pi) * x) * np.exp(x**2 / 2)


def _room(name: str, value: Array, limit: Array) -> Array:
    value, limit = np.broadcast_arrays(value, limit)
    if (past := value >= limit).any():
        raise ValueError(
            f"{name} must be below {limit[past][0]:g}, where the basins of two typical patterns "
            f"touch; got {value[past][0]:g}"
        )
    return limit - value


def _checked(name: str, value: ArrayLike, **limits: float) -> Array:
    return checks.within(name, checks.array(name, value), **limits)


def _whole(name: str, value: ArrayLike) -> Array:
    numbers = _checked(name, value, at_least=1)
    if (broken := numbers % 1 != 0).any():
        raise ValueError(f"{name} must be a whole number; got {numbers[broken][0]:g}")
    return numbers
