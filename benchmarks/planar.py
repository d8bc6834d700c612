"""The planar ReKAM that several workloads share, for kamdyn and written out for its peers."""

import numpy as np

ALPHA, RTOL = 6.0, 1e-6
BOUNDS = [(-1.2, 1.2), (-1.2, 1.2)]
PATTERNS = np.array(
    [
        [(-0.68, -0.72), (-0.62, 0.01), (-0.76, 0.74)],
        [(0.16, -0.59), (-0.08, -0.15), (-0.07, 0.70)],
        [(0.42, -0.73), (0.55, -0.09), (0.63, 0.66)],
    ]
).reshape(9, 2)
GRAM = np.exp(-ALPHA * ((PATTERNS[:, None] - PATTERNS) ** 2).sum(axis=-1))
READOUT = np.linalg.solve(GRAM, PATTERNS)


def model():
    import kamdyn as kd

    kernel, hidden = kd.kernels.Gaussian(ALPHA), kd.activations.Identity()
    return kd.ReKAM(kd.KernelMemory(PATTERNS, kernel=kernel, hidden=hidden))


def field(x, xp=np):
    squared = (x[0] - PATTERNS[:, 0]) ** 2 + (x[1] - PATTERNS[:, 1]) ** 2
    return xp.exp(-ALPHA * squared) @ READOUT - x
