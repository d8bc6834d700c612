import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import kamdyn as kd
from tests.reference import double_wells, planar_rekam

SQUARE = [(-1.5, 1.5)] * 2


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_portrait_shows_every_part_in_the_users_axes():
    _, ax = plt.subplots()
    assert kd.plot.phase_portrait(double_wells(2), SQUARE, trajectories=[[0.1, 1.4]], ax=ax) is ax
    assert {"low energy", "separatrix", "trajectory", "stable", "saddle", "repeller"} < {
        *legend(ax)
    }
    marks = {c.get_label(): c.get_offsets() for c in ax.collections}
    np.testing.assert_allclose(np.abs(marks["stable"]), np.ones((4, 2)), atol=1e-9)
    separatrices = [line.get_xydata() for line in ax.lines if line.get_color() == "black"]
    assert len(separatrices) == 8
    # They are the coordinate axes, from the repeller out of the box.
    assert max(np.abs(curve).min(axis=1).max() for curve in separatrices) < 1e-6
    assert sum(np.abs(curve).max() > 1.5 for curve in separatrices) == 4


def test_a_portrait_of_one_coordinate_is_its_phase_line():
    ax = kd.plot.phase_portrait(double_wells(), [(-2, 2)])
    x, speed = ax.lines[1].get_data()
    np.testing.assert_allclose(speed, x - x**3, atol=1e-12)
    with pytest.raises(ValueError, match="one or two coordinates free"):
        kd.plot.phase_portrait(double_wells(3), [(-1, 1)] * 3)


def test_a_basin_map_is_drawn_the_right_way_round():
    result = kd.basins(double_wells(2), [(-1, 3), (-1, 1)], resolution=(8, 4), timed=True)
    image = result.plot().images[0]
    assert tuple(image.get_extent()) == (-1, 3, -1, 1)
    colours = image.get_array()
    assert colours.shape == (4, 8, 3)
    assert (colours[:, 1] != colours[:, 2]).any()
    assert (colours[:, 2] == colours[:, 7]).all()
    np.testing.assert_array_equal(
        kd.plot.convergence_map(result).images[0].get_array(), result.time.T
    )


def test_fraction_bars_have_the_fractions_as_lengths():
    result = kd.basin_fractions(planar_rekam(), samples=100)
    np.testing.assert_allclose([bar.get_width() for bar in result.plot().patches], result.fractions)


def test_time_series_of_small_and_large_states():
    decay = kd.integrate(kd.ODE(lambda t, x, p: -x, 12), jnp.arange(12), 1.0)
    assert decay.plot().get_ylabel() == "coordinate $i$"
    line = kd.plot.time_series(decay, coordinates=[3]).lines[0]
    np.testing.assert_allclose(line.get_ydata(), 3 * np.exp(-decay.t), rtol=1e-5)
    with pytest.raises(ValueError, match="from 0 to 11"):
        kd.plot.time_series(decay, coordinates=[12])


def test_a_recall_strip_puts_cues_above_their_outcomes():
    patterns = np.random.default_rng(0).random((3, 16))
    result = kd.KernelMemory(patterns).recall(patterns[::-1] + 0.01)
    ax = result.plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == [
        f"pattern {i}" for i in (2, 1, 0)
    ]
    np.testing.assert_allclose(ax.images[1].get_array(), patterns[2].reshape(4, 4), atol=1e-8)
    with pytest.raises(ValueError, match="height, width"):
        kd.plot.recall_strip(result, shape=(3, 5))
