"""A memory as the projector onto the span of its patterns in feature space: distance, geodesics."""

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
_MAX_EVALUATIONS = 3000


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
    2013, eq. 17). The search starts from the linear update and solves the Lagrange conditions.
    """
    from scipy.optimize import root

    count = len(patterns)
    ends = np.vstack([patterns, stimulus])
    joint = kernel(ends, ends)
    selectors = np.zeros((2, count + 1, count + 1))
    for selector, absent in zip(selectors, (count, index), strict=True):
        rows = np.ix_(*[np.delete(np.arange(count + 1), absent)] * 2)
        factor = np.linalg.inv(_cholesky(joint[rows]))
        selector[rows] = factor.T @ factor
    matrix, inverse = joint[:count, :count], selectors[0, :count, :count]
    outside = joint[count, count] - joint[count] @ selectors[0] @ joint[count]
    length = np.sqrt(max(2 * outside * selectors[1, count, count], 0.0))
    straight = np.array(patterns)
    straight[index] += step * (stimulus - patterns[index])
    # ρ² is a difference of numbers of this size, so shorter steps cannot be resolved.
    noise = 8 * rounding() * np.abs(matrix * inverse).sum()
    if min(step, 1 - step) * length < 30 * noise**0.5:
        return straight

    # Coordinates in which ρ is roughly Euclidean: for a Gaussian its metric is about S⁻¹ ∘ S.
    metric = inverse * matrix
    unit = np.linalg.norm(stimulus - patterns[index]) * metric[index, index] ** 0.5 / length
    whitening = unit * np.linalg.inv(_cholesky(metric))
    arguments = jax.device_put((kernel, ends, selectors))

    def point(offset: np.ndarray) -> np.ndarray:
        return straight + whitening.T @ offset.reshape(straight.shape)

    def conditions(offset: np.ndarray) -> np.ndarray:
        values, gradients = jax.device_get(_squared_distances(*arguments, point(offset)))
        if not np.isfinite(values).all():  # a trial step has merged two patterns
            return np.full_like(offset, 1e3)
        away, toward = (whitening @ gradients).reshape(2, -1)
        normal, travelled = away / np.linalg.norm(away), np.sqrt(max(values[0], noise))
        excess = (travelled - step * length) * 2 * travelled / np.linalg.norm(away)
        return step / 2 * (toward - (toward @ normal) * normal) + excess * normal

    tolerance = _TOLERANCE * length + noise / (step * length)
    options = {"fatol": tolerance, "ftol": 0.0, "maxfev": _MAX_EVALUATIONS}
    found = root(conditions, np.zeros(straight.size), method="df-sane", options=options)
    if not found.success:
        raise SolverError(
            f"the geodesic was not found: the stimulus is too far from pattern {index} (distance "
            f"{length:.2g} of at most 1.41), or S is too ill-conditioned. Use a smaller step, a "
            'narrower kernel, or method="linear"'
        )
    return point(found.x)
