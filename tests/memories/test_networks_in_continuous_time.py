import numpy as np
import pytest

import kamdyn as kd
from kamdyn.kernels import Linear, Polynomial
from tests.memories.bits import bits, flipped

PATTERNS = bits(4, 40)
CUES = flipped(PATTERNS, 3)
MEMORIES = {
    "max-margin": lambda x: kd.MaxMarginMemory(x, kernel=Polynomial(2)),
    "no self-connections": lambda x: kd.MaxMarginMemory(x, kernel=Linear(), self_connections=False),
    "pseudoinverse": kd.pseudoinverse_memory,
    "polynomial": kd.DenseMemory,
    "exponential": lambda x: kd.DenseMemory(x, beta=1.0),
    "softmax": lambda x: kd.SoftmaxMemory(x, beta=np.inf),
    "interpolation": kd.interpolation_memory,
    "finite cube": lambda x: kd.SparseDistributedMemory(x, radius=14, addresses=3000),
    "cube": lambda x: kd.SparseDistributedMemory(x, radius=14),
    "sphere": lambda x: kd.SparseDistributedMemory(x, bias=0.3),
    "two-state": kd.TwoStateHopfield.from_patterns,
}


@pytest.mark.parametrize("name", MEMORIES)
def test_rekam_settles_on_the_patterns(name):
    result = kd.settle(kd.ReKAM(MEMORIES[name](PATTERNS)), CUES)
    assert result.pattern.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(result.x, PATTERNS, atol=1e-4)


def test_a_trajectory_through_switches_of_sign_neurons_is_exact():
    # Neuron 0 rises from −1 and crosses zero at t = log 2, which turns neuron 1 round.
    network = kd.TwoStateHopfield([[0, 0], [1, 0]], input=[1, 0])
    path = kd.integrate(kd.ReKAM(network), [-1, -1], 5.0)
    expected = [1 - 2 * np.exp(-path.t), np.maximum(1 - 4 * np.exp(-path.t), -1)]
    np.testing.assert_allclose(path.x, np.transpose(expected), atol=1e-4)
