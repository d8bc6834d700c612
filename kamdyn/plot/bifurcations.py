"""Bifurcation diagrams, and basins along a parameter."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from kamdyn._core import checks
from kamdyn._core.arrays import Array
from kamdyn.plot import style

if TYPE_CHECKING:
    from kamdyn.analysis.bifurcations.basin_continuation import BasinContinuation
    from kamdyn.analysis.bifurcations.continuation import Continuation

_LINES: dict[str, dict[str, Any]] = {
    "stable": {"color": style.BLUE, "linestyle": "-", "linewidth": 2},
    "unstable": {"color": style.VERMILION, "linestyle": "--", "linewidth": 1.4},
    "neutral": {"color": style.GREY, "linestyle": ":", "linewidth": 1.8},
}
_MOST_BANDS = 16
_MARKS = {
    "fold": ("fold", "o", "black"),
    "hopf": ("Hopf point", "D", style.ORANGE),
    "branch": ("branch point", "s", "white"),
}


def bifurcation_diagram(
    *branches: "Continuation",
    measure: int | Callable[[Array], float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw branches of equilibria against their parameter, with stability and bifurcations.

    Args:
        branches: Results of `continuation` or of their `switch`.
        measure: What to draw upward: a coordinate of the flattened state, or a function of a
            state. By default the coordinate that varies most.
        ax: The axes to draw in.
    """
    if not branches or not all(hasattr(branch, "bifurcations") for branch in branches):
        raise TypeError("branches must be one or more results of kd.continuation")
    ax = style.axes_or_new(ax, (6.4, 4.0))
    height, label = _measure(branches, measure, ax.get_ylabel())
    for branch in branches:
        _draw_lines(ax, branch, height)
        for found in branch.bifurcations:
            name, marker, colour = _MARKS[found.kind]
            point = (found.parameter, height(found.x))
            ax.plot(*point, marker, mfc=colour, mec="black", zorder=3, label=_once(ax, name))
        if not branch.complete:
            end = (branch.parameter[-1], height(branch.x[-1]))
            ax.plot(*end, "kx", markersize=8, label=_once(ax, "stopped short"))
    ax.set(xlabel=branches[0].settings["parameter"], ylabel=label)
    style.legend_beside(ax)
    return ax


def _measure(
    branches: tuple["Continuation", ...], measure: Any, drawn: str
) -> tuple[Callable[[Array], float], str]:
    if callable(measure):
        name = getattr(measure, "__name__", "<lambda>")
        return lambda x: float(measure(x)), "measure" if name == "<lambda>" else name
    states = np.concatenate([branch.x.reshape(len(branch.x), -1) for branch in branches])
    labels = [style.coordinate_label(index) for index in range(states.shape[1])]
    if measure is None:
        # A branch added to a diagram must show the coordinate that is already there.
        ranges = np.ptp(states, axis=0)
        widest = np.argmax(ranges >= 0.999 * ranges.max())
        measure = labels.index(drawn) if drawn in labels else widest
    index = checks.integer("measure", measure, at_least=0)
    if index >= len(labels):
        raise ValueError(f"measure must be a coordinate below {len(labels)}; got {index}")
    return lambda x: float(x.flat[index]), labels[index]


def _draw_lines(ax: Axes, branch: "Continuation", height: Callable[[Array], float]) -> None:
    kinds = np.select(
        [branch.stable, branch.unstable_directions > 0], ["stable", "unstable"], "neutral"
    ).tolist()
    points = [(value, height(x)) for value, x in zip(branch.parameter, branch.x, strict=True)]
    # A segment takes the style of its far end, so lines change style exactly at a bifurcation.
    for found in reversed(branch.bifurcations):
        points.insert(found.index, (found.parameter, height(found.x)))
        kinds.insert(found.index, kinds[max(found.index - 1, 0)])
    if branch.status == "closed":
        points, kinds = [*points, points[0]], [*kinds, kinds[-1]]
    start = 0
    for kind, run in itertools.groupby(kinds[1:]):
        end = start + len(list(run))
        ax.plot(*np.transpose(points[start : end + 1]), **_LINES[kind], label=_once(ax, kind))
        start = end


def _once(ax: Axes, label: str) -> str | None:
    return None if label in ax.get_legend_handles_labels()[1] else label


def fraction_bands(result: "BasinContinuation", *, ax: Axes | None = None) -> Axes:
    """The share of each basin against the parameter, stacked. Each value is one column."""
    ax = style.axes_or_new(ax, (6.4, 4.0))
    columns = np.arange(result.fractions.shape[1])
    shown = np.sort(np.argsort(-result.fractions.sum(axis=0), kind="stable")[:_MOST_BANDS])
    bands = [
        (result.fractions[:, column], _band_name(result, column), colour)
        for column, colour in zip(shown, style.area_colours(len(shown)), strict=True)
    ]
    if (others := np.setdiff1d(columns, shown)).size:
        bands.append((result.fractions[:, others].sum(axis=1), f"{len(others)} others", style.GREY))
    lost = [(result.diverged, "diverged", "black"), (result.undecided, "undecided", "#DDDDDD")]
    values = result.parameter
    edges = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
    floor = np.zeros(len(values))
    for shares, name, colour in bands + [band for band in lost if band[0].any()]:
        ax.stairs(floor + shares, edges, baseline=floor, fill=True, color=colour, label=name, lw=0)
        floor = floor + shares
    ax.set(xlabel=result.settings["parameter"], ylabel="share of samples", ylim=(0, 1))
    ax.set_xlim(values.min(), values.max())
    style.legend_beside(ax, reverse=True)
    return ax


def _band_name(result: "BasinContinuation", column: int) -> str:
    pattern = result.pattern[column]
    return f"pattern {pattern}" if pattern >= 0 else f"{result.kind[column]} (column {column})"
