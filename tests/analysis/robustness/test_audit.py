import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import kamdyn as kd
from tests.analysis.landscapes import AXES, HEBBIAN, ORTHOGONAL, cubic
from tests.reference import digits

QUICK = {"samples": 2, "probes": 10, "radius": False}


def test_the_spurious_minimum_between_the_axes():
    report = kd.audit(kd.DistanceProduct(AXES), samples=10)
    (spurious,) = report.spurious
    np.testing.assert_allclose(spurious.states, 0, atol=1e-9)
    assert list(report.status) == ["exact"] * 6
    # At a pattern the Hessian is twice the product of the other squared distances, 2⁴ · 4.
    np.testing.assert_allclose(report.decay_rate, 128)
    np.testing.assert_allclose(report.radius, 1 - 3**-0.5, rtol=3e-3)
    assert report.spurious_share == pytest.approx(report.outcomes[:, 2].sum() / 1300)
    assert report.complete
    assert "1 spurious attractor takes" in str(report)
    assert len(report.plot().figure.axes) == 3


def test_ten_digits():
    patterns = digits(10)[0]
    product = kd.audit(kd.DistanceProduct(patterns), **QUICK)
    assert product.spurious_share > 0.5
    softmin = kd.audit(kd.DistanceSoftmin(patterns), **QUICK)
    assert softmin.spurious == ()
    assert softmin.is_attractor.all()
    assert "No spurious attractor was reached from 120 cues" in str(softmin)


def test_recall_against_the_normal_distribution():
    report = kd.audit(kd.DistanceSoftmin([[0, 0], [3, 4]]), noise=[1, 2, 4], samples=1000)
    expected = norm.cdf(2.5 / report.noise)
    assert (np.abs(report.recall - expected) < 4 * np.sqrt(expected * (1 - expected) / 1000)).all()
    assert report.to_xarray().recall.sel(noise=2).shape == (2,)


def test_the_mixtures_and_reverses_of_a_hebbian_network():
    report = kd.audit(HEBBIAN, samples=4, radius=False)
    height = brentq(lambda m: np.tanh(4 * m) - m, 0.5, 1)
    assert list(report.status) == ["displaced"] * 3
    np.testing.assert_allclose(report.displacement, 4 * (1 - height))
    np.testing.assert_allclose(report.decay_rate, 1 - 4 * (1 - height**2))
    found = dict(zip(report.likeness, report.spurious, strict=True))
    assert len(found) == 3 + 8
    np.testing.assert_allclose(found["reverse of pattern 1"].states[0], -height * ORTHOGONAL[1])
    signs = np.sign(found["mixture +0 -1 +2"].states[0])
    np.testing.assert_array_equal(signs, np.sign([1, -1, 1] @ ORTHOGONAL))
    assert (np.diff(report.shares) <= 0).all()
    assert report._repr_html_().count("<tr>") == (1 + 3 + 1) + (1 + 11)
    assert "the 2 weakest" in report.table(2)


def test_a_gain_too_low_loses_every_pattern():
    report = kd.audit(HEBBIAN.replace(gain=0.5), samples=2, probes=10)
    assert list(report.status) == ["lost"] * 3
    assert (list(report.likeness), report.spurious_share) == (["the zero state"], 1)
    assert np.isnan(report.radius).all()
    assert "no attractor" in report.plot().figure.axes[1].get_legend_handles_labels()[1]


def test_a_users_system_with_an_unstable_and_a_repeated_pattern():
    root = 3**0.5
    report = kd.audit(cubic().replace(patterns=[[root], [0], [root], [-1.6]]), noise=0.1)
    assert list(report.status) == ["exact", "unstable", "exact", "displaced"]
    np.testing.assert_allclose(report.decay_rate, [2, -1, 2, 2])
    np.testing.assert_allclose(report.radius, [root, np.nan, root, root], rtol=2e-3)
    assert list(report.recall[:, 0]) == [1, 0, 1, 1]


def test_a_spent_budget_is_not_complete():
    with pytest.warns(kd.KamdynWarning):
        report = kd.audit(kd.DistanceProduct(AXES), max_steps=2, **QUICK)
    assert not report.complete
    assert "attractors may be missing" in str(report)


def test_bad_input():
    with pytest.raises(ValueError, match="must store patterns"):
        kd.audit(cubic())
    with pytest.raises(ValueError, match="noise must be at least 0"):
        kd.audit(HEBBIAN, noise=[-1])
    with pytest.raises(kd.LimitError, match="fewer samples"):
        kd.audit(HEBBIAN, samples=10**9)
