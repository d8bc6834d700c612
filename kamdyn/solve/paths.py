"""Advance a block of noisy paths, one per lane. Every kind of ensemble is built on this."""

import functools
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from kamdyn._core import checks
from kamdyn._core.arrays import Array, ArrayLike, padded
from kamdyn._core.errors import SolverError, warn
from kamdyn._core.machine import require_memory
from kamdyn._core.result import tally
from kamdyn._core.traced import Traced
from kamdyn.solve import schemes
from kamdyn.solve.chunks import raise_if_cancelled, report_progress
from kamdyn.solve.lanes import across_lanes
from kamdyn.solve.normals import normals, path_keys
from kamdyn.solve.schedule import Legs, lay_out, save_times
from kamdyn.systems.noisy import Noisy, as_noisy

STATUSES = np.array(["finished", "diverged", "failed"])
FINISHED, DIVERGED, FAILED = range(3)

# Roughly the arithmetic in one compiled call, which Ctrl-C has to wait for.
_WORK_PER_CALL = 2**26
_BUFFERED_NUMBERS = 2**16
_CPU_OPTIONS = {
    # Blocks already have a thread each; and barriers must survive, or the random bits are
    # computed again for each of their uses.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_prefer_vector_width": 512,
}
_creating = threading.Lock()


class Run(NamedTuple):
    """All that determines a set of paths. `starts` has one row, or one per path."""

    noisy: Noisy
    starts: np.ndarray
    legs: Legs
    paths: int
    seed: int
    method: str

    @property
    def lanes(self) -> int:
        """Paths per block: enough for vectors and matrix products, few enough for the cache."""
        size = max(self.noisy.model._size, math.prod(self.noisy._noise_shape))
        fitting = max(2**13 // size, min(2**16 // size, 64), 1)
        return min(512, 1 << (fitting.bit_length() - 1))

    @property
    def blocks(self) -> int:
        return math.ceil(self.paths / self.lanes)

    @property
    def steps_per_call(self) -> int:
        parameters = sum(np.size(leaf) for leaf in jax.tree.leaves(self.noisy))
        return max(1, _WORK_PER_CALL // (self.lanes * (16 * self.noisy.model._size + parameters)))

    def members(self, index: int, width: int) -> np.ndarray:
        """The numbers of the paths in this one of the groups of `width`."""
        return np.arange(index * width, min((index + 1) * width, self.paths))

    def starts_of(self, members: np.ndarray) -> np.ndarray:
        return self.starts[members % len(self.starts)]


def plan(
    noisy: Any,
    x0: ArrayLike,
    t: ArrayLike,
    *,
    paths: int,
    dt: float,
    seed: int,
    method: str,
    jumps: ArrayLike,
) -> tuple[Run, np.ndarray, dict[str, Any]]:
    """Check the arguments that all ensembles share: the run, its save times and its settings."""
    noisy = as_noisy(noisy)
    starts, batched = checks.states("x0", x0, noisy.shape)
    paths, seed = checks.integer("paths", paths), checks.seed(seed)
    if batched and len(starts) not in (1, paths):
        raise ValueError(
            f"x0 must be one state, or one per path; got {len(starts)} states for {paths} paths. "
            "Give each of several starts k paths with np.repeat(x0, k, axis=0)"
        )
    require_memory(
        48.0 * paths,
        f"The statuses alone of {paths:,} paths",
        'Use fewer paths, or several runs with keep="moments" and different seeds.',
    )
    dt = checks.number("dt", dt, above=0)
    method = checks.choice("method", method, schemes.METHODS)
    times = save_times(t, dt)
    run = Run(noisy, starts, lay_out(times, dt, jumps), paths, seed, method)
    jumps = tuple(np.ravel(checks.array("jumps", jumps)).tolist())
    return run, times, {"paths": paths, "dt": dt, "seed": seed, "method": method, "jumps": jumps}


def tuned(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` with a static first argument, and compiler options that suit these loops."""

    @functools.cache
    def compiled() -> Any:  # not at import, because asking for the backend starts it
        options = _CPU_OPTIONS if jax.default_backend() == "cpu" else None
        return jax.jit(function, static_argnums=0, compiler_options=options)

    def call(*arguments: Any) -> Any:
        with _creating:  # two threads would otherwise each make and compile their own
            jitted = compiled()
        return jitted(*arguments)

    return call


def to_lanes(rows: np.ndarray, lanes: int) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(padded(rows, lanes), 0, -1))


def _ceiling(x: Array) -> float:
    """The size past which a state has diverged. Its cube does not yet overflow."""
    return float(np.finfo(x.dtype).max) ** 0.33


def outcomes(x: np.ndarray) -> np.ndarray:
    """The index into STATUSES of each lane."""
    flat = x.reshape(-1, x.shape[-1])
    diverged, failed = (np.abs(flat) > _ceiling(x)).any(axis=0), np.isnan(flat).any(axis=0)
    return np.where(diverged, DIVERGED, np.where(failed, FAILED, FINISHED)).astype(np.int8)


def take_step(
    method: str, noisy: Noisy, leg: Legs, number: Array, x: Array, keys: Array
) -> tuple[Array, Array, Array]:
    """Step `number` of a leg for all lanes: the new states, the time and the normals used."""
    done = (number - leg.first).astype(float)
    t, t_next = (
        jnp.clip(leg.start + (done + ahead) * leg.step, leg.earliest, leg.latest)
        for ahead in (0, 1)
    )
    z = normals(keys, number, noisy._noise_shape)
    new = across_lanes(functools.partial(schemes.step, noisy, method, t, t_next, leg.step))(x, z)
    # A diverged coordinate stays where it is, instead of turning into a NaN that hides the cause.
    return jnp.where(jnp.abs(x) > _ceiling(x), x, new), t_next, z


@tuned
def _advance(
    method: str,
    noisy: Noisy,
    observe: Traced | None,
    legs: Legs,
    span: Array,
    x: Array,
    keys: Array,
) -> tuple[Array, Array, Array]:
    """Take the steps from span[0] up to span[1] in the first span[2] legs, and record each end."""

    def cross(index: Array, carry: Any) -> Any:
        x, values, alive = carry
        leg = jax.tree.map(lambda column: column[index], legs)
        x = jax.lax.fori_loop(
            jnp.maximum(leg.first, span[0]),
            jnp.minimum(leg.last, span[1]),
            lambda number, x: take_step(method, noisy, leg, number, x, keys)[0],
            x,
        )
        value = x if observe is None else across_lanes(observe)(x).astype(float)
        finite = across_lanes(lambda x: (jnp.abs(x) <= _ceiling(x)).all())(x)
        return x, values.at[index].set(value), alive.at[index].set(finite)

    window, lanes = len(legs.start), x.shape[-1]
    values = jnp.zeros((window, *(noisy if observe is None else observe).shape, lanes))
    alive = jnp.zeros((window, lanes), bool)
    return jax.lax.fori_loop(np.uint32(0), span[2], cross, (x, values, alive))


class Saves(NamedTuple):
    """What a block held at some consecutive save times, with the paths along the last axis."""

    times: slice
    values: np.ndarray
    alive: np.ndarray


class Block:
    """The paths of one chunk. Iterate over it for their `Saves`; then `status` is final."""

    def __init__(self, run: Run, index: int, observe: Traced | None = None) -> None:
        self.run, self.observe = run, observe
        self.members = run.members(index, run.lanes)
        self.shape = (run.noisy if observe is None else observe).shape
        self.status = np.full(len(self.members), FINISHED, np.int8)

    def __iter__(self) -> Iterator[Saves]:
        run, legs, count = self.run, self.run.legs, len(self.members)
        noisy, observe = jax.device_put((run.noisy, self.observe))
        x = jax.device_put(to_lanes(run.starts_of(self.members), run.lanes))
        keys = path_keys(run.seed, padded(self.members, run.lanes))
        window = int(np.clip(_BUFFERED_NUMBERS // (run.lanes * math.prod(self.shape)), 1, 32))
        budget, total = run.steps_per_call, max(int(legs.last[-1]), 1)
        leg = step = saves = 0
        while leg < len(legs.start) and (self.status == FINISHED).any():
            raise_if_cancelled()
            ahead = Legs(*(padded(column[leg : leg + window], window) for column in legs))
            until = min(step + budget, int(ahead.last[-1]))
            ended = int(np.sum(legs.last[leg : leg + window] <= until))
            span = np.array([step, until, ended + (int(ahead.last[-1]) > until)], np.uint32)
            x, values, alive = _advance(run.method, noisy, observe, ahead, span, x, keys)
            self.status = outcomes(np.asarray(x))[:count]
            if (saved := np.flatnonzero(ahead.saved[:ended])).size:
                yield Saves(
                    slice(saves, saves + len(saved)),
                    np.asarray(values)[saved][..., :count].astype(float, copy=False),
                    np.asarray(alive)[saved, :count],
                )
            report_progress((until - step) / total)
            leg, step, saves = leg + ended, until, saves + len(saved)


def report_losses(codes: np.ndarray, when: str, consequence: str) -> None:
    """Warn if some paths diverged or failed, and raise if all did."""
    lost = codes[codes != FINISHED]
    if not lost.size:
        return
    causes = {
        DIVERGED: "A path diverges if the system blows up or dt is too large for it: try a "
        "smaller dt.",
        FAILED: "A path fails if its drift or noise turns NaN, as with the square root of a "
        "negative state or a negative temperature.",
    }
    advice = " ".join(cause for code, cause in causes.items() if code in lost)
    if len(lost) == len(codes):
        raise SolverError(f"every path was lost {when} ({tally(STATUSES[lost])}). {advice}")
    warn(
        f"{len(lost)} of {len(codes)} paths were lost {when} ({tally(STATUSES[lost])}); see "
        f".status. {consequence} {advice}"
    )


def final_status(codes: list[np.ndarray], times: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The blocks' statuses as words, with any losses reported. `count` paths remain at `times`."""
    joined = np.concatenate(codes)
    before, after = np.sum(count == len(joined)) - 1, np.argmax(count == count[-1])
    report_losses(
        joined,
        f"between t = {times[max(before, 0)]:g} and t = {times[after]:g}",
        "The statistics cover only the .count paths that remain at each time, so they are biased.",
    )
    return STATUSES[joined]
