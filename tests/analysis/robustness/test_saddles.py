import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import kamdyn as kd
from tests.analysis.landscapes import AXES, HEBBIAN, ORTHOGONAL, PENDULUM, cubic, ring


def test_the_saddles_of_a_product_are_the_roots_of_a_derivative():
    corners = np.array([2, -1 + 3**0.5 * 1j, -(3**0.5) - 1j])
    model = kd.DistanceProduct(np.column_stack([corners.real, corners.imag]))
    found = kd.saddles(model)
    roots = found.x @ [1, 1j]
    polynomial = np.poly(corners)
    np.testing.assert_allclose(np.sort(roots), np.sort(np.roots(np.polyder(polynomial))), atol=1e-9)
    heights = np.abs(np.polyval(polynomial, roots))
    np.testing.assert_allclose(found.barriers, np.tile(heights[:, None] ** 2, 2))
    bends = np.abs(np.polyval(np.polyder(polynomial, 2), roots))
    np.testing.assert_allclose(found.growth, 2 * heights * bends)
    assert list(found.status) == ["linked", "indirect", "linked"]
    assert found.complete
    assert found.plot().get_ylabel() == "energy"


def test_an_attractor_in_the_way():
    found = kd.saddles(kd.DistanceProduct(AXES), pairs=[(0, 3)])
    assert list(found.status) == ["indirect"]
    assert found.pattern.tolist() == [[0, -1], [3, -1]]
    np.testing.assert_allclose(found.ends[:, 1], 0, atol=1e-9)
    # Along an axis F = (1 − x²)² (1 + x²)⁴, which peaks at x² = 1/3.
    np.testing.assert_allclose(found.x, [[3**-0.5, 0, 0], [-(3**-0.5), 0, 0]], atol=1e-9)
    np.testing.assert_allclose(found.barriers, [[1024 / 729, 1024 / 729 - 1]] * 2)


def test_a_symmetric_path_does_not_end_on_the_hilltop():
    # The straight way from a pattern to its reverse passes 0, which has three unstable directions.
    found = kd.saddles(HEBBIAN, [ORTHOGONAL[0], -ORTHOGONAL[0], ORTHOGONAL[1]])
    assert found.complete
    np.testing.assert_allclose(HEBBIAN(0, found.x), 0, atol=1e-9)
    rates = np.linalg.eigvals(kd.jacobian(HEBBIAN, found.x)).real
    assert ((rates > 0).sum(axis=1) == 1).all()
    np.testing.assert_allclose(found.growth, rates.max(axis=1))
    assert (found.barriers > 0).all()


def test_the_saddle_between_rest_and_rotation():
    found = kd.saddles(PENDULUM, [[0.5, 0], [0.5, 5]], max_steps=1000)
    np.testing.assert_allclose(found.x, [[5 * np.pi / 6, 0]], atol=1e-9)
    assert found.fates.tolist() == [["settled", "undecided"]]
    assert found.barriers is None
    assert "barriers" not in found.to_xarray()
    assert found.plot().get_xlabel() == "$x_{0}$"


def test_the_unstable_bump_of_a_field():
    model, angles = ring()
    found = kd.saddles(model, [np.zeros(40), np.cos(angles)])

    def excess(height):
        return np.cos(angles) @ expit(10 * (height * np.cos(angles) - 0.6)) * np.pi / 20 - height

    assert list(found.status) == ["linked"]
    height = np.linalg.norm(found.x[0]) / 20**0.5
    assert height == pytest.approx(brentq(excess, 0.1, 1), rel=1e-3)


def test_a_boundary_without_a_saddle_is_reported():
    # An unstable cycle surrounds the origin.
    model = kd.ODE(lambda t, x, p: (1 - 2 / (1 + x @ x)) * x + x[::-1] * np.array([-1, 1]), 2)
    with pytest.warns(kd.KamdynWarning, match="1 not found"):
        found = kd.saddles(model, [[0.1, 0], [2, 0], [0, 0.1]], pairs=[(0, 1), (0, 2)], max_legs=3)
    assert list(found.status) == ["not found", "same basin"]
    assert (len(found), found.complete, found.to_xarray().x.shape) == (0, False, (0, 2))
    assert found.plot().texts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "x must be given"),
        ({"x": [1.0]}, "at least two"),
        ({"x": [[1.0], [-1.0]], "pairs": [(0, 2)]}, "from 0 to 1"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        kd.saddles(cubic(), **options)
