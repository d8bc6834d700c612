"""Colours and small helpers that all pictures share."""

import matplotlib
import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW = "#CC79A7", "#56B4E9", "#F0E442"
LINES = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, "#000000", YELLOW)
GREY = "#777777"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"

# Paul Tol's "muted" scheme and then his "light" one, both safe for filled areas.
_AREAS = (
    *("#88CCEE", "#DDCC77", "#44AA99", "#CC6677", "#332288", "#999933", "#AA4499", "#117733"),
    *("#882255", "#77AADD", "#EE8866", "#EEDD88", "#FFAABB", "#99DDFF", "#44BB99", "#BBCC33"),
)


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (5.6, 4.2)) -> Axes:
    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib axes; got {type(ax).__name__}")
    return ax


def area_colours(count: int) -> list[str]:
    """Distinct colours for `count` regions."""
    spectrum = matplotlib.colormaps[SEQUENTIAL]
    # Golden-ratio steps keep the colours of consecutive regions far apart.
    extra = [to_hex(spectrum(index * 0.618034 % 1)) for index in range(count - len(_AREAS))]
    return [*_AREAS[:count], *extra]


def coordinate_label(index: int) -> str:
    return f"$x_{{{index}}}$"


def legend_beside(ax: Axes, **options: object) -> None:
    """A legend to the right of the axes, where it hides no data."""
    ax.legend(
        loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, fontsize="small", **options
    )
