"""Kernels for memories. Wherever one is expected, a JAX function of two vectors also works."""

from kamdyn.memories.composite_kernels import OnBlock, PiecewiseMercer, Product, Sum
from kamdyn.memories.kernels import ExpPower, Gaussian, Linear, Polynomial, PowerRBF

__all__ = [
    "ExpPower",
    "Gaussian",
    "Linear",
    "OnBlock",
    "PiecewiseMercer",
    "Polynomial",
    "PowerRBF",
    "Product",
    "Sum",
]
