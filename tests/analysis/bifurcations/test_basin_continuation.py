import numpy as np
import pytest

import kamdyn as kd
from tests.analysis.landscapes import HEBBIAN, PENDULUM, cubic


def test_hysteresis_against_the_moving_boundary():
    values, samples = np.linspace(-1, 1, 9), np.linspace(-3, 3, 600)[:, None]
    found = kd.basin_continuation(cubic(), "a", values, samples=samples)
    for a, shares in zip(values, found.fractions, strict=True):
        edge = np.sort(np.roots([-1 / 3, 0, 1, a]))[1] if abs(a) < 2 / 3 else -np.inf * a
        np.testing.assert_allclose(shares, [np.mean(samples < edge), np.mean(samples > edge)])
    np.testing.assert_array_equal(found.exists.T, [values < 2 / 3, values > -2 / 3])
    assert found.to_xarray().fractions.dims == ("parameter", "attractor")
    assert len(found.plot().patches) == 2


def test_an_attractor_is_followed_after_the_samples_leave_it():
    found = kd.basin_continuation(cubic(), "a", [-0.6, 0, 0.6], samples=[[0.1]])
    np.testing.assert_array_equal(found.fractions, [[1, 0], [0, 1], [0, 1]])
    assert found.exists[:, 0].all()
    assert found.attractors[1][0].states.item() == pytest.approx(-(3**0.5))


def test_rotation_appears_and_rest_vanishes():
    bounds = [(-np.pi, np.pi), (-10, 10)]
    found = kd.basin_continuation(PENDULUM, "torque", [0.05, 0.5, 1.2], bounds, samples=400)
    assert list(found.kind) == ["point", "cycle"]
    assert found.exists.tolist() == [[True, False], [True, True], [False, True]]
    # The published share of rest at torque 0.5.
    assert found.fractions[1, 0] == pytest.approx(0.152, abs=3 * found.errors[1, 0])


def test_patterns_keep_their_columns():
    found = kd.basin_continuation(HEBBIAN, "gain", [0.5, 1.2, 1.6], samples=100)
    assert list(found.pattern) == [-1, 0, 1, 2, -1, -1, -1]
    assert found.exists.sum(axis=1).tolist() == [1, 6, 6]


def test_samples_that_stay_undecided_are_reported():
    with pytest.warns(kd.KamdynWarning, match="undecided at 1 of 2 values"):
        found = kd.basin_continuation(cubic(), "b", [-1, 1], samples=[[0.0], [1.0]])
    assert list(found.undecided) == [0, 0.5]


def test_bad_input():
    with pytest.raises(ValueError, match="rise or fall"):
        kd.basin_continuation(cubic(), "a", [0, 1, 0.5], (-1, 1))
    with pytest.raises(ValueError, match="bounds must be given"):
        kd.basin_continuation(cubic(), "a", [0, 1])
