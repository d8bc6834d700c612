"""The diffrax peer for settling: `jax.vmap` of a solve that ends on a steady-state event."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np


def tolerances(patterns):
    """kamdyn's default absolute tolerance for these patterns, and the speed it counts as rest."""
    scale = np.ptp(patterns, axis=0).max() / 2
    return 1e-6 * scale, 1e-5


def settler(field, patterns):
    """A compiled function of `field`'s arguments and a batch of starts."""
    atol, rest = tolerances(patterns)
    event = diffrax.steady_state_event(rtol=0.0, atol=rest, norm=lambda f: jnp.abs(f).max())

    def one(arguments, start):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, x, arguments: field(x, *arguments)),
            diffrax.Tsit5(),
            0.0,
            jnp.inf,
            None,
            start,
            arguments,
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=atol),
            event=diffrax.Event(event),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        ).ys[0]

    return jax.jit(jax.vmap(one, in_axes=(None, 0)))


def nearest_pattern(patterns, x):
    """The index of the pattern that each state has reached, else −1."""
    squared = (x**2).sum(axis=1)[:, None] - 2 * x @ patterns.T + (patterns**2).sum(axis=1)
    return np.where(squared.min(axis=1) < 1e-3, squared.argmin(axis=1), -1)
