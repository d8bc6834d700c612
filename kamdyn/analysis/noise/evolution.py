"""How a density changes in time."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from kamdyn._core import checks
from kamdyn._core.arrays import ArrayLike
from kamdyn._core.box import Resolution
from kamdyn._core.machine import require_memory
from kamdyn._core.progress import Progress
from kamdyn._core.result import record
from kamdyn.analysis.noise import accuracy, regions
from kamdyn.analysis.noise.domain import Domain, Walls
from kamdyn.analysis.noise.elimination import Resolvents
from kamdyn.analysis.noise.generator import check_noise, discretise
from kamdyn.analysis.noise.propagator import Propagator
from kamdyn.analysis.noise.results import Density, grid_fields
from kamdyn.systems.noisy import Noisy

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_TOLERANCE = 1e-7


@record
class DensityEvolution(Density):
    """A density at several times. `mass`, `marginal`, `mean` and `covariance` give one per time.

    Attributes:
        t: The times.
        p: The density (times, *cells). It integrates to 1, less what walls have absorbed.
        axes: The cell centres along each free coordinate.
        bounds: The box.
    """

    t: np.ndarray

    def __repr__(self) -> str:
        return (
            f"DensityEvolution({self._cells_text} at {len(self.t)} times from {self.t[0]:g} to "
            f"{self.t[-1]:g}; final mass {self.mass()[-1]:.6g})"
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        from kamdyn.plot.density import density_evolution

        return density_evolution(self, ax=ax)

    def to_xarray(self) -> "xarray.Dataset":
        return self._gridded({"p": (("t", *self._dims), self.p)}, t=self.t)


def evolve_density(
    noisy: Noisy,
    p0: Any,
    t: ArrayLike,
    bounds: ArrayLike | None = None,
    *,
    resolution: Resolution | None = None,
    walls: Walls = None,
    dt: float | None = None,
    progress: bool = True,
) -> DensityEvolution:
    """Solve the Fokker–Planck equation ∂p/∂t = −∇·(f p) + Σ ∂ᵢ²(Dᵢ p) from a first density.

    The density stays non-negative and keeps its mass. Times may be as long as the escape from
    the deepest well, 10⁵⁰ or more. A grid that is too coarse or a box that is too small gives a
    warning.

    Args:
        noisy: A `Langevin` system, or an `SDE` with diagonal noise.
        p0: A state (a point mass), a function p0(x), an array of values on the cells, or a
            density from `stationary_density` or `evolve_density` (its last). It is normalised.
        t: An end time, or the times to save, starting at t[0].
        bounds: The box. By default that of `p0`, or the model's own widened to hold the noise.
        resolution: The number of cells along each free axis. By default that of `p0`, or 128.
        walls: "reflecting", "periodic" or "absorbing": for all axes, for each, or as a (low, high)
            pair for each. The default is as in `stationary_density`.
        dt: For a system that depends on time, the longest interval over which it is held fixed.
            The error falls as dt².

    >>> import kamdyn as kd
    >>> noisy = kd.Langevin(kd.ODE(lambda t, x, p: -x, 1), temperature=0.25)
    >>> kd.evolve_density(noisy, [1.0], [0, 1], [(-3, 3)]).mean.round(2)
    array([[1.  ],
           [0.37]])
    """
    noisy = check_noise(noisy, steady=False)
    times = checks.times(t, samples=51)
    if dt is None and not noisy._autonomous:
        raise ValueError(
            "dt must be given, because the drift or noise depends on time: it is the longest "
            "interval over which they may be held fixed"
        )
    dt = None if dt is None else checks.number("dt", dt, above=0)
    domain, start = _start(noisy, p0, bounds, resolution, walls, times[0])
    require_memory(
        24 * len(times) * domain.cells.count,
        f"{len(times)} densities of {domain.cells.count} cells",
        "Save fewer times, or lower `resolution`",
    )
    with Progress(1.25 * (len(times) - 1), "evolve_density", show=progress) as bar:
        masses = _evolve(noisy, domain, start, times, dt, bar, 1)
        if len(times) > 1:
            _check(noisy, domain, times, dt, masses, bar)
    return DensityEvolution(
        **grid_fields(noisy, domain, dt=dt),
        t=times,
        p=masses.reshape(-1, *domain.shape) / domain.volume,
    )


def _start(
    noisy: Noisy, p0: Any, bounds: Any, resolution: Resolution | None, walls: Walls, t: float
) -> tuple[Domain, np.ndarray]:
    """The domain, and the mass in each of its cells."""
    if isinstance(p0, Density):
        if bounds is not None and not np.array_equal(np.reshape(bounds, (-1, 2)), p0.bounds):
            raise ValueError(f"bounds must be those of p0, {p0.bounds.tolist()}; got {bounds!r}")
        bounds, walls = p0.bounds, p0.settings["walls"] if walls is None else walls
        p0 = p0.p[-1] if isinstance(p0, DensityEvolution) else p0.p
    values: Any = None if callable(p0) else checks.array("p0", p0)
    gridded = values is not None and values.size > noisy.model._size
    if gridded and bounds is None:
        raise ValueError("bounds must be given when p0 is an array of values on cells")
    if resolution is None:
        resolution = values.shape if gridded else 128
    domain = accuracy.domain_for(noisy, bounds, resolution, walls, t)
    if values is None:
        values = regions.evaluate(regions.of_state("p0", p0, noisy.shape, boolean=False), domain)
    elif not gridded:
        state = checks.state("p0", values, noisy.shape).reshape(1, -1)
        values = _deposit(domain, domain.positions("p0", state), np.ones(1))
    elif values.shape != domain.shape:
        raise ValueError(f"p0 must have the grid's shape, {domain.shape}; got {values.shape}")
    masses = checks.within("p0", checks.array("p0", values), at_least=0).ravel()
    if not masses.any():
        raise ValueError("p0 must be positive somewhere; it is zero at every cell centre")
    return domain, masses / masses.sum()


def _deposit(domain: Domain, positions: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Share each mass among the centres around its position, keeping its mean."""
    modes: Any = ["wrap" if pair[0] == "periodic" else "clip" for pair in domain.walls]
    below, share = np.floor(positions).astype(int), positions % 1
    result = np.zeros(domain.cells.count)
    for corner in itertools.product((0, 1), repeat=len(domain.shape)):
        cells = np.ravel_multi_index(tuple((below + corner).T), domain.shape, modes)
        np.add.at(result, cells, masses * np.where(corner, share, 1 - share).prod(axis=1))
    return result


def _coarsened(domain: Domain, masses: np.ndarray, coarse: Domain) -> np.ndarray:
    cells = np.flatnonzero(masses)
    index = np.column_stack(np.unravel_index(cells, domain.shape))
    return _deposit(coarse, (index + 0.5) * coarse.shape / domain.shape - 0.5, masses[cells])


def _evolve(
    noisy: Noisy,
    domain: Domain,
    masses: np.ndarray,
    times: np.ndarray,
    dt: float | None,
    bar: Progress,
    work: float,
) -> np.ndarray:
    saved, propagator = [masses], None
    for begin, end in itertools.pairwise(times):
        pieces = (
            1 if dt is None or noisy._autonomous else math.ceil((end - begin) / dt * (1 - 1e-9))
        )
        length = (end - begin) / pieces
        for piece in range(pieces):
            if propagator is None or not noisy._autonomous:
                chain = discretise(noisy, domain, begin + (piece + 0.5) * length)
                propagator = Propagator(Resolvents(chain), _TOLERANCE)
            # Implicit steps can undershoot zero, and shift the total, within their tolerance.
            masses = np.maximum(propagator.advance(masses, length), 0)
            if "absorbing" not in domain.sides:
                masses /= masses.sum()
            bar.advance(work / pieces)
        saved.append(masses)
    return np.stack(saved)


def _check(
    noisy: Noisy,
    domain: Domain,
    times: np.ndarray,
    dt: float | None,
    masses: np.ndarray,
    bar: Progress,
) -> None:
    # Early on, two grids differ only in how they hold a sharp start.
    late = np.flatnonzero(times - times[0] >= (times[-1] - times[0]) / 10)
    late = late[:: -math.ceil(len(late) / 10)]

    def change_on(coarse: Domain) -> float:
        others = _evolve(noisy, coarse, _coarsened(domain, masses[0], coarse), times, dt, bar, 0.25)
        return max(accuracy.misplaced_mass(domain, masses[i], coarse, others[i]) for i in late)

    accuracy.check_box(domain, masses[1:])
    if accuracy.check_peaks(domain, masses[-1]):
        accuracy.check_convergence(discretise(noisy, domain, times[-1]), "the density", change_on)
