"""Where rays from an attractor leave its basin, for many rays at once."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from kamdyn.solve import engine, rest
from kamdyn.solve.chunks import Chunk, run_chunks
from kamdyn.solve.flow import Flow
from kamdyn.solve.settle import check_accuracy
from kamdyn.solve.steppers import Settings
from kamdyn.systems.system import System

RETURNED = rest.CAUGHT
# A push that has shrunk to this share of itself has come back. An error here can only make a
# basin look larger, so radii stay upper bounds.
_BACK = 0.02


class Basins(NamedTuple):
    """A flow, and the accuracy with which to ask where its states go."""

    flow: Flow
    settings: Settings

    @classmethod
    def around(cls, model: System, x: np.ndarray, *, rtol: float, max_steps: int) -> Self:
        # An attractor at the origin is found only to rounding, which is no measure of its size.
        flow = Flow.of(model, x * (np.abs(x).max() > 1e-9))
        options = check_accuracy(rtol, None, max_steps, np.inf)
        return cls(flow, engine.settings(flow, x, near=rest.NEAR_REST, **options))

    def attractors(self, name: str, x: np.ndarray) -> np.ndarray:
        """The stable equilibria on which the user's flat states settle."""
        ends = rest.come_to_rest(self.flow, x, self.settings)
        for row in np.flatnonzero(ends.status != rest.SETTLED):
            raise ValueError(
                f"{name} must be a stable equilibrium or settle on one; "
                f"{f'row {row}' if len(x) > 1 else 'it'} ends as "
                f"{str(rest.STATUSES[ends.status[row]])!r}. Find one with kd.equilibria"
            )
        return ends.x

    def fates(self, homes: np.ndarray, pushes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The status of each pushed state (`RETURNED` if it went home) and where it ended."""
        job = (self, homes, pushes)
        chunks = list(run_chunks(_fates, job, -(-len(homes) // self.flow.capacity)))
        status, x = (np.concatenate([chunk[name] for chunk in chunks]) for name in ("status", "x"))
        return status, x


def _fates(job: tuple[Basins, np.ndarray, np.ndarray], index: int) -> Chunk:
    (flow, settings), homes, pushes = job
    part = slice(index * flow.capacity, (index + 1) * flow.capacity)
    homes, pushes = homes[part], pushes[part]
    near = _BACK * np.linalg.norm(pushes, axis=1)

    def is_back(x: np.ndarray, members: np.ndarray | slice) -> np.ndarray:
        return np.linalg.norm(flow.difference(x, homes[members]), axis=1) <= near[members]

    def catch(lanes: engine.Lanes) -> np.ndarray:
        return np.where(is_back(lanes.x, lanes.members), 0, -1)

    ends = rest.come_to_rest(flow, homes + pushes, settings, catch)
    with np.errstate(over="ignore"):
        return {
            "status": np.where(is_back(ends.x, slice(None)), RETURNED, ends.status),
            "x": ends.x,
        }


@dataclasses.dataclass
class Rays:
    """Unit directions from attractors. A push of length `inside` returns; `outside` does not."""

    homes: np.ndarray
    directions: np.ndarray
    inside: np.ndarray
    outside: np.ndarray

    @classmethod
    def along(cls, homes: np.ndarray, vectors: np.ndarray) -> Self:
        directions = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        return cls(homes, directions, np.zeros(len(homes)), np.full(len(homes), np.inf))

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))

    def __setitem__(self, rows: np.ndarray, other: Self) -> None:
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)

    def probe(self, basins: Basins, rows: np.ndarray, lengths: np.ndarray) -> None:
        """Try a push of the given length along each of these rays."""
        status, _ = basins.fates(self.homes[rows], lengths[:, None] * self.directions[rows])
        back = status == RETURNED
        self.inside[rows[back]], self.outside[rows[~back]] = lengths[back], lengths[~back]

    def is_open(self, tolerance: float, least: float) -> np.ndarray:
        """Whether the two lengths are still more than a share `tolerance` apart."""
        return (self.inside < (1 - tolerance) * self.outside) & (self.outside > least)

    def narrow(
        self, basins: Basins, tolerance: float, least: float, guess: np.ndarray | None = None
    ) -> None:
        """Bisect. With a guess, first step away from it by lengths that grow from the tolerance."""
        stride = tolerance
        while (rows := np.flatnonzero(self.is_open(tolerance, least))).size:
            inside, outside = self.inside[rows], self.outside[rows]
            lengths = (inside + outside) / 2
            if guess is not None:
                near = np.where(inside > 0, inside * (1 + stride), outside * (1 - 0.99 * stride))
                lengths = np.where(inside > 0, np.minimum(near, lengths), np.maximum(near, lengths))
                fresh = (inside == 0) & (guess[rows] < lengths)
                lengths = np.where(fresh, guess[rows], lengths)
                stride = min(3 * stride, 1.0)
            self.probe(basins, rows, lengths)
