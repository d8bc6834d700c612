import base64
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

import kamdyn as kd
from kamdyn.solve.trajectory import Trajectory

LINE, PLANE = kd.Grid((0, 2), 8), kd.Grid([(0, 2), (1, 2)], (8, 4))
FIRING = kd.activations.Tanh()


def history(grid, populations=1):
    if populations == 1:
        model = kd.NeuralField(grid, np.cos, activation=FIRING)
    else:
        model = kd.WilsonCowan(1, 1, 1, 1, activation=FIRING, grid=grid, coupling=np.cos)
    t, x = np.array([0, 1, 4.0]), np.random.default_rng(0).normal(size=(3, *model.shape))
    return Trajectory(model=model, settings={}, t=t, x=x, status=None, end_time=np.float64(4))


def test_a_line_is_shown_in_space_and_time():
    result = history(LINE)
    mesh = result.plot().collections[0]
    np.testing.assert_array_equal(mesh.get_array(), result.x)
    np.testing.assert_array_equal(mesh.get_coordinates()[:, 0, 1], [0, 0.5, 2.5, 4])
    assert mesh.norm.vmin == -mesh.norm.vmax


def test_a_plane_has_x_across():
    result, ax = history(PLANE, 2), plt.subplots()[1]
    assert kd.plot.snapshot(result.model, result.x[0], population="I", ax=ax) is ax
    np.testing.assert_array_equal(ax.images[0].get_array(), result.x[0, 1].T)
    assert list(ax.images[0].get_extent()) == [0, 2, 1, 2]
    np.testing.assert_array_equal(result.plot().images[0].get_array(), result.x[-1, 0].T)
    cut = kd.plot.space_time(result).collections[0].get_array()
    np.testing.assert_array_equal(cut, result.x[:, 0, :, 2])


def test_curves_show_both_populations():
    result = history(LINE, 2)
    lines = kd.plot.snapshot(result.model, result.x[1], label="late").lines
    assert [line.get_label() for line in lines] == ["$E$, late", "$I$, late"]
    np.testing.assert_array_equal([line.get_ydata() for line in lines], result.x[1])


@pytest.mark.parametrize("grid", [LINE, PLANE])
def test_animations_play_and_save(grid, tmp_path):
    film = kd.plot.animate(history(grid), fps=10)
    film.save(tmp_path / "field.gif")
    embedded = base64.b64decode(film._repr_html_().split("base64,")[1].split('"')[0])
    for source in (tmp_path / "field.gif", io.BytesIO(embedded)):
        with Image.open(source) as gif:
            assert (gif.format, gif.n_frames, gif.info["duration"]) == ("GIF", 3, 100)


def test_dispersion_curve():
    result = kd.dispersion(history(LINE).model)
    k, growth = result.plot().lines[-1].get_data()
    np.testing.assert_array_equal([k, growth], [result.k[: len(k)], result.growth[: len(k)]])


def test_bad_input():
    with pytest.raises(TypeError, match="field on a grid"):
        kd.plot.snapshot(kd.Hopfield([[1.0]]), [0.0])
    with pytest.raises(TypeError, match="states over time"):
        kd.plot.animate(kd.dispersion(history(LINE).model))
    with pytest.raises(ValueError, match="population must be one of"):
        kd.plot.space_time(history(LINE, 2), population="X")
