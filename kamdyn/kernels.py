"""Kernels for memories. Wherever one is expected, a JAX function of two vectors also works."""

from kamdyn.memories.composite_kernels import OnBlock, PiecewiseMercer, Product, Sum
from kamdyn.memories.kernels import ExpPower, Gaussian, Linear, Polynomial, PowerRBF
from kamdyn.memories.sdm_kernels import SDMCube, SDMSphere
from kamdyn.memories.weighted_kernels import weighted_gaussian

__all__ = [
    "ExpPower",
    "Gaussian",
    "Linear",
    "OnBlock",
    "PiecewiseMercer",
    "Polynomial",
    "PowerRBF",
    "Product",
    "SDMCube",
    "SDMSphere",
    "Sum",
    "weighted_gaussian",
]
