"""Settings shared by the tests and the examples in docstrings."""

import os

# Test processes share the cores, and BLAS threads that wait for one spin on it.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Most of the tests' time goes into compiling programs that run once. The batch engine sets its own
# code generator, which these flags do not change.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1 "
    "--xla_llvm_disable_expensive_passes=true --xla_cpu_parallel_codegen_split_count=1",
)

import jax
import matplotlib
import pytest

matplotlib.use("Agg")

_compilations = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: _compilations.append(event) if "backend_compile" in event else None
)


@pytest.fixture
def compilations():
    """A function that gives the number of programs JAX has compiled so far."""
    return lambda: len(_compilations)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
