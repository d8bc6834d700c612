"""Peak memory of a field of 1,024² cells: `python -m benchmarks.field_memory`.

The grid is open and the coupling has a long tail, so the transforms are padded in full. Each
case runs in a process of its own, since a peak cannot be reset.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import kamdyn as kd

CELLS, LIMIT = 1024, 2e9
FIRING = {"sigmoid": kd.activations.Logistic(10, 0.25), "Heaviside": kd.activations.Heaviside(0.25)}


def peak_bytes(firing):
    grid = kd.Grid([(-20, 20), (-20, 20)], CELLS)
    model = kd.NeuralField(
        grid, lambda d: np.exp(-d) / (2 * np.pi), activation=FIRING[firing], form="voltage"
    )
    kd.integrate(model, np.exp(-((grid.distance(0) / 4) ** 2)), 2.0, progress=False)
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def main():
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        peaks = list(pool.map(peak_bytes, FIRING))
    for firing, peak in zip(FIRING, peaks, strict=True):
        print(f"{CELLS}² cells, {firing} firing: peak memory {peak / 1e9:.2f} GB")
    return int(max(peaks) > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
