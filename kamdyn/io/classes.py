"""The classes that a saved file may name.

These names, and the arguments or fields of each class, are part of the file format. A class may
move or be renamed, but its key stays, and an argument or field that is added needs a default.
"""

from kamdyn._core.grid import Grid
from kamdyn.activations import (
    Heaviside,
    Identity,
    Logistic,
    Sign,
    Smoothstep,
    Tanh,
    _UserActivation,
)
from kamdyn.analysis.continuation import Bifurcation, Continuation
from kamdyn.analysis.dispersion import Dispersion
from kamdyn.analysis.glauber import GlauberPaths
from kamdyn.analysis.lyapunov import _Frame
from kamdyn.analysis.master_equation import StateEvolution, StateProbabilities
from kamdyn.analysis.noise.evolution import DensityEvolution
from kamdyn.analysis.noise.stationary import StationaryDensity
from kamdyn.analysis.recall_curve import RecallCurve
from kamdyn.io.unsaved import UnsavedModel
from kamdyn.memories.competition import Competition
from kamdyn.memories.composite_kernels import Constant, OnBlock, PiecewiseMercer, Product, Sum
from kamdyn.memories.dense import DenseMemory
from kamdyn.memories.kernel_memory import KernelMemory
from kamdyn.memories.kernels import ExpPower, Gaussian, Linear, Polynomial, PowerRBF, UserKernel
from kamdyn.memories.max_margin import MaxMarginMemory
from kamdyn.memories.recall import Recall
from kamdyn.memories.sdm_kernels import SDMCube, SDMSphere
from kamdyn.memories.softmax import SoftmaxMemory
from kamdyn.memories.sparse_distributed import SparseDistributedMemory
from kamdyn.memories.two_state import TwoStateHopfield
from kamdyn.memories.weights import DenseWeights, FactoredWeights
from kamdyn.solve.ensemble import Ensemble
from kamdyn.solve.first_passage import FirstPassage
from kamdyn.solve.trajectory import Trajectory
from kamdyn.systems.couplings import Convolution, Hebbian, Quadrature
from kamdyn.systems.distance import DistanceProduct, DistanceSoftmin
from kamdyn.systems.field import NeuralField
from kamdyn.systems.hopfield import Hopfield
from kamdyn.systems.noisy import SDE, Langevin
from kamdyn.systems.ode import ODE, GradientFlow
from kamdyn.systems.rekam import ReKAM
from kamdyn.systems.spatial import NoiseFilter
from kamdyn.systems.wilson_cowan import WilsonCowan

CLASSES: dict[str, type] = {
    "Grid": Grid,
    "Heaviside": Heaviside,
    "Identity": Identity,
    "Logistic": Logistic,
    "Sign": Sign,
    "Smoothstep": Smoothstep,
    "Tanh": Tanh,
    "UserActivation": _UserActivation,
    "Bifurcation": Bifurcation,
    "Continuation": Continuation,
    "Dispersion": Dispersion,
    "GlauberPaths": GlauberPaths,
    "Frame": _Frame,
    "StateEvolution": StateEvolution,
    "StateProbabilities": StateProbabilities,
    "DensityEvolution": DensityEvolution,
    "StationaryDensity": StationaryDensity,
    "RecallCurve": RecallCurve,
    "UnsavedModel": UnsavedModel,
    "Competition": Competition,
    "Constant": Constant,
    "OnBlock": OnBlock,
    "PiecewiseMercer": PiecewiseMercer,
    "Product": Product,
    "Sum": Sum,
    "DenseMemory": DenseMemory,
    "KernelMemory": KernelMemory,
    "ExpPower": ExpPower,
    "Gaussian": Gaussian,
    "Linear": Linear,
    "Polynomial": Polynomial,
    "PowerRBF": PowerRBF,
    "UserKernel": UserKernel,
    "MaxMarginMemory": MaxMarginMemory,
    "Recall": Recall,
    "SDMCube": SDMCube,
    "SDMSphere": SDMSphere,
    "SoftmaxMemory": SoftmaxMemory,
    "SparseDistributedMemory": SparseDistributedMemory,
    "TwoStateHopfield": TwoStateHopfield,
    "DenseWeights": DenseWeights,
    "FactoredWeights": FactoredWeights,
    "Ensemble": Ensemble,
    "FirstPassage": FirstPassage,
    "Trajectory": Trajectory,
    "Convolution": Convolution,
    "Hebbian": Hebbian,
    "Quadrature": Quadrature,
    "DistanceProduct": DistanceProduct,
    "DistanceSoftmin": DistanceSoftmin,
    "NeuralField": NeuralField,
    "Hopfield": Hopfield,
    "Langevin": Langevin,
    "SDE": SDE,
    "GradientFlow": GradientFlow,
    "ODE": ODE,
    "ReKAM": ReKAM,
    "NoiseFilter": NoiseFilter,
    "WilsonCowan": WilsonCowan,
}
