import numpy as np
import pytest
from scipy import linalg, special

import kamdyn as kd
from tests.memories.bits import bits

RANDOM = np.random.default_rng(0).normal(size=(5, 5)) / 2
SYMMETRIC = np.triu(RANDOM, 1) + np.triu(RANDOM, 1).T
INPUT = np.linspace(-0.3, 0.2, 5)
STATES = np.array([[1.0 if k >> i & 1 else -1.0 for i in range(5)] for k in range(32)])


def chain(weights, update, temperature):
    """The generator (asynchronous) or transition matrix (synchronous), entry by entry."""
    matrix = np.zeros((32, 32))
    for a, b in np.ndindex(32, 32):
        chances = special.expit(2 * STATES[b] * (weights @ STATES[a] + INPUT) / temperature)
        changed = STATES[a] != STATES[b]
        if update == "synchronous":
            matrix[a, b] = chances.prod()
        elif changed.sum() == 1:
            matrix[a, b] = chances[changed].item()
    return matrix if update == "synchronous" else matrix - np.diag(matrix.sum(axis=1))


def boltzmann(weights, temperature):
    energy = -np.einsum("si,ij,sj->s", STATES, weights, STATES) / 2 - STATES @ INPUT
    return special.softmax(-energy / temperature)


@pytest.mark.parametrize("temperature", [5.0, 0.5, 0.02, 1e-4])
def test_asynchronous_updates_rest_in_boltzmanns_distribution(temperature):
    network = kd.TwoStateHopfield(SYMMETRIC, input=INPUT)
    result = kd.stationary_probabilities(network, temperature=temperature)
    np.testing.assert_array_equal(result.states, STATES)
    np.testing.assert_allclose(result.p, boltzmann(SYMMETRIC, temperature), rtol=1e-9)


def test_fourteen_neurons_rest_in_boltzmanns_distribution():
    network = kd.TwoStateHopfield.from_patterns(bits(3, 14), rule="pseudoinverse")
    result = kd.stationary_probabilities(network, temperature=0.05)
    expected = special.softmax(-network.energy(result.states) / 0.05)
    np.testing.assert_allclose(result.p, expected, rtol=1e-9)


def test_synchronous_updates_rest_in_another_law():
    weights = SYMMETRIC + np.eye(5) / 3
    network = kd.TwoStateHopfield(weights, input=INPUT, update="synchronous")
    p = kd.stationary_probabilities(network, temperature=0.7).p
    law = np.exp(STATES @ INPUT / 0.7) * np.cosh((STATES @ weights + INPUT) / 0.7).prod(axis=1)
    np.testing.assert_allclose(p, law / law.sum())
    assert np.abs(p - boltzmann(weights, 0.7)).sum() > 0.1


def test_self_connections_spoil_boltzmanns_distribution():
    network = kd.TwoStateHopfield(SYMMETRIC + np.eye(5) / 2, input=INPUT)
    p = kd.stationary_probabilities(network, temperature=0.7).p
    assert np.abs(p - boltzmann(SYMMETRIC, 0.7)).sum() > 0.1


@pytest.mark.parametrize("update", ["asynchronous", "synchronous"])
def test_any_weights_follow_the_chain_written_out(update):
    network = kd.TwoStateHopfield(RANDOM, input=INPUT, update=update)
    matrix, times = chain(RANDOM, update, 0.7), np.array([2, 3, 7, 150])
    step = matrix if update == "synchronous" else linalg.expm(matrix)
    expected = np.array([np.linalg.matrix_power(step, t - 2)[11] for t in times])
    result = kd.master_equation(network, STATES[11], times, temperature=0.7)
    np.testing.assert_allclose(result.p, expected, rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(result.overlaps[:, 0], expected @ STATES.mean(axis=1))
    rest = kd.stationary_probabilities(network, temperature=0.7).p
    np.testing.assert_allclose(rest @ step, rest, rtol=1e-10)
    np.testing.assert_allclose(kd.master_equation(network, rest, 3, temperature=0.7).p[-1], rest)


def test_deep_wells_without_detailed_balance_keep_their_symmetry():
    weights = np.abs(RANDOM) + 1
    p = kd.stationary_probabilities(kd.TwoStateHopfield(weights), temperature=1e-3).p
    np.testing.assert_allclose(p[[0, -1]], 0.5)


def test_a_lone_neuron_relaxes_to_tanh_so_the_exponent_has_its_factor_of_two():
    result = kd.master_equation(kd.TwoStateHopfield([[0]], input=0.4), [-1], 3.0, temperature=0.5)
    rest = np.tanh(0.4 / 0.5)
    np.testing.assert_allclose(result.overlaps[:, 0], rest - (1 + rest) * np.exp(-result.t))


def test_results_plot_and_convert():
    network = kd.TwoStateHopfield(SYMMETRIC, input=INPUT)
    rest = kd.stationary_probabilities(network, temperature=1)
    assert rest.plot().patches[0].get_width() == rest.p.max() == rest.to_xarray().p.max()
    evolution = kd.master_equation(network, STATES[0], 1.0, temperature=0)
    np.testing.assert_array_equal(evolution.plot().lines[0].get_ydata(), evolution.overlaps[:, 0])
    assert evolution.to_xarray().p.dims == ("t", "state")
    assert "32 states" in repr(rest)
    assert "32 states" in repr(evolution)


def test_limits_and_bad_input_are_named():
    network = kd.TwoStateHopfield(SYMMETRIC)
    with pytest.raises(kd.LimitError, match=r"2\^100 states"):
        kd.stationary_probabilities(kd.TwoStateHopfield(np.eye(100)), temperature=1)
    with pytest.raises(kd.LimitError, match="lacks detailed balance"):
        kd.stationary_probabilities(kd.TwoStateHopfield(np.eye(11, k=1)), temperature=1)
    with pytest.raises(kd.LimitError, match="too long"):
        kd.master_equation(network, STATES[0], 1e12, temperature=1)
    with pytest.raises(ValueError, match="rounding"):
        kd.stationary_probabilities(network, temperature=1e-15)
    with pytest.raises(ValueError, match="sum to 1"):
        kd.master_equation(network, np.ones(32), 1, temperature=1)
    with pytest.raises(ValueError, match="x0 must be bipolar"):
        kd.master_equation(network, np.zeros(5), 1, temperature=1)
