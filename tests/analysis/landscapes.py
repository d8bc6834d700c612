"""Systems whose basins are known, shared so that each is compiled once."""

import jax.numpy as jnp
import numpy as np
from scipy.linalg import hadamard

import kamdyn as kd

ORTHOGONAL = hadamard(16)[[1, 2, 4]].astype(float)
HEBBIAN = kd.Hopfield.from_patterns(ORTHOGONAL, activation=kd.activations.Tanh(4.0))
PENDULUM = kd.ODE(
    lambda t, x, p: jnp.array([x[1], p["torque"] - 0.1 * x[1] - jnp.sin(x[0])]),
    2,
    {"torque": 0.5},
    periods={0: 2 * np.pi},
)
AXES = np.vstack([np.eye(3), -np.eye(3)])


def cubic(a=0.0, b=1.0, c=-1 / 3):
    return kd.ODE(lambda t, x, p: p["a"] + p["b"] * x + p["c"] * x**3, 1, {"a": a, "b": b, "c": c})


def ring():
    """A field whose bump, a cosine, can slide, and which is also stable at rest."""
    grid = kd.Grid((-np.pi, np.pi), 40, periodic=True)
    activation = kd.activations.Logistic(10.0, 0.6)
    return kd.NeuralField(grid, np.cos, activation=activation, form="voltage"), grid.axes[0]
