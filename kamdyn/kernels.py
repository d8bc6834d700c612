"""Kernels for memories. Wherever one is expected, a JAX function of two vectors also works."""

from kamdyn.memories.kernels import ExpPower, Gaussian, Linear, Polynomial, PowerRBF

__all__ = ["ExpPower", "Gaussian", "Linear", "Polynomial", "PowerRBF"]
