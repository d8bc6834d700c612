import numpy as np
import pytest
from scipy.integrate import solve_ivp

import kamdyn as kd
from tests.analysis.landscapes import HEBBIAN, ORTHOGONAL, PENDULUM, cubic, ring


@pytest.mark.parametrize(("unit", "shift"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e6)])
def test_half_the_way_to_the_other_pattern_at_any_scale(unit, shift):
    patterns = np.array([[0, 0], [3, 4]]) * unit + shift
    found = kd.attraction_radius(kd.DistanceSoftmin(patterns), patterns)
    assert (found.radius >= 2.5 * unit).all()
    np.testing.assert_allclose(found.radius, 2.5 * unit, rtol=5e-4)
    np.testing.assert_allclose(found.direction, [[0.6, 0.8], [-0.6, -0.8]], atol=0.02)
    np.testing.assert_allclose(found.end, patterns[::-1], atol=1e-6 * unit)
    assert list(found.status) == ["converged"] * 2


def test_a_hidden_curved_boundary_in_many_dimensions():
    # The basin is the ellipsoid Σ qᵢ (R x)ᵢ² < 1, whose shortest axis has length 1/3.
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(100, 100)))[0]
    form = rotation.T @ np.diag([9, *np.linspace(0.1, 2, 99)]) @ rotation
    model = kd.ODE(lambda t, x, p: (1 - 2 / (1 + x @ form @ x)) * x, 100)
    found = kd.attraction_radius(model, np.zeros(100), directions=4, starts=1)
    assert 1 / 3 <= found.radius < 1.001 / 3
    assert abs(found.direction @ rotation[0]) > 0.999
    assert (found.fate, found.status) == ("diverged", "converged")


def test_the_pendulum_against_its_separatrix():
    saddle = np.array([5 * np.pi / 6, 0])
    slope = -0.05 - np.sqrt(0.05**2 - np.cos(saddle[0]))

    def backwards(t, x):
        return [-x[1], np.sin(x[0]) + 0.1 * x[1] - 0.5]

    times, start = np.linspace(0, 22, 40_000), saddle - 1e-6 * np.array([1, slope])
    separatrix = solve_ivp(backwards, (0, 22), start, t_eval=times, rtol=1e-10, atol=1e-12).y.T
    exact = np.linalg.norm(separatrix - [np.pi / 6, 0], axis=1).min()
    found = kd.attraction_radius(PENDULUM, [0.5, 0], tolerance=1e-3, max_steps=1000)
    assert exact <= found.radius < 1.003 * exact
    assert found.fate == "undecided"  # it rotates


def test_a_bump_that_returns_elsewhere_has_returned():
    model, angles = ring()
    found = kd.attraction_radius(model, np.cos(angles), directions=4, starts=1, tolerance=0.05)
    assert found.radius > 1
    assert np.ptp(found.end) < 1e-6


def test_a_basin_without_an_edge():
    found = kd.attraction_radius(cubic(b=-1.0, c=0.0), [1.0])
    assert (found.radius, found.status, found.fate) == (np.inf, "unbounded", "returned")
    assert "no push left" in found.plot().get_legend_handles_labels()[1]


def test_a_basin_about_to_vanish():
    stable, unstable, _ = np.sort(np.roots([-1 / 3, 0, 1, 0.66666]).real)
    found = kd.attraction_radius(cubic(a=0.66666), [-2.0])
    assert found.radius == pytest.approx(unstable - stable, rel=1e-3)


def test_a_continuum_has_no_radius():
    with pytest.warns(kd.KamdynWarning, match="continuum"):
        found = kd.attraction_radius(cubic(b=0.0, c=0.0), [1.0])
    assert found.status == "neutral"
    assert found.radius < 1e-3


def test_pushes_leave_and_shorter_ones_do_not():
    found = kd.attraction_radius(HEBBIAN, ORTHOGONAL, directions=8, tolerance=1e-3)
    pushes = found.radius[:, None] * found.direction
    assert list(kd.settle(HEBBIAN, found.x + 0.99 * pushes).pattern) == [0, 1, 2]
    assert (kd.settle(HEBBIAN, found.x + pushes).pattern != [0, 1, 2]).all()
    assert found.to_xarray().direction.shape == (3, 16)


def test_bad_input():
    with pytest.raises(ValueError, match="ends as 'saddle'"):
        kd.attraction_radius(cubic(), [0.0])
    with pytest.raises(ValueError, match="tolerance must be at most"):
        kd.attraction_radius(cubic(), [1.0], tolerance=1)
