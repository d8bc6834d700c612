"""Euler–Maruyama ensembles of a graded Hopfield network, as each peer would run them."""

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numba
import numpy as np

import kamdyn as kd
from benchmarks.workload import Workload

GAIN, TEMPERATURE, DT = 2.0, 0.08, 0.01
# The Brownian tree is tens of times slower than the rest, so it runs one path in this many.
TREE_STRIDE = 16


def with_kamdyn(weights, start, paths, steps):
    model = kd.Hopfield(weights, activation=kd.activations.Tanh(GAIN))
    noisy = kd.Langevin(model, TEMPERATURE)
    return kd.ensemble(noisy, start, [0, steps * DT], paths=paths, dt=DT).x[:, -1]


def with_numpy(weights, start, paths, steps):
    generator, coupling = np.random.default_rng(0), GAIN * weights.T
    x = np.tile(start, (paths, 1))
    rates, kicks = np.empty_like(x), np.empty_like(x)
    for _ in range(steps):
        np.tanh(np.matmul(x, coupling, out=rates), out=rates)
        generator.standard_normal(out=kicks)
        rates *= DT
        kicks *= np.sqrt(2 * TEMPERATURE * DT)
        x *= 1 - DT
        x += rates
        x += kicks
    return x


@numba.njit(parallel=True, fastmath=True)
def with_numba(weights, start, paths, steps):
    size, spread = len(start), np.sqrt(2 * TEMPERATURE * DT)
    ends = np.empty((paths, size))
    for path in numba.prange(paths):
        x, drive = start.copy(), np.empty(size)
        for _ in range(steps):
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += weights[i, j] * x[j]
                drive[i] = total
            for i in range(size):
                kick = np.random.standard_normal()  # noqa: NPY002  Numba's stream for this thread
                x[i] += DT * (np.tanh(GAIN * drive[i]) - x[i]) + spread * kick
        ends[path] = x
    return ends


@jax.jit(static_argnums=(2, 3, 4))
def _diffrax_solve(weights, start, paths, steps, tree):
    end = steps * DT
    drift = diffrax.ODETerm(lambda t, x, args: jnp.tanh(GAIN * (weights @ x)) - x)
    spread = lineax.DiagonalLinearOperator(jnp.full(start.shape, np.sqrt(2 * TEMPERATURE)))

    def one(key):
        if tree:
            noise = diffrax.VirtualBrownianTree(0, end, DT / 2, start.shape, key)
        else:
            noise = diffrax.UnsafeBrownianPath(start.shape, key)
        terms = diffrax.MultiTerm(drift, diffrax.ControlTerm(lambda t, x, args: spread, noise))
        return diffrax.diffeqsolve(
            terms, diffrax.Euler(), 0, end, DT, start, adjoint=diffrax.ForwardMode()
        ).ys[0]

    return jax.vmap(one)(jax.random.split(jax.random.key(0), paths))


def agreement(ours, peer, theirs):
    """The peers draw other noise, so compare each coordinate's first two moments."""
    first, second = (np.hstack([x, x**2]) for x in (ours, theirs))
    error = np.sqrt(first.var(axis=0) * (1 / len(first) + 1 / len(second)))
    worst = np.abs((first.mean(axis=0) - second.mean(axis=0)) / error).max()
    assert worst < 5, f"a moment differs from {peer}'s by {worst:.1f} standard errors"
    return f"{first.shape[1]} moments agree within {worst:.1f} standard errors"


def workload(weights, start, *, paths, steps, targets):
    job = (weights, start, paths, steps)
    return Workload(
        title=f"Ensemble of {paths:,} paths × {steps:,} Euler steps, Hopfield, n = {len(start)}",
        contenders={
            "kamdyn": lambda: with_kamdyn(*job),
            "numpy": lambda: with_numpy(*job),
            "numba": lambda: with_numba(*job),
            "diffrax": lambda: np.asarray(_diffrax_solve(*job, False)),
            "diffrax, Brownian tree": lambda: np.asarray(
                _diffrax_solve(weights, start, paths // TREE_STRIDE, steps, True)
            ),
        },
        agreement=agreement,
        targets=targets,
        shares={"diffrax, Brownian tree": 1 / TREE_STRIDE},
    )
