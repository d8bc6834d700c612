"""One trajectory, recorded step by step, and its returns to where it began."""

import dataclasses
from typing import TYPE_CHECKING, Self

import numpy as np

from kamdyn.solve import engine, steppers
from kamdyn.solve.engine import Lanes
from kamdyn.solve.flow import Flow
from kamdyn.solve.steppers import CODE, TIME, Settings

if TYPE_CHECKING:
    from scipy.interpolate import CubicHermiteSpline

_MOST_STEPS, _MOST_NUMBERS = 20_000, 2**24
# A return this near the start, as a share of the extent, leaves nothing new to see.
_CLOSED = 1e-5


def precise(flow: Flow, x: np.ndarray, t_max: float = np.inf) -> Settings:
    return engine.settings(flow, x, rtol=1e-9, max_steps=10 * _MOST_STEPS, t_max=t_max)


@dataclasses.dataclass(frozen=True)
class Orbit:
    """The ends of the steps. Angles are not wrapped, so the states can be interpolated."""

    flow: Flow
    t: np.ndarray
    x: np.ndarray
    f: np.ndarray

    @classmethod
    def follow(
        cls, flow: Flow, start: np.ndarray, settings: Settings, *, returns: int | None = None
    ) -> Self:
        """Record until the trajectory ends. With `returns`, it also ends once it has closed on
        itself or crossed its starting plane that many times."""
        lanes = Lanes.start(flow, start[None], settings)
        columns, crossings = [lanes.data[:, 0].copy()], 0
        normal, before = lanes.f[0] / flow.scale**2, np.zeros(flow.size)
        for _ in range(min(_MOST_STEPS, _MOST_NUMBERS // flow.size)):
            lanes.wake()
            if lanes.data[CODE, 0] != steppers.RUNNING or crossings == returns:
                break
            lanes.advance(flow, settings, 1)
            if lanes.data[TIME, 0] > columns[-1][TIME]:
                columns.append(lanes.data[:, 0].copy())
                after = flow.difference(lanes.x[0], start)
                if returns is not None and _crosses(flow, before, after, normal):
                    crossings, orbit = crossings + 1, cls._of(flow, columns)
                    if orbit.returns()[1][-1] < _CLOSED * orbit.extent:
                        break
                before = after
        return cls._of(flow, columns)

    @classmethod
    def _of(cls, flow: Flow, columns: list[np.ndarray]) -> Self:
        record = Lanes(np.transpose(columns), np.arange(len(columns)))
        return cls(flow, record.data[TIME], record.x, record.f)

    @property
    def curve(self) -> "CubicHermiteSpline":
        from scipy.interpolate import CubicHermiteSpline

        return CubicHermiteSpline(self.t, self.x, self.f)

    @property
    def extent(self) -> float:
        """Half the diagonal of the box around it, in multiples of scale."""
        return float(np.linalg.norm(np.ptp(self.flow.embedded(self.x), axis=0)) / 2)

    def returns(self) -> tuple[np.ndarray, np.ndarray]:
        """When it crosses the plane through its start forwards, and how far from the start."""
        from scipy.optimize import brentq

        flow, start, normal = self.flow, self.x[0], self.f[0] / self.flow.scale**2
        offsets = flow.difference(self.x, start)
        steps = np.flatnonzero(_crosses(flow, offsets[:-1], offsets[1:], normal))
        if not steps.size:
            return np.zeros(0), np.zeros(0)
        curve = self.curve

        def height(t: float) -> float:
            return float(flow.difference(curve(t), start) @ normal)

        brackets = [self.t[step : step + 2] for step in steps]
        times = np.array(
            [b if height(b) <= 0 else brentq(height, a, b, xtol=1e-12 * b) for a, b in brackets]
        )
        return times, np.linalg.norm(flow.difference(curve(times), start) / flow.scale, axis=1)


def _crosses(flow: Flow, before: np.ndarray, after: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Whether steps pass the plane forwards, other than by the wrapping of an angle."""
    wraps = ((np.abs(after - before) > flow.periods / 2) & (flow.periods > 0)).any(axis=-1)
    return (before @ normal < 0) & (after @ normal >= 0) & ~wraps
