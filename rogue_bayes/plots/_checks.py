"""`plots.check`: a check's observed values against the band in which a right model would put them.

The check has already worked out every number, as `PlotData`. Each of its series gets a panel, in one of two
layouts: a few named categories are drawn as rows, and anything else along the x axis.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rogue_bayes._checks.result import Check, Series
from rogue_bayes._core.errors import InputError
from rogue_bayes.plots import _style as style

BAND_COLOUR = "#BFDCEC"
# How a point looks inside the band, and outside it.
INSIDE: dict[str, Any] = {"linestyle": "none", "marker": "o", "color": style.INK, "markersize": 4}
OUTSIDE: dict[str, Any] = {"linestyle": "none", "marker": "X", "color": style.VERMILION, "markersize": 7}
MOST_ROWS = 16  # more categories than this go along the x axis, where only the worst are named
MOST_NAMES = 5
CROWDED = 100  # more points than this are drawn smaller


def check(result: Check) -> Figure:
    """Plot one check of the model: the data, and the band in which they should lie if the model is right.

    A cross marks a point outside the band, and the title gives the check's verdict.

    Args:
        result: One of the checks from `rb.check`, picked by its name. A check that does not apply to the fit
            has no plot, and raises an `InputError` that says why.

    Examples:
        >>> checks = rb.check(fit, progress=False)
        >>> figure = rb.plots.check(checks["dose"])
        >>> figure.savefig("dose_check.png")
    """
    style.require(result, Check, 'check, indexed by a name as in check(fit)["dose"]')
    data = result.plot
    if data is None:
        raise InputError(f"The check {result.name!r} does not apply, so it has no plot. {result.finding}")
    if data.categories and len(data.categories) <= MOST_ROWS:
        row_labels = [style.wrap(name, inches=1.4) for name in data.categories]
        lines = len(row_labels) * max(map(style.line_count, row_labels))
        height = max(1.0, 0.3 + 0.2 * lines)
        across, down = data.y_label, data.x_label  # the plot lies on its side
    else:
        row_labels = []
        height = 2.0 if len(data.series) == 1 else 1.25
        across, down = data.x_label, data.y_label
    flags = style.flags_for(simulated=data.simulated, converged=data.converged)
    is_minor = result.flagged and not result.matters
    title = f"{result.title}: {result.verdict}{', minor' if is_minor else ''}"
    figure, panels = style.new_figure(title, [height] * len(data.series), flags, sharex=True)
    for series, axes in zip(data.series, panels, strict=True):
        if row_labels:
            _draw_as_rows(axes, series, row_labels)
        else:
            _draw_along_x(axes, series, data.categories)
        style.name_panel(axes, series.name)
    style.label_x(panels[-1], across, inches=3.3)
    style.label_y(figure, down)
    legend = [(Patch(color=BAND_COLOUR), "reference"), (Line2D([], [], **INSIDE), "data")]
    if any(series.outside.any() for series in data.series):
        legend.append((Line2D([], [], **OUTSIDE), "outside"))
    return style.finish(figure, legend, columns=3)


def _draw_as_rows(axes: Axes, series: Series, labels: Sequence[str]) -> None:
    """One row for each category, so that its name can be read without turning the page."""
    outside = series.outside
    axes.use_sticky_edges = False  # or the axis would end exactly where a bar does
    axes.barh(series.x, width=series.upper - series.lower, height=0.7, left=series.lower, color=BAND_COLOUR)
    axes.plot(series.observed[~outside], series.x[~outside], **INSIDE)
    axes.plot(series.observed[outside], series.x[outside], **OUTSIDE)
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)  # the first at the top


def _draw_along_x(axes: Axes, series: Series, categories: Sequence[str] | None) -> None:
    outside = series.outside
    inside_look = INSIDE | {"markersize": 2} if len(series.x) > CROWDED else INSIDE
    axes.fill_between(series.x, series.lower, series.upper, color=BAND_COLOUR, linewidth=2)
    axes.plot(series.x[~outside], series.observed[~outside], **inside_look)
    axes.plot(series.x[outside], series.observed[outside], **OUTSIDE)
    if np.array_equal(series.x, series.x.round()):
        axes.locator_params(axis="x", integer=True)
    if categories:
        axes.set_xticks([])
        _name_furthest_outside(axes, series, categories)


def _name_furthest_outside(axes: Axes, series: Series, categories: Sequence[str]) -> None:
    """Each name goes on the side of its point that is nearer the middle, so that it stays in the panel."""
    beyond_band = np.maximum(series.observed - series.upper, series.lower - series.observed)
    count = min(MOST_NAMES, series.outside.sum())
    for point in np.argsort(-beyond_band)[:count]:
        x = series.x[point]
        in_left_half = x < series.x.mean()
        axes.annotate(
            categories[int(x)],
            xy=(x, series.observed[point]),
            xytext=(5 if in_left_half else -5, 0),
            textcoords="offset points",
            ha="left" if in_left_half else "right",
            va="center",
            fontsize=8,
        )
