import copy
import gc
import subprocess
import sys
import weakref

import cloudpickle
import jax
import numpy as np
import pytest

import kamdyn as kd
from tests.reference import planar_rekam


def test_replace_finds_nested_parameters_and_leaves_the_original():
    model = planar_rekam()
    assert model.replace(alpha=9).memory.kernel.alpha == 9
    assert model.replace(**{"memory.kernel.alpha": 2}, rate=3).rate == 3
    assert model.memory.kernel.alpha == 6
    with pytest.raises(ValueError, match="did you mean 'alpha'"):
        model.replace(Alpah=1)


def test_systems_are_immutable_and_own_their_arrays():
    patterns = np.eye(2)
    model = kd.DistanceSoftmin(patterns)
    patterns[0, 0] = 5
    assert model.patterns[0, 0] == 1
    with pytest.raises(AttributeError):
        model.power = 2
    with pytest.raises(ValueError, match="read-only"):
        model.patterns[0, 0] = 5


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda m: cloudpickle.loads(cloudpickle.dumps(m))]
)
def test_copies_work_and_are_freed(clone):
    model = clone(kd.ODE(lambda t, x, p: -p["k"] * x, 1, {"k": 2}))
    assert model(0, [1]) == -2
    alive = weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None


def test_a_system_can_be_compiled():
    model = planar_rekam()
    np.testing.assert_allclose(jax.jit(model)(0.0, np.ones(2)), model(0, [1, 1]))


def test_importing_turns_on_float64_and_nothing_heavy():
    code = """
import sys, jax, kamdyn
assert jax.numpy.ones(1).dtype == "float64"
assert not {"matplotlib", "xarray", "dask", "sklearn", "pandas"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
