"""Films of fields."""

import base64
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from kamdyn._core import checks
from kamdyn.plot import style
from kamdyn.plot.fields import draw_first, grid_of, history_of

if TYPE_CHECKING:
    from kamdyn.solve.trajectory import Trajectory


class _Film(FuncAnimation):
    """An animation that needs no video encoder to play in a notebook or to be saved as a GIF."""

    def __init__(self, figure: Any, *args: Any, **options: Any) -> None:
        super().__init__(figure, *args, **options)
        self._figure = figure

    def save(self, filename: Any, writer: Any = None, *args: Any, **options: Any) -> None:
        if writer is None and Path(filename).suffix.lower() == ".gif":
            writer = "pillow"
        # Laid out once: doing so for each frame is slow, and makes the picture shake.
        self._figure.draw_without_rendering()
        engine = self._figure.get_layout_engine()
        self._figure.set_layout_engine("none")
        try:
            super().save(filename, writer, *args, **options)
        finally:
            self._figure.set_layout_engine(engine)

    def __repr__(self) -> str:
        return "<animation of a field>"

    def _repr_html_(self) -> str:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "film.gif")
            self.save(path)
            encoded = base64.b64encode(path.read_bytes()).decode()
        plt.close(self._figure)  # or a notebook shows a still as well
        return f'<img alt="animation of a field" src="data:image/gif;base64,{encoded}">'


def animate(
    trajectory: "Trajectory",
    *,
    frames: int = 60,
    fps: float = 15,
    population: str | None = None,
    ax: Axes | None = None,
) -> FuncAnimation:
    """A film of a field, on one scale throughout. Of a batch it shows the first member.

    The matplotlib animation that is returned plays as the last line of a notebook cell, and
    `.save("field.gif")` writes it to a file.

    Args:
        trajectory: The result of `integrate` or `ensemble` for a field on a line or a plane.
        frames: The most frames to show, taken evenly from the saved states.
        fps: Frames per second.
        population: "E" or "I", as in `snapshot`.
        ax: The axes to draw into.
    """
    grid = grid_of(getattr(trajectory, "model", None))
    layers = history_of(trajectory, population)
    count = min(checks.integer("frames", frames), len(trajectory.t))
    interval = 1000 / checks.number("fps", fps, above=0)
    axes = style.axes_or_new(ax, (4.4, 3.5))
    artists = draw_first(axes, grid, layers)

    def show(index: int) -> list[Any]:
        for artist, values in zip(artists, layers.values(), strict=False):
            if isinstance(artist, AxesImage):
                artist.set_data(values[index].T)
            else:
                artist.set_ydata(values[index])
        axes.set_title(f"$t$ = {trajectory.t[index]:.4g}")
        return artists

    show(0)
    figure = axes.figure.figure  # the whole figure, if the axes are in a subfigure
    indices = np.linspace(0, len(trajectory.t) - 1, count).round().astype(int)
    return _Film(figure, show, frames=indices.tolist(), interval=interval)
