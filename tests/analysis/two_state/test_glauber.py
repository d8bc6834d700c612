import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import kamdyn as kd
from tests.memories.bits import bits

WEIGHTS = np.random.default_rng(0).normal(size=(4, 4)) / 2
START, INPUT = np.array([1, -1, 1, 1]), np.full(4, 0.1)


def counts(states):
    return np.bincount((states > 0) @ 2 ** np.arange(4), minlength=16)


@pytest.mark.parametrize("update", ["asynchronous", "synchronous"])
def test_paths_sample_the_master_equation(update):
    network = kd.TwoStateHopfield(WEIGHTS, input=INPUT, update=update)
    sampled = kd.glauber(network, START, [0, 1, 3], temperature=1.5, paths=8000)
    exact = kd.master_equation(network, START, [0, 1, 3], temperature=1.5)
    assert np.all(sampled.x[:, 0] == START)
    for time in (1, 2):
        assert stats.chisquare(counts(sampled.x[:, time]), 8000 * exact.p[time]).pvalue > 0.001


def test_paths_reach_boltzmanns_distribution():
    network = kd.TwoStateHopfield(np.triu(WEIGHTS, 1) + np.triu(WEIGHTS, 1).T, input=INPUT)
    ends = kd.glauber(network, START, [0, 30], temperature=1.0, paths=4000).x[:, -1]
    states = kd.stationary_probabilities(network, temperature=1.0).states
    expected = 4000 * special.softmax(-network.energy(states))
    assert stats.chisquare(counts(ends), expected).pvalue > 0.001


def test_one_pattern_keeps_its_mean_field_overlap_and_melts_above_temperature_one(compilations):
    pattern = bits(1, 400)
    network = kd.TwoStateHopfield.from_patterns(pattern)
    warm = kd.glauber(network, pattern, 100, temperature=0.6)
    before = compilations()
    hot = kd.glauber(network, pattern, 120, temperature=2.0, seed=1)
    assert compilations() == before
    overlap = optimize.brentq(lambda m: m - np.tanh(m / 0.6), 0.1, 1)
    assert warm.overlaps[0, 20:].mean() == pytest.approx(overlap, abs=0.015)
    assert abs(hot.overlaps[0, 20:].mean()) < 0.06


def test_a_path_depends_only_on_the_seed_and_its_index():
    network = kd.TwoStateHopfield(WEIGHTS, input=INPUT)
    many = kd.glauber(network, START, np.arange(21), temperature=2, paths=300, seed=2**70)
    few = kd.glauber(network, [START] * 3, [0, 5, 20], temperature=2, seed=2**70)
    np.testing.assert_array_equal(few.x, many.x[:3, [0, 5, 20]])
    assert not np.array_equal(many.x[0], many.x[256])
    assert not np.array_equal(few.x, kd.glauber(network, [START] * 3, [0, 5, 20], temperature=2).x)


def test_at_zero_temperature_only_ties_are_random():
    network = kd.TwoStateHopfield(np.zeros((4, 4)), input=[1e-9, -1e-9, 0, 0])
    result = kd.glauber(network, -START, [0, 30], temperature=0, paths=1000)
    np.testing.assert_allclose(result.x[:, -1].mean(axis=0), [1, -1, 0, 0], atol=0.1)
    assert result.to_xarray().x.dims == ("path", "t", "coordinate")
    assert len(result.plot().lines) == 2
    assert "1000 paths" in repr(result)


def test_annealing_follows_the_temperature_at_each_moment():
    network = kd.TwoStateHopfield(np.zeros((4, 4)), input=0.5)
    result = kd.glauber(network, -np.ones(4), [1, 2, 4], temperature=lambda t: 4 - t, paths=4000)
    mean = integrate.solve_ivp(
        lambda t, m: np.tanh(0.5 / (4 + 1e-9 - t)) - m, (1, 4), [-1], t_eval=result.t, rtol=1e-8
    )
    np.testing.assert_allclose(result.x.mean(axis=(0, 2)), mean.y[0], atol=0.025)
    with pytest.raises(ValueError, match=r"temperature\(t\) must be at least 0; got -"):
        kd.glauber(network, START, [1, 5], temperature=lambda t: 4 - t, paths=4000)


def test_bad_input_is_named():
    network = kd.TwoStateHopfield(WEIGHTS, update="synchronous")
    with pytest.raises(ValueError, match="whole numbers of steps"):
        kd.glauber(network, START, 2.5, temperature=1)
    with pytest.raises(ValueError, match="x0 must be bipolar"):
        kd.glauber(network, START / 2, 2, temperature=1)
    with pytest.raises(ValueError, match="one per path"):
        kd.glauber(network, [START] * 2, 2, temperature=1, paths=3)
    with pytest.raises(kd.LimitError):
        kd.glauber(network, START, 1000, temperature=1, paths=10**9)
    with pytest.raises(TypeError, match="Langevin"):
        kd.glauber(kd.Hopfield(WEIGHTS), START, 2, temperature=1)
