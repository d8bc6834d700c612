"""A memory as the projector onto the span of its patterns in feature space: distance, geodesics."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from kamdyn._core.arrays import Array
from kamdyn._core.errors import SolverError
from kamdyn._core.precision import rounding
from kamdyn.memories.kernels import Kernel

if TYPE_CHECKING:
    from kamdyn.memories.kernel_memory import KernelMemory

# The accuracy of a geodesic update, as a share of the distance that the full step would cover.
_TOLERANCE = 1e-6
_PENALTY = 100.0
# In units of that distance: ρ²(X, X₁), its gradient, ρ(X₀, X) − step, and its gradient.
_Measured = tuple[float, np.ndarray, float, np.ndarray]


def require_projector(memory: "KernelMemory", purpose: str) -> None:
    if np.isnan(memory.patterns).any():
        raise ValueError(f"{purpose} needs patterns with no unknown coordinates")
    if (memory.radii != 1).any():
        raise ValueError(f"{purpose} needs all radii to be 1, so that S is symmetric")


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(
            "distances between memories need a positive definite S; this kernel's is indefinite "
            "or singular on these patterns"
        ) from None


def _inverse_factor(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.inv(_cholesky(matrix))


def distance(memory: "KernelMemory", other: "KernelMemory") -> float:
    if not hasattr(other, "_likeness"):
        raise TypeError(f"other must be a KernelMemory; got {type(other).__name__}")
    if memory.shape != other.shape or not eqx.tree_equal(memory.kernel, other.kernel):
        raise ValueError(
            f"other must have the same kernel and pattern length; got {memory.kernel!r} on "
            f"{memory.shape[0]} coordinates and {other.kernel!r} on {other.shape[0]}. Give both "
            "one kernel, as in other.replace(kernel=memory.kernel)"
        )
    for each in (memory, other):
        require_projector(each, "distance")
    x, y = np.asarray(memory.patterns), np.asarray(other.patterns)
    return _distance(memory.kernel, x, y)


def _distance(kernel: Kernel, x: np.ndarray, y: np.ndarray) -> float:
    """ρ² = mₓ − mᵧ + 2 tr(Pᵧ (1 − Pₓ)), to which patterns in both memories add exactly 0."""
    from scipy.linalg import solve_triangular

    stored = {row.tobytes() for row in x + 0.0}
    shared = np.array([row.tobytes() in stored for row in y + 0.0])
    y, new = np.vstack([y[shared], y[~shared]]), slice(int(shared.sum()), None)
    factor_x, matrix_y = _cholesky(kernel(x, x)), kernel(y, y)
    # With the new patterns last, this block of the factor gives their block of T⁻¹.
    corner = np.linalg.inv(_cholesky(matrix_y)[new, new])
    if shared.all():
        return float(np.sqrt(len(x) - len(y)))
    projected = solve_triangular(factor_x, kernel(x, y[new]), lower=True)
    residual = matrix_y[new, new] - projected.T @ projected
    return float(np.sqrt(max(len(x) - len(y) + 2 * np.sum(corner @ residual * corner), 0.0)))


@jax.jit
def _squared_distances(
    kernel: Kernel, ends: Array, selectors: Array, x: Array
) -> tuple[Array, Array]:
    """ρ² from patterns x to the two ends of the geodesic, and both gradients.

    `ends` holds the patterns of both. `selectors` holds each end's T⁻¹, zero in the other's row.
    """

    def matrices(x: Array) -> tuple[Array, Array]:
        bound = kernel._bind(x)
        return kernel._evaluate(bound, x).T, kernel._evaluate(bound, ends).T

    (own, cross), pull_back = jax.vjp(matrices, x)
    solved = jax.scipy.linalg.cho_solve(jax.scipy.linalg.cho_factor(own), cross)
    values, gradients = [], []
    for selector in selectors:
        weighted = solved @ selector
        values.append(2 * (len(x) - jnp.sum(weighted * cross)))
        gradients.append(pull_back((2 * weighted @ solved.T, -4 * weighted))[0])
    return jnp.stack(values), jnp.stack(gradients)


def geodesic_point(
    kernel: Kernel, patterns: np.ndarray, index: int, stimulus: np.ndarray, step: float
) -> np.ndarray:
    """The patterns X that minimise ρ(X, X₁) subject to ρ(X₀, X) = step · ρ(X₀, X₁).

    X₀ is the memory and X₁ has the stimulus in place of one pattern (Nowicki, Verga and Siegelmann
    2013, eq. 17). The search is local, and starts from the linear update.
    """
    count = len(patterns)
    ends = np.vstack([patterns, stimulus])
    joint = kernel(ends, ends)
    selectors = _selectors(joint, index)
    outside = joint[count, count] - joint[count] @ selectors[0] @ joint[count]
    length = np.sqrt(max(2 * outside * selectors[1, count, count], 0.0))
    straight = np.array(patterns)
    straight[index] += step * (stimulus - patterns[index])
    # For a Gaussian, the metric of ρ is roughly S⁻¹ ∘ S.
    metric = (selectors[0] * joint)[:count, :count]
    # ρ² is a difference of such terms. A step lost in their rounding is straight anyway.
    noise = 8 * rounding() * np.abs(metric).sum()
    if min(step, 1 - step) * length < 30 * noise**0.5:
        return straight
    unit = np.linalg.norm(stimulus - patterns[index]) * metric[index, index] ** 0.5
    whitening = unit * _inverse_factor(metric)
    arguments = jax.device_put((kernel, ends, selectors))

    def point(offset: np.ndarray) -> np.ndarray:
        return straight + whitening.T @ offset.reshape(straight.shape)

    def measure(offset: np.ndarray) -> _Measured:
        squared, gradients = map(np.asarray, _squared_distances(*arguments, point(offset)))
        away, toward = (whitening / length**2 @ gradients).reshape(2, -1)
        travelled = np.sqrt(np.maximum(squared[0], noise)) / length
        return squared[1] / length**2, toward, travelled - step, away / (2 * travelled)

    tolerance = _TOLERANCE + noise / (step * length**2)
    for search in (_by_spectral_steps, _by_multipliers):
        if (offset := search(measure, np.zeros(straight.size), step, tolerance)) is not None:
            return point(offset)
    raise SolverError(
        f"the geodesic from pattern {index} to the stimulus was not found, because the patterns "
        'overlap too much in feature space. Use a narrower kernel, or method="linear"'
    )


def _selectors(joint: np.ndarray, index: int) -> np.ndarray:
    """Both ends' T⁻¹, from the kernel matrix of the patterns and, last, the stimulus."""
    selectors = np.zeros((2, *joint.shape))
    for selector, absent in zip(selectors, (-1, index), strict=True):
        rows = np.ix_(*[np.delete(np.arange(len(joint)), absent)] * 2)
        factor = _inverse_factor(joint[rows])
        selector[rows] = factor.T @ factor
    return selectors


def _by_spectral_steps(
    measure: Callable[[np.ndarray], _Measured], start: np.ndarray, step: float, tolerance: float
) -> np.ndarray | None:
    """Solve the Lagrange conditions directly: quick where the metric is near its estimate."""
    from scipy.optimize import root

    def conditions(offset: np.ndarray) -> np.ndarray:
        _, gradient, excess, normal = measure(offset)
        across = (excess - step / 2 * gradient @ normal) / (normal @ normal)
        return step / 2 * gradient + across * normal

    options = {"fatol": tolerance, "ftol": 0.0, "maxfev": 60}
    with np.errstate(all="ignore"):
        found = root(conditions, start, method="df-sane", options=options)
    return found.x if found.success else None


def _by_multipliers(
    measure: Callable[[np.ndarray], _Measured], start: np.ndarray, step: float, tolerance: float
) -> np.ndarray | None:
    """The augmented Lagrangian method: slower, but it copes with crowded patterns."""
    from scipy.optimize import minimize

    def lagrangian(offset: np.ndarray, multiplier: float) -> tuple[float, np.ndarray]:
        value, gradient, excess, normal = measure(offset)
        if not np.isfinite(value):  # a trial step has merged two patterns
            return 1e3, offset
        force = multiplier + _PENALTY * excess
        return value + (multiplier + force) / 2 * excess, gradient + force * normal

    offset, multiplier = start, 2 * (1 - step)
    options = {"maxcor": 40, "maxfun": 2000, "ftol": 0.0, "gtol": tolerance}
    for _ in range(20):
        offset = minimize(lagrangian, offset, (multiplier,), "L-BFGS-B", True, options=options).x
        excess = measure(offset)[2]
        if abs(excess) <= tolerance:
            return offset
        multiplier += _PENALTY * excess
    return None
