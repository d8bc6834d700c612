"""Associative memories as continuous-time dynamical systems."""

from kamdyn import activations, kernels
from kamdyn._core.errors import KamdynWarning, LimitError, SolverError
from kamdyn._core.version import __version__
from kamdyn.memories.kernel_memory import KernelMemory
from kamdyn.systems.distance import DistanceProduct, DistanceSoftmin
from kamdyn.systems.hopfield import Hopfield
from kamdyn.systems.noisy import SDE, Langevin
from kamdyn.systems.ode import ODE, GradientFlow
from kamdyn.systems.rekam import ReKAM

__all__ = [
    "ODE",
    "SDE",
    "DistanceProduct",
    "DistanceSoftmin",
    "GradientFlow",
    "Hopfield",
    "KamdynWarning",
    "KernelMemory",
    "Langevin",
    "LimitError",
    "ReKAM",
    "SolverError",
    "__version__",
    "activations",
    "kernels",
]
