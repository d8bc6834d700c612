"""Associative memories as continuous-time dynamical systems.

The public interface is what `__all__` lists here and in the modules that it names. The rest is
private and may move.
"""

import importlib
import typing

from kamdyn import activations, capacity, kernels, results
from kamdyn._core.errors import KamdynWarning, LimitError, SolverError
from kamdyn._core.grid import Grid
from kamdyn._core.version import __version__
from kamdyn.analysis.attractors.fractions import basin_fractions
from kamdyn.analysis.attractors.maps import basins
from kamdyn.analysis.bifurcations.basin_continuation import basin_continuation
from kamdyn.analysis.bifurcations.continuation import continuation
from kamdyn.analysis.dispersion import dispersion
from kamdyn.analysis.equilibria import equilibria
from kamdyn.analysis.jacobian import jacobian
from kamdyn.analysis.lyapunov import lyapunov_spectrum
from kamdyn.analysis.noise.evolution import evolve_density
from kamdyn.analysis.noise.gaussian import attractor_covariance
from kamdyn.analysis.noise.kramers import kramers_rates
from kamdyn.analysis.noise.occupancy import occupancy
from kamdyn.analysis.noise.passage import committor, passage_time
from kamdyn.analysis.noise.projection import projected_density
from kamdyn.analysis.noise.relaxation import relaxation
from kamdyn.analysis.noise.stationary import stationary_density
from kamdyn.analysis.robustness.audit import audit
from kamdyn.analysis.robustness.radius import attraction_radius
from kamdyn.analysis.robustness.recall_curve import recall_curve
from kamdyn.analysis.robustness.saddles import saddles
from kamdyn.analysis.two_state.glauber import glauber
from kamdyn.analysis.two_state.master_equation import master_equation, stationary_probabilities
from kamdyn.io.model_files import ModelFile, read_model, shipped_models
from kamdyn.io.patterns import read_patterns
from kamdyn.io.saving import load, save
from kamdyn.memories.competition import Competition
from kamdyn.memories.consolidation import consolidate
from kamdyn.memories.dense import DenseMemory
from kamdyn.memories.interpolation import interpolation_memory, pseudoinverse_memory
from kamdyn.memories.kernel_memory import KernelMemory
from kamdyn.memories.max_margin import MaxMarginMemory
from kamdyn.memories.novelty import NoveltyMemory
from kamdyn.memories.softmax import SoftmaxMemory
from kamdyn.memories.sparse_distributed import SparseDistributedMemory
from kamdyn.memories.two_state import TwoStateHopfield
from kamdyn.solve.ensemble import ensemble
from kamdyn.solve.first_passage import first_passage
from kamdyn.solve.integrate import integrate
from kamdyn.solve.settle import settle
from kamdyn.sweeps import sweep
from kamdyn.systems.distance import DistanceProduct, DistanceSoftmin
from kamdyn.systems.field import NeuralField
from kamdyn.systems.hopfield import Hopfield
from kamdyn.systems.noisy import SDE, Langevin
from kamdyn.systems.ode import ODE, GradientFlow
from kamdyn.systems.rekam import ReKAM
from kamdyn.systems.wilson_cowan import WilsonCowan

if typing.TYPE_CHECKING:
    from kamdyn import plot

__all__ = [
    "ODE",
    "SDE",
    "Competition",
    "DenseMemory",
    "DistanceProduct",
    "DistanceSoftmin",
    "GradientFlow",
    "Grid",
    "Hopfield",
    "KamdynWarning",
    "KernelMemory",
    "Langevin",
    "LimitError",
    "MaxMarginMemory",
    "ModelFile",
    "NeuralField",
    "NoveltyMemory",
    "ReKAM",
    "SoftmaxMemory",
    "SolverError",
    "SparseDistributedMemory",
    "TwoStateHopfield",
    "WilsonCowan",
    "__version__",
    "activations",
    "attraction_radius",
    "attractor_covariance",
    "audit",
    "basin_continuation",
    "basin_fractions",
    "basins",
    "capacity",
    "committor",
    "consolidate",
    "continuation",
    "dispersion",
    "ensemble",
    "equilibria",
    "evolve_density",
    "first_passage",
    "glauber",
    "integrate",
    "interpolation_memory",
    "jacobian",
    "kernels",
    "kramers_rates",
    "load",
    "lyapunov_spectrum",
    "master_equation",
    "occupancy",
    "passage_time",
    "plot",
    "projected_density",
    "pseudoinverse_memory",
    "read_model",
    "read_patterns",
    "recall_curve",
    "relaxation",
    "results",
    "saddles",
    "save",
    "settle",
    "shipped_models",
    "stationary_density",
    "stationary_probabilities",
    "sweep",
]


def __getattr__(name: str) -> typing.Any:
    # Only those who draw should wait for matplotlib.
    if name == "plot":
        return importlib.import_module("kamdyn.plot")
    raise AttributeError(f"module 'kamdyn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
