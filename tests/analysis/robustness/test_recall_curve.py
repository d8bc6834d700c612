import numpy as np
import pytest
from scipy import stats

import kamdyn as kd
from tests.memories.bits import bits

OPPOSITES = np.array([[1.0], [-1.0]])


def nearest(patterns):
    return kd.SoftmaxMemory(patterns, beta=np.inf)


def random_bits(rng, count):
    return rng.choice([-1, 1], (count, 16))


def test_fractions_and_errors_are_those_of_a_known_chance():
    noise = np.array([0.5, 1.0, 2.0])
    curve = kd.recall_curve(nearest, OPPOSITES, loads=2, noise=noise, samples=100, repeats=100)
    chance = stats.norm.cdf(1 / noise)  # that the noise leaves the sign alone
    assert np.all(np.abs(curve.fractions[0] - chance) < 3.5 * curve.errors[0])
    np.testing.assert_allclose(curve.errors[0], np.sqrt(chance * (1 - chance) / 1e4), rtol=0.25)


def test_a_system_meets_the_same_cues_as_a_memory():
    options = {"loads": 2, "noise": 1.0, "samples": 100, "repeats": 2}
    discrete = kd.recall_curve(nearest, OPPOSITES, **options)
    continuous = kd.recall_curve(kd.DistanceSoftmin, OPPOSITES, **options)
    np.testing.assert_array_equal(continuous.trials, discrete.trials)
    other = kd.recall_curve(nearest, OPPOSITES, seed=1, **options)
    assert not np.array_equal(other.trials, discrete.trials)


def test_hebbs_rule_fails_near_0_14_patterns_per_neuron_and_is_inexact_sooner():
    options = {"loads": [15, 36, 75], "noise": 0.0, "corruption": "flip", "repeats": 3}
    arguments = (kd.TwoStateHopfield.from_patterns, bits(500, 300))
    near = kd.recall_curve(*arguments, **options).fractions[:, 0]
    exact = kd.recall_curve(*arguments, atol=0.5, **options).fractions[:, 0]
    assert near[0] == exact[0] == 1
    assert near[1] > 0.9 > 0.8 > exact[1]
    assert near[2] < 0.3


def test_sets_that_cannot_be_stored_count_as_failures():
    def build(patterns):
        return kd.MaxMarginMemory(patterns, bits(len(patterns), 2), kernel=kd.kernels.Linear())

    curve = kd.recall_curve(build, random_bits, loads=[8, 80], noise=0, repeats=3)
    assert curve.fractions.tolist() == [[1], [0]]
    assert curve.unstored.tolist() == [0, 3]
    ax = curve.plot(label="linear")
    assert ax.get_xlabel() == "patterns stored"
    assert ax.get_legend().get_texts()[0].get_text() == "linear"
    assert curve.to_xarray().fractions.sel(load=80).item() == 0
    assert "0% to 100%" in repr(curve)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loads": 3}, "at most the number of patterns"),
        ({"loads": []}, "loads must be a number or a list"),
        ({"noise": 1.5, "corruption": "flip"}, "noise must be at most 1"),
        ({"patterns": OPPOSITES / 2, "corruption": "flip"}, "bipolar"),
        ({"patterns": lambda rng, count: OPPOSITES[:1]}, "must return 2 rows"),
        ({"repeats": 1}, "repeats must be at least 2"),
        ({"build": len}, "build must return"),
        ({"build": nearest(OPPOSITES)}, "build must be a function"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kd.recall_curve(
            **{"build": nearest, "patterns": OPPOSITES, "loads": 2, "noise": 0, **change}
        )
