"""The papers' equations written out in NumPy, with no code of kamdyn's."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import sqrtm
from scipy.spatial.distance import cdist


def gaussian(alpha):
    return lambda u, v: np.exp(-alpha * cdist(u, v, "sqeuclidean"))


def smoothstep(u):
    u = np.clip(u, 0, 1)
    return 3 * u**2 - 2 * u**3


def response(kernel, patterns, cues, targets=None, hidden=smoothstep):
    """Yᵀ h(S⁻¹ z) for each cue."""
    shares = np.linalg.solve(kernel(patterns, patterns), kernel(patterns, cues)).T
    return hidden(shares) @ (patterns if targets is None else targets)


def overlap(kernel, x, y):
    """S^−½ Q T^−½."""
    return np.linalg.solve(sqrtm(kernel(x, x)), kernel(x, y)) @ np.linalg.inv(sqrtm(kernel(y, y)))


def distance(kernel, x, y):
    return np.sqrt(max(len(x) + len(y) - 2 * np.sum(overlap(kernel, x, y) ** 2), 0))


def flow_to_rest(memory, cues):
    """dx/dt = memory(x) − x, by SciPy."""

    def change(t, flat):
        return memory(flat.reshape(cues.shape)).ravel() - flat

    return solve_ivp(change, (0, 25), cues.ravel(), rtol=1e-6).y[:, -1].reshape(cues.shape)
