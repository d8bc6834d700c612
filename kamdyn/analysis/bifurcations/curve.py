"""Pseudo-arclength steps along a curve of equilibria.

A position is the flat state followed by the parameter's progress through its span, from 0 to 1.
Lengths count the state in units of `Curve.unit`, so that both parts weigh about the same.
"""

import dataclasses
import math

import jax
import numpy as np

from kamdyn._core.arrays import Array
from kamdyn._core.errors import SolverError
from kamdyn._core.precision import rounding
from kamdyn.analysis.bifurcations.family import Family
from kamdyn.systems.system import System

_DIFFERENCE = 6e-6
_SINGULAR = 1e-12
_ITERATIONS = 12
# A pattern that slides faster than this, against its size and rates, is a wave.
_DRIFT = 1e-3


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    """An equilibrium on the curve. Its eigenvalues come largest real part first."""

    position: np.ndarray
    tangent: np.ndarray
    eigenvalues: np.ndarray
    # The real part below which an eigenvalue is zero to rounding.
    noise: float
    # How many eigenvalues are zero because a symmetry slides the state.
    slides: int

    @property
    def progress(self) -> float:
        return float(self.position[-1])

    @property
    def neutral(self) -> int:
        return int(np.sum(np.abs(self.eigenvalues.real) <= self.noise))

    @property
    def stable(self) -> bool:
        return bool((self.growth(self.slides).real < -self.noise).all())

    def growth(self, neutral: int) -> np.ndarray:
        """The eigenvalues, without that many of those nearest the imaginary axis."""
        return np.delete(self.eigenvalues, np.argsort(np.abs(self.eigenvalues.real))[:neutral])


@jax.jit
def _residual(model: System, x: Array) -> Array:
    return model._orbit_field(0.0, x.reshape(model.shape)).ravel()


@jax.jit
def _linearised(model: System, x: Array) -> tuple[Array, Array]:
    return _residual(model, x), jax.jacfwd(_residual, argnums=1)(model, x)


class Curve:
    """The equilibria of a family of systems over a span of its parameter.

    No system is ever built outside the span, where its constructor might refuse the value.
    """

    def __init__(self, family: Family, span: tuple[float, float], unit: float) -> None:
        self.family, self.span, self.unit = family, span, unit
        self._rate = 0.0

    @property
    def scales(self) -> np.ndarray:
        return np.append(np.full(self.family.model._size, self.unit), 1.0)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(a[:-1] @ b[:-1] / self.unit**2 + a[-1] * b[-1])

    def length(self, vector: np.ndarray) -> float:
        return math.sqrt(self.dot(vector, vector))

    def direction(self, vector: np.ndarray) -> np.ndarray:
        return vector / self.length(vector)

    def cosine(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.dot(self.direction(a), self.direction(b))

    def value(self, progress: float) -> float:
        """The parameter at this share of its span."""
        start, end = self.span
        return float(
            min(max(start * (1 - progress) + end * progress, min(self.span)), max(self.span))
        )

    def linearise(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The field, and its derivatives (n, n + 1) by the scaled position, over `unit`.

        A grid pins a sliding pattern with a tiny force of either sign, which would pass for
        bifurcations. So the directions of sliding are taken out of the field and made to decay.
        """
        x, value = position[:-1], self.value(position[-1])
        (low, high), width = sorted(self.span), self.span[1] - self.span[0]
        size = np.clip(abs(value), 1e-3 * abs(width), abs(width))
        step = max(_DIFFERENCE * size, 1e-9 * abs(value))
        below, above = max(value - step, low), min(value + step, high)
        model = self.family.for_field(value)
        before, after = (np.asarray(_residual(self.family.for_field(v), x)) for v in (below, above))
        with np.errstate(all="ignore"):
            slope = (after - before) * (width / (above - below) / self.unit)
        residual, jacobian = map(np.asarray, _linearised(model, x))
        if len(slides := _slides(model, x)):
            held = np.eye(len(x)) - slides.T @ slides
            decay = np.abs(jacobian).max() * slides.T @ slides
            residual, jacobian, slope = (
                held @ residual,
                held @ jacobian @ held - decay,
                held @ slope,
            )
        return residual / self.unit, np.column_stack([jacobian, slope])

    def correct(
        self, guess: np.ndarray, normal: np.ndarray, heading: np.ndarray | None = None
    ) -> Point | None:
        """The equilibrium in the plane through `guess` across `normal`, by Newton's method.

        Its tangent points along `heading`, by default the normal. None if the method fails.
        """
        border = self.direction(normal) / self.scales
        position, previous = guess.copy(), math.inf
        floor = 8 * rounding() * (64 + self.length(guess))
        for _ in range(_ITERATIONS):
            position[-1] = np.clip(position[-1], 0, 1)
            residual, matrix = self.linearise(position)
            if not (np.isfinite(residual).all() and np.isfinite(matrix).all()):
                return None
            rate = max(self._rate, np.abs(matrix[:, :-1]).max()) or 1.0
            error = np.append(residual / rate, border @ ((position - guess) / self.scales))
            step = _solve(np.vstack([matrix / rate, border]), -error)
            size = float(np.linalg.norm(step))
            # A step that no longer shrinks has met the rounding in the field.
            if size <= floor or 0.7 * previous < size < 1e-8 + floor:
                if np.abs(error).max() > 1e-8 + floor:
                    return None
                return self._point(position, matrix / rate, rate, normal, heading)
            if size > 2 * previous or size > 1:
                return None
            position, previous = position + step * self.scales, size
        return None

    def _point(
        self,
        position: np.ndarray,
        matrix: np.ndarray,
        rate: float,
        normal: np.ndarray,
        heading: np.ndarray | None,
    ) -> Point | None:
        border = self.direction(normal if heading is None else heading) / self.scales
        tangent = _solve(np.vstack([matrix, border]), np.append(np.zeros(len(matrix)), 1.0))
        if not tangent.any():
            return None
        x, jacobian = position[:-1], matrix[:, :-1]
        model = self.family.for_field(self.value(position[-1]))
        if len(slides := _slides(model, x)):
            if np.abs(slides @ _residual(model, x)).max() > _DRIFT * rate * np.linalg.norm(x):
                return None
            jacobian = jacobian - jacobian @ slides.T @ slides
        return Point(
            position=position,
            tangent=self.direction(tangent * self.scales),
            eigenvalues=_eigenvalues(jacobian) * rate,
            slides=len(slides),
            noise=4e3 * rounding() * rate,
        )

    def kernel(self, position: np.ndarray, count: int) -> np.ndarray:
        """The `count` orthonormal directions in which the field changes least, as rows."""
        return np.linalg.svd(self.linearise(position)[1])[2][-count:] * self.scales

    def calibrate(self, position: np.ndarray) -> None:
        """Take the Jacobian here as typical, so that one that vanishes elsewhere is seen to."""
        self._rate = float(np.abs(self.linearise(position)[1][:, :-1]).max())

    def start(self, x0: np.ndarray) -> Point:
        """The equilibrium near x0 at the start of the span. It also sets the state's unit."""
        position = np.append(_descend(self.family.at(self.span[0]), x0), 0.0)
        onward = np.append(np.zeros(len(x0)), 1.0)
        matrix = self.linearise(position)[1]
        point = None
        if np.isfinite(matrix).all():
            self.calibrate(position)
            # A unit that is too small costs only a few steps, because it grows with the branch.
            drift = np.linalg.norm(_solve(matrix[:, :-1], matrix[:, -1]))
            if drift > 1e-9:
                self.unit *= float(np.clip(drift, 1e-3, 1))
            point = self.correct(position, onward)
        if point is None:
            raise SolverError(
                f"no equilibrium was found near x0 at {self.family.label} = {self.span[0]:g}: "
                "Newton's method did not converge. Take x0 from kd.settle or kd.equilibria, on "
                "the model with that value"
            )
        return point


def _slides(model: System, x: np.ndarray) -> np.ndarray:
    """Orthonormal rows along which symmetries move a flat state."""
    rows = np.reshape(model._symmetries(x.reshape(model.shape)), (-1, len(x)))
    lengths = np.linalg.norm(rows, axis=1)
    return rows[lengths > 0] / lengths[lengths > 0, None]


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve by LU, or for the shortest solution where a branch point or a symmetry leaves many."""
    from scipy.linalg import lapack, lstsq

    factors, pivots, _ = lapack.dgetrf(matrix)
    if lapack.dgecon(factors, np.linalg.norm(matrix, 1))[0] > _SINGULAR:
        return lapack.dgetrs(factors, pivots, right)[0]
    return lstsq(matrix, right, cond=_SINGULAR, lapack_driver="gelsy")[0]


def _eigenvalues(matrix: np.ndarray) -> np.ndarray:
    symmetric = np.abs(matrix - matrix.T).max() <= 16 * rounding() * np.abs(matrix).max()
    values = np.linalg.eigvalsh(matrix) if symmetric else np.linalg.eigvals(matrix)
    return np.sort_complex(values)[::-1]


def _descend(model: System, x: np.ndarray) -> np.ndarray:
    """Newton's method with steps halved until the field shrinks, so that it stays near x."""
    residual = np.asarray(_residual(model, x))
    for _ in range(100):
        matrix = np.asarray(_linearised(model, x)[1])
        if not (np.isfinite(residual).all() and np.isfinite(matrix).all()):
            break
        step = _solve(matrix, -residual)
        for share in 0.5 ** np.arange(30):
            trial = np.asarray(_residual(model, x + share * step))
            if (
                np.abs(trial).max() < 1e150
                and trial @ trial < (1 - share / 2) * residual @ residual
            ):
                x, residual = x + share * step, trial
                break
        else:
            break
    return x
