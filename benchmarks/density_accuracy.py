"""Errors in deep wells when the drift has a curl: `python -m benchmarks.density_accuracy`."""

import warnings

import jax.numpy as jnp
import numpy as np
from scipy.integrate import quad

import kamdyn as kd

BOX = [(-2, 2), (-2, 2)]
# (barrier / temperature, curl, cells along each axis)
CASES = [
    *[(depth, 0, 128) for depth in (50, 125)],
    *[(50, 1, cells) for cells in (128, 256)],
    *[(125, 1, cells) for cells in (128, 256, 512)],
    (200, 0.3, 256),
]


def drift(t, x, p):
    force = jnp.array([x[0] - x[0] ** 3 + p["temperature"] / 4, -x[1]])
    return force + p["curl"] * jnp.array([force[1], -force[0]])


def errors(depth, curl, cells):
    temperature = 0.25 / depth
    noisy = kd.Langevin(kd.ODE(drift, 2, {"temperature": temperature, "curl": curl}), temperature)
    mass = kd.stationary_density(noisy, BOX, resolution=cells).mass(lambda x: x[0] > 0)
    time = kd.passage_time(noisy, lambda x: x[0] > 0.7, BOX, resolution=cells).at([-1, 0])

    def weight(x):
        return np.exp(x / 4 - depth * (x**2 - 1) ** 2)

    left, right = quad(weight, -2, 0)[0], quad(weight, 0, 2)[0]
    kramers = 2 * np.pi / np.sqrt(2 * (1 + curl**2)) * np.exp(depth - 0.25)
    return abs(mass - right / (left + right)), time / kramers


def main():
    print("| Barrier / T | c | Cells | Error of the mass | Time / formula | Warnings |")
    print("|---|---|---|---|---|---|")
    for depth, curl, cells in CASES:
        with warnings.catch_warnings(record=True, action="always") as caught:
            mass, time = errors(depth, curl, cells)
        texts = " ".join(str(warning.message) for warning in caught)
        warned = ", ".join(word for word in ("density", "time") if f"the {word}" in texts)
        print(f"| {depth} | {curl} | {cells}² | {mass:.0e} | {time:.3f} | {warned or 'none'} |")


if __name__ == "__main__":
    main()
