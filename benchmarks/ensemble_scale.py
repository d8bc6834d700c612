"""Time and peak memory of ever larger ensembles: `python -m benchmarks.ensemble_scale`."""

import resource
import sys
import time

import kamdyn as kd


def main():
    model = kd.Hopfield([[0.6, 0.4], [0.4, 0.6]], activation=kd.activations.Tanh(2.0))
    noisy = kd.Langevin(model, 0.08)
    kd.ensemble(noisy, [0.3, -0.1], 10.0, paths=1, dt=0.01)  # compiles
    for paths in 10**4, 10**5, 10**6:
        start, start_cpu = time.perf_counter(), time.process_time()
        kd.ensemble(noisy, [0.3, -0.1], 10.0, paths=paths, dt=0.01, keep="moments", progress=False)
        seconds, cpu = time.perf_counter() - start, time.process_time() - start_cpu
        unit = 1 if sys.platform == "darwin" else 1024
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
        print(f"{paths:>9,} paths: {seconds:6.2f} s, {cpu:6.2f} s of CPU, peak {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
