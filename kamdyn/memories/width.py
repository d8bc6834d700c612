"""The default kernel: a Gaussian whose width suits the patterns."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from kamdyn._core.arrays import Array, is_traced
from kamdyn._core.errors import warn
from kamdyn.activations import Activation, Smoothstep
from kamdyn.memories.competition import Competition
from kamdyn.memories.distances import Points, closest_pair, spacing
from kamdyn.memories.gram import POOR, Gram, condition, inverted
from kamdyn.memories.kernels import Gaussian

# alpha times the median squared distance between nearest neighbours.
SHARPNESS = 0.2
# Competing neurons do not need a strong response, and a narrow kernel gives Voronoi-like basins.
_COMPETITIVE_SHARPNESS = 2.0
# In the two-layer form, what the other patterns may add up to at a typical pattern.
_CROSSTALK = 0.02
_NEARLY_EQUAL = 1e-6
# In few dimensions patterns surround each other, and a wide kernel makes spurious attractors
# between them. Small memories try several widths; large ones take the one that most often wins.
_FEW_DIMENSIONS, _FEW_PATTERNS = 8, 100
_TRIALS, _USUAL_WINNER = 2 ** (np.arange(1, 9) / 2), 4.5
_GOOD, _EXCELLENT = 0.92, 0.98


def typical_spacing(patterns: np.ndarray) -> float:
    """The median distance between nearest neighbours, among the distinct patterns."""
    gaps = spacing(patterns)
    if not gaps.all():
        gaps = spacing(np.unique(patterns, axis=0))
    return float(np.median(gaps))


class _Choice(NamedTuple):
    """A width, the centre as a weighted mean of the patterns, and S if it has been inverted."""

    alpha: Array
    blend: Array
    gram: Gram | None = None


def default_kernel(
    patterns: Array, inverse: str, hidden: Activation, *, centred: bool
) -> tuple[Gaussian, Array, Gram | None]:
    """The kernel, the patterns' centre, and S with its inverse if choosing has produced them.

    `centred` says that the response is y itself, taken about that centre.
    """
    choose = functools.partial(_choose, inverse=inverse, hidden=type(hidden), centred=centred)
    alpha, blend, gram = (
        _choose_traced(patterns, choose) if is_traced(patterns) else choose(patterns)
    )
    mean = patterns.mean(axis=0)
    return Gaussian(alpha), mean + blend @ (patterns - mean), gram


def _choose_traced(patterns: Array, choose: Callable[[np.ndarray], _Choice]) -> _Choice:
    """The width is a piecewise constant multiple of the spacing, which carries the derivative."""

    def on_host(values: Array) -> list[np.ndarray]:
        return [np.asarray(part, values.dtype) for part in choose(np.asarray(values, float))[:2]]

    fixed, count = jax.lax.stop_gradient(patterns), len(patterns)
    shapes = [jax.ShapeDtypeStruct(shape, patterns.dtype) for shape in ((), (count,))]
    alpha, blend = jax.pure_callback(on_host, shapes, fixed, vmap_method="sequential")
    if count == 1:
        return _Choice(alpha, blend)
    squared = Points(fixed).squared_distances(fixed) + np.diag(np.full(count, np.inf))
    typical = jnp.median(jnp.linalg.norm(patterns - patterns[squared.argmin(axis=1)], axis=1))
    return _Choice(alpha * (jax.lax.stop_gradient(typical) / typical) ** 2, blend)


def _choose(patterns: np.ndarray, *, inverse: str, hidden: type, centred: bool) -> _Choice:
    count, dim = patterns.shape
    typical, even = typical_spacing(patterns), np.full(count, 1 / count)
    alpha = (_COMPETITIVE_SHARPNESS if hidden is Competition else SHARPNESS) / typical**2
    if inverse != "exact":
        return _Choice(alpha if inverse == "pseudo" else _without_crosstalk(patterns, alpha), even)
    crowded = centred and hidden is Smoothstep and dim <= _FEW_DIMENSIONS
    if crowded and count > _FEW_PATTERNS:
        alpha *= _USUAL_WINNER
    alpha, gram = _conditioned(patterns, alpha, typical)
    if crowded and count <= _FEW_PATTERNS:
        return _best_on_trial(patterns - patterns.mean(axis=0), alpha)
    return _Choice(alpha, even, gram)


def _conditioned(patterns: np.ndarray, alpha: float, typical: float) -> tuple[float, Gram]:
    """alpha, raised until S is well conditioned."""
    squared = Points(patterns).squared_distances(patterns).T
    narrowing = 1.0
    while True:
        gram = inverted(np.exp(-alpha * narrowing * squared))
        number = condition(gram)
        # Narrowing shrinks the basins, so the further it has gone, the more conditioning gives.
        if number <= min(1e7 * narrowing**2, POOR / 10):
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


def _best_on_trial(patterns: np.ndarray, alpha: float) -> _Choice:
    """The widest trial width at which nearly all starts recall, or else the best.

    Far starts flow to the centre. If the mean lies in a hole, it traps them at every width, and
    the centre is moved half way to the nearest pattern, provided that this cures it.
    """
    even = np.full(len(patterns), 1 / len(patterns))
    lengths = np.linalg.norm(patterns, axis=1)
    aside = even / 2
    aside[np.argmax(lengths <= 1.001 * lengths.min())] += 0.5  # the first, if several tie
    best, top = _Choice(alpha, even), -1.0
    for blend, needed in ((even, 0.0), (aside, _GOOD)):
        for trial in alpha * _TRIALS:
            score = _share_recalled(patterns - blend @ patterns, trial)
            if score > max(top, needed):
                best, top = _Choice(trial, blend), score
            if top >= _EXCELLENT:
                return best
        if top >= _GOOD:
            break
    return best


def _share_recalled(patterns: np.ndarray, alpha: float) -> float:
    """Of starts in the bounding box, with origin 0: mostly in ReKAM, partly in discrete time."""
    points, reach = Points(patterns), (0.1 * spacing(patterns)) ** 2
    inverse = np.linalg.inv(np.exp(-alpha * points.squared_distances(patterns)))
    corners = patterns.min(axis=0), patterns.max(axis=0)
    starts = np.random.default_rng(0).uniform(*corners, size=(256, patterns.shape[1]))

    def by_euler(dt: float, steps: int) -> float:
        x = starts
        for _ in range(steps):
            share = np.clip(np.exp(-alpha * points.squared_distances(x)) @ inverse, 0.0, 1.0)
            x = x + dt * (share * share * (3 - 2 * share) @ patterns - x)
        return float(np.mean((points.squared_distances(x) < reach).any(axis=1)))

    return 0.8 * by_euler(0.2, 50) + 0.2 * by_euler(1.0, 15)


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
