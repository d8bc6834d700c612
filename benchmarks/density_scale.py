"""Time and peak memory of stationary densities by size: `python -m benchmarks.density_scale`.

Each case runs in a process of its own, since a peak cannot be reset. A drift with a curl needs a
sparse factorisation, and one without needs none.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import jax.numpy as jnp

import kamdyn as kd

LIMIT = 2e9
# (dimensions, cells along each axis, curl)
CASES = [(2, n, curl) for curl in (0, 1) for n in (162, 512)] + [(3, 48, 0), (3, 48, 1)]


def drift(t, x, p):
    force = (-x).at[0].set(x[0] - x[0] ** 3 + 0.025)
    return force.at[:2].add(p["curl"] * jnp.array([force[1], -force[0]]))


def measure(dim, cells, curl):
    noisy, box = kd.Langevin(kd.ODE(drift, dim, {"curl": curl}), 0.1), [(-2, 2)] * dim
    with warnings.catch_warnings(action="ignore"):
        kd.stationary_density(noisy, box, resolution=8)  # compiles
    start = time.process_time()
    kd.stationary_density(noisy, box, resolution=cells)
    unit = 1 if sys.platform == "darwin" else 1024
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def main():
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        results = list(pool.map(measure, *zip(*CASES, strict=True)))
    for (dim, cells, curl), (seconds, peak) in zip(CASES, results, strict=True):
        print(f"{cells}^{dim} cells, curl {curl}: {seconds:.2f} s of CPU, peak {peak / 1e9:.2f} GB")
    return int(max(peak for _, peak in results) > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
