"""The bare arithmetic inside the workloads, on all cores: `python -m benchmarks.floors`."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.__main__ import seconds, warm_times
from kamdyn._core.machine import thread_count

CORES = thread_count()
# Small enough to stay in the cache.
BLOCK = 2**12


def shared_among_cores(job, count):
    with ThreadPoolExecutor(CORES) as pool:
        list(pool.map(job, [count // (CORES * BLOCK)] * CORES))


@jax.jit
def _iterate_exponential(blocks):
    return jax.lax.fori_loop(0, blocks, lambda _, x: jnp.exp(-x), jnp.linspace(0, 1, BLOCK))


def exponentials(blocks):
    _iterate_exponential(blocks).block_until_ready()


def normals(blocks):
    generator, out = np.random.default_rng(0), np.empty(16 * BLOCK)
    for _ in range(blocks // 16):
        generator.standard_normal(out=out)


def digit_products(evaluations=45):
    """A cue of workload 4 takes 7.5 steps on average, of six evaluations each."""
    cues, patterns, inverse = np.ones((256, 784)), np.ones((1000, 784)), np.ones((1000, 1000))
    for _ in range(evaluations):
        cues @ patterns.T @ inverse @ patterns


FLOORS = {
    "1: 10⁸ exponentials in XLA": lambda: shared_among_cores(exponentials, 10**8),
    "2, 3: 32,768,000 normals in NumPy": lambda: shared_among_cores(normals, 32_768_000),
    "4: the matrix products in BLAS": digit_products,
}

if __name__ == "__main__":
    for name, time in warm_times(FLOORS).items():
        print(f"{name:36}{seconds(time)}")
