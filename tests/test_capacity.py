"""Equations and properties are numbered as in Iatropoulos, Brea and Gerstner (2022)."""

import numpy as np
import pytest
from scipy import integrate, stats

from kamdyn import capacity


def mean_capacity(draw, radius_squared, trials=600):
    """The mean number of patterns drawn until two are within 2r, and its standard error."""
    rng, counts = np.random.default_rng(0), []
    while len(counts) < trials:
        patterns, touching = draw(rng, 32), np.array([False])
        while not touching.any():
            patterns = np.vstack([patterns, draw(rng, len(patterns))])
            norms = (patterns**2).sum(axis=1)
            squared = norms[:, None] + norms - 2 * patterns @ patterns.T
            touching = np.tril(squared <= 4 * radius_squared + 1e-9, -1).any(axis=1)
        counts.append(touching.argmax() + 1)
    return np.mean(counts), stats.sem(counts)


def test_the_bounds_are_the_printed_formulas():
    n, v, g = np.array([[50], [300]]), np.array([0.01, 0.07]), 2 * 0.3 * 0.7
    eq_24 = np.sqrt(2 * np.sqrt(np.pi * n) * (1 - 2 * v)) * np.exp(n * (1 - 2 * v) ** 2 / 8)
    eq_88 = np.sqrt(np.sqrt(8 * np.pi * n) * (1 - 2 * v)) * np.exp(n * (1 - 2 * v) ** 2 / 4)
    eq_100 = 2 * (np.pi * n / (2 * g * (1 - g))) ** 0.25 * (g - 4 * v) ** 0.5
    eq_100 *= np.exp(n * (g - 4 * v) ** 2 / (4 * g * (1 - g)))
    np.testing.assert_allclose(capacity.gaussian_patterns(n, v), eq_24)
    np.testing.assert_allclose(capacity.sphere_patterns(n, v**0.5), eq_88)
    np.testing.assert_allclose(capacity.bipolar_patterns(n, v, sparseness=0.3), eq_100)
    assert capacity.gaussian_patterns(10**5, 0.1) == np.inf


@pytest.mark.parametrize(("dim", "variance"), [(20, 0.2), (100, 0.33), (200, 0.4)])
def test_property_7_bounds_the_capacity_for_gaussian_patterns(dim, variance):
    mean, _ = mean_capacity(lambda rng, m: rng.normal(size=(m, dim)), variance * dim, trials=200)
    assert 1 < mean / capacity.gaussian_patterns(dim, variance) < 2.5


def test_property_8_bounds_the_capacity_on_the_sphere():
    mean, _ = mean_capacity(lambda rng, m: stats.uniform_direction(20).rvs(m, rng), 0.2)
    assert 1 < mean / capacity.sphere_patterns(20, 0.2**0.5) < 1.5


def test_property_8_overestimates_the_capacity_in_many_dimensions():
    # The proof waits for 1 / p pairs, so √(2 / p) patterns. The mean wait is only √(π / 2p).
    mean, error = mean_capacity(lambda rng, m: stats.uniform_direction(1000).rvs(m, rng), 0.45, 100)
    birthday = np.sqrt(np.pi / 2 / stats.beta(499.5, 499.5).cdf(0.45)) + 2 / 3
    assert birthday == pytest.approx(45.9, abs=0.05)
    assert mean == pytest.approx(birthday, abs=3 * error)
    assert capacity.sphere_patterns(1000, 0.45**0.5) == pytest.approx(48.5, abs=0.05)


def biased_bits(sparseness):
    return lambda rng, m: np.where(rng.random((m, 100)) < sparseness, 1.0, -1.0)


def test_property_9_2_bounds_the_capacity_for_sparse_patterns():
    mean, _ = mean_capacity(biased_bits(0.2), 4 * 0.04 * 100, trials=200)
    assert 1 < mean / capacity.bipolar_patterns(100, 0.04, sparseness=0.2) < 1.5


def test_property_9_2_overestimates_the_capacity_for_balanced_patterns():
    mean, error = mean_capacity(biased_bits(0.5), 4 * 0.08 * 100)
    # The birthday problem, with the exact chance that one pair differs in at most 32 bits.
    birthday = np.sqrt(np.pi / 2 / stats.binom(100, 0.5).cdf(32)) + 2 / 3
    assert birthday == pytest.approx(88, abs=0.5)
    assert mean == pytest.approx(birthday, abs=3 * error)
    assert capacity.bipolar_patterns(100, 0.08) == pytest.approx(108, abs=0.5)


def test_covers_count():
    assert capacity.separable_fraction(2, [3, 4, 6]).tolist() == pytest.approx([1, 14 / 16, 0.5])


@pytest.mark.parametrize("load", [0.01, 0.5, 1.0, 2.0])
def test_gardners_margin_solves_her_integral(load):
    margin = capacity.gardner_margin(load)
    integral, _ = integrate.quad(lambda t: stats.norm.pdf(t) * (t + margin) ** 2, -margin, 12)
    assert integral == pytest.approx(1 / load)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: capacity.gaussian_patterns(100, 0.5), "noise_variance must be below 0.5"),
        (lambda: capacity.sphere_patterns(100, 0.8), "must be below 0.5"),
        (lambda: capacity.bipolar_patterns(100, [0.1, 0.2]), "below 0.125.*got 0.2"),
        (lambda: capacity.max_noise_variance(2.5, 100), "dim must be a whole number"),
        (lambda: capacity.gardner_margin(2.1), "at most 2"),
    ],
)
def test_arguments_outside_a_formulas_range_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
