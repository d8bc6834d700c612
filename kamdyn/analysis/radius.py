"""The smallest push that leaves an attractor's basin."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kamdyn._core import checks
from kamdyn._core.arrays import ArrayLike
from kamdyn._core.errors import warn
from kamdyn._core.machine import require_memory
from kamdyn._core.progress import Progress
from kamdyn._core.result import Result, record, state_dims, tally
from kamdyn.analysis.boundary import normals
from kamdyn.analysis.family import autonomous_system
from kamdyn.analysis.rays import RETURNED, Basins, Rays
from kamdyn.solve import rest
from kamdyn.solve.flow import Flow
from kamdyn.solve.linear import Jacobians
from kamdyn.systems.system import System

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_ROUGH = 0.1
_DESCENTS = 60
_SLOW_MODES = 4
_DOUBTS = {
    "rough": "the boundary's normal was not found, so the radius may be far too large",
    "unfinished": "the radius was still shrinking when the search stopped",
    "undecided": "pushes need more than max_steps to come back, so the radius may be too small",
}


@record
class AttractionRadius(Result):
    """The smallest push found that leaves a basin. Fields have a leading axis if `x` had one.

    Attributes:
        x: The attractor.
        radius: The Euclidean length of the push: an upper bound on the true radius.
        direction: Its unit direction, shaped like a state; zero if no push was found.
        end: Where `x + radius * direction` goes instead.
        fate: How that ends, as in `settle`: "settled", "saddle", "diverged", "undecided" (a
            cycle, say) or "failed"; "returned" if no push was found.
        status: "converged" (no nearby direction does better); "unbounded" (every push up to
            `max_radius` came back, and the radius is inf); "rough" (the best ray tried, which
            could not be improved for want of a normal); "unfinished" (still shrinking); or
            "undecided" (the push does come back, given more than `max_steps`).
    """

    x: np.ndarray
    radius: np.ndarray
    direction: np.ndarray
    end: np.ndarray
    fate: np.ndarray
    status: np.ndarray

    def __repr__(self) -> str:
        low, high = np.min(self.radius), np.max(self.radius)
        if np.ndim(self.radius):
            return f"AttractionRadius(upper bounds {low:.4g} to {high:.4g}; {tally(self.status)})"
        return f"AttractionRadius(at most {low:.4g}; {self.status})"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        from kamdyn.plot.robustness import smallest_pushes

        return smallest_pushes(self, ax=ax)

    def to_xarray(self) -> "xarray.Dataset":
        lead = ("member",) * np.ndim(self.radius)
        dims = (*lead, *state_dims(self.model.shape))
        states = {name: (dims, getattr(self, name)) for name in ("x", "direction", "end")}
        numbers = {name: (lead, getattr(self, name)) for name in ("radius", "fate", "status")}
        return self._dataset(states | numbers)


class Search(NamedTuple):
    """How hard to look, as in `attraction_radius`."""

    directions: int
    starts: int
    tolerance: float
    max_radius: float
    seed: int


def attraction_radius(
    model: System,
    x: ArrayLike,
    *,
    directions: int = 64,
    starts: int = 4,
    tolerance: float = 1e-4,
    max_radius: float | None = None,
    seed: int = 0,
    rtol: float = 1e-6,
    max_steps: int = 10_000,
    progress: bool = True,
) -> AttractionRadius:
    """The smallest push after which the state does not return to a stable equilibrium.

    This is an upper bound, found by search: the push does leave the basin, but a smaller one may
    exist. Rays are cast at other patterns, along the axes and the slowest modes, and at random.
    The shortest are then turned towards the boundary's normal until they meet it squarely, which
    is what keeps the bound tight in many dimensions.

    Args:
        model: An autonomous system.
        x: A stable equilibrium or a state that settles on it; or a batch of them.
        directions: The number of random rays, and the most patterns to aim at.
        starts: How many of the shortest aimed rays, and of the shortest random ones, to improve.
        tolerance: The relative accuracy of the distance to the boundary.
        max_radius: The longest push to try; by default 100 times the size of the patterns' box
            or of x, whichever applies.
        seed: The seed of the random rays.
        rtol: The relative tolerance of each step.
        max_steps: The number of steps after which a push counts as not having come back.
        progress: Whether slow work shows a progress bar.

    >>> import kamdyn as kd
    >>> kd.attraction_radius(kd.DistanceSoftmin([[0, 0], [3, 4]]), [0, 0])
    AttractionRadius(at most 2.5; converged)
    """
    model = autonomous_system(model, "an attraction radius")
    given, batched = checks.states("x", x, model.shape)
    flat = given.reshape(len(given), -1)
    basins = Basins.around(model, flat, rtol=rtol, max_steps=max_steps)
    homes = basins.attractors("x", flat)
    reach = default_reach(model, homes) if max_radius is None else max_radius
    search = Search(
        checks.integer("directions", directions),
        checks.integer("starts", starts),
        checks.number("tolerance", tolerance, at_least=1e-10, at_most=_ROUGH),
        checks.number("max_radius", reach, above=0),
        checks.seed(seed),
    )
    with Progress(len(homes), "attraction radius", show=progress) as bar:
        found = smallest_pushes(basins, homes, search, bar)
    for status, doubt in _DOUBTS.items():
        if count := np.sum(found["status"] == status):
            warn(f"for {count} of {len(homes)} attractors {doubt}; see .status")
    member = slice(None) if batched else 0
    return AttractionRadius(
        model=model,
        settings={**search._asdict(), "rtol": rtol, "max_steps": max_steps},
        **{
            name: (values.reshape(given.shape) if values.ndim == 2 else values)[member]
            for name, values in found.items()
        },
    )


def default_reach(model: System, homes: np.ndarray) -> float:
    if model._bounds is not None:
        return 100 * float(np.linalg.norm(np.ptp(model._bounds, axis=1)))
    return 100 * max(float(np.linalg.norm(homes, axis=1).max()), 1.0)


def smallest_pushes(
    basins: Basins, homes: np.ndarray, search: Search, bar: Progress
) -> dict[str, np.ndarray]:
    """The fields of an `AttractionRadius`, for flat stable equilibria."""
    per_home = 80.0 * homes.shape[1] * (10 * search.directions + 12)
    require_memory(per_home, "The rays from one attractor", "Use fewer directions.")
    width, parts = max(1, int(2**28 // per_home)), []
    for first in range(0, len(homes), width):
        parts.append(_search(basins, homes[first : first + width], search, first, bar))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _search(
    basins: Basins, homes: np.ndarray, search: Search, first: int, bar: Progress
) -> dict[str, np.ndarray]:
    least = 1e-5 * float(basins.flow.scale.max())
    rays, owners = _shortest_rays(basins, homes, search, first, least)
    bar.advance(len(homes) / 2)
    outcomes = _descend(basins, rays, search.tolerance, least)
    bar.advance(len(homes) / 2)
    radius, direction, end = np.full(len(homes), np.inf), np.zeros_like(homes), homes.copy()
    status, fate = np.full(len(homes), "unbounded", "U10"), np.full(len(homes), "returned", "U9")
    if len(owners):
        order = np.lexsort((rays.outside, owners))
        left, best = np.unique(owners[order], return_index=True)
        best = order[best]
        radius[left], direction[left] = rays.outside[best], rays.directions[best]
        status[left] = outcomes[best]
        steps = 10 * basins.settings.max_steps
        patient = basins._replace(settings=basins.settings._replace(max_steps=steps))
        codes, end[left] = patient.fates(homes[left], radius[left, None] * direction[left])
        fate[left] = np.append(rest.STATUSES, "returned")[codes]
        status[left[codes == RETURNED]] = "undecided"
    found = {"x": homes, "radius": radius, "direction": direction, "end": end}
    return found | {"fate": fate, "status": status}


def _aims(flow: Flow, home: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Directions in which the boundary is likely to be near, and a first length to try."""
    aims, length = [-home[None]], float(flow.scale.max()) / 8
    if (stored := flow.model._stored) is not None and len(stored) > 1:
        offsets = np.reshape(stored, (len(stored), -1)) - home
        distances = np.linalg.norm(offsets, axis=1)
        others = np.argsort(distances)[1:]
        aims += [offsets[others[:count]], offsets.mean(axis=0, keepdims=True)]
        length = max(0.4 * distances[others[0]], 1e-3 * length)
    if flow.size <= 4 * count:
        values, vectors = np.linalg.eig(np.nan_to_num(Jacobians.at(flow, home[None]).dense()[0]))
        slowest = vectors.T[np.argsort(-values.real)[:_SLOW_MODES]].real
        aims += [sign * lines for sign in (1, -1) for lines in (np.eye(flow.size), slowest)]
    stacked = np.concatenate(aims)
    return stacked[np.linalg.norm(stacked, axis=1) > 0], length


def _shortest_rays(
    basins: Basins, homes: np.ndarray, search: Search, first: int, least: float
) -> tuple[Rays, np.ndarray]:
    """The rays from each home that leave soonest, and the index of each one's home.

    Aimed and random rays race apart: in many dimensions a random ray is always far too long, but
    turning it may find a weak spot at which nothing was aimed.
    """
    vectors, teams, openings = [], [], []
    for index, home in enumerate(homes):
        aimed, length = _aims(basins.flow, home, search.directions)
        generator = np.random.default_rng([search.seed, first + index])
        vectors += [aimed, generator.normal(size=(search.directions, len(home)))]
        teams += [2 * index] * len(aimed) + [2 * index + 1] * search.directions
        openings.append(length)
    team = np.array(teams)
    rays, opening = Rays.along(homes[team // 2], np.concatenate(vectors)), np.array(openings)
    while True:
        order = np.lexsort((rays.outside, team))
        rank = np.arange(len(team)) - np.searchsorted(team[order], team[order])
        cutoff, best = np.full(2 * len(homes), np.inf), np.full(len(homes), np.inf)
        last = order[rank == search.starts - 1]
        cutoff[team[last]] = rays.outside[last]
        np.minimum.at(best, team // 2, rays.outside)
        hopeless = np.minimum(2 * np.sqrt(homes.shape[1]) * best[team // 2], search.max_radius)
        racing = rays.is_open(_ROUGH, least) & (rays.inside < np.minimum(cutoff[team], hopeless))
        if not (rows := np.flatnonzero(racing)).size:
            chosen = order[(rank < search.starts) & np.isfinite(rays.outside[order])]
            return rays[chosen], team[chosen] // 2
        inside, outside = rays.inside[rows], rays.outside[rows]
        further = np.minimum(np.maximum(2 * inside, opening[team[rows] // 2]), search.max_radius)
        rays.probe(basins, rows, np.where(np.isinf(outside), further, (inside + outside) / 2))


def _descend(basins: Basins, rays: Rays, tolerance: float, least: float) -> np.ndarray:
    """Turn each ray towards the normal where it meets the boundary, while that shortens it."""
    rays.narrow(basins, tolerance, least)
    status = np.where(rays.outside > least, "unfinished", "converged")
    share = np.ones(len(status))
    normal, moved = np.zeros_like(rays.directions), np.ones(len(status), bool)
    for _ in range(_DESCENTS):
        if (rows := np.flatnonzero(moved & (status == "unfinished"))).size:
            stale = rays[rows]
            # Too close to the boundary, the orbit would come to rest on a saddle.
            lengths = np.minimum(stale.inside, (1 - 1e-3) * stale.outside)[:, None]
            normal[rows] = normals(
                basins, stale.homes + lengths * stale.directions, stale.directions
            )
            status[rows[~normal[rows].any(axis=1)]] = "rough"
        turned = rays.directions + share[:, None] * (normal - rays.directions)
        turned /= np.maximum(np.linalg.norm(turned, axis=1, keepdims=True), 1e-300)
        # The share by which the ray would shorten if the boundary were flat.
        cosines = [(lines * normal).sum(axis=1) for lines in (rays.directions, turned)]
        gain = 1 - np.divide(*cosines, out=np.ones(len(share)), where=cosines[1] > 0)
        status[(status == "unfinished") & ((gain < tolerance) | (rays.outside <= least))] = (
            "converged"
        )
        if not (rows := np.flatnonzero(status == "unfinished")).size:
            break
        trial = Rays.along(rays.homes[rows], turned[rows])
        trial.probe(basins, np.arange(len(rows)), rays.outside[rows] * (1 - gain[rows] / 4))
        moved[rows] = better = np.isfinite(trial.outside)
        shorter = trial[better]
        shorter.narrow(basins, tolerance, least, (rays.outside * (1 - gain))[rows[better]])
        rays[rows[better]] = shorter
        share[rows] = np.where(better, np.minimum(1.5 * share[rows], 1), share[rows] / 2)
    return status
