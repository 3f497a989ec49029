"""The figures of the standard analysis, which need no fit.

Effects are drawn on their estimator's scale: a difference for WCLS, and a log ratio for EMEE. The ticks then
put them in the reader's terms. A figure that would have nothing to show is None.
"""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rogue_bayes._randomization.wcls import notes_on_moderators
from rogue_bayes._standard.description import Description
from rogue_bayes._standard.results import EMEE, Effect, Results
from rogue_bayes.plots import _style as style
from rogue_bayes.plots._scale import as_ratios, in_units

LABEL_WIDTH = 1.7  # in inches, beside a row of a forest plot
MOST_ROWS = 60  # in a forest plot. A taller one could not be read on a page, and the table has them all.


def _figure(
    results: Results, title: str, heights: Sequence[float], *, shared: bool = False
) -> tuple[Figure, list[Axes]]:
    flags = style.flags_for(simulated=results.log.info.simulated, converged=True)
    return style.new_figure(title, heights, flags, sharex=shared, sharey=shared)


def _label(axis: Axis, method: str, results: Results) -> str:
    return as_ratios(axis, results.units) if method == EMEE else in_units(axis, results.units)


def _colour(results: Results, effect: Effect) -> str:
    """An arm keeps its colour from the other plots. Any prompt is black, and a pair of arms is grey."""
    if effect.arm == results.any_prompt:
        return style.INK
    is_pair = effect.against != results.log.baseline
    return style.GREY if is_pair else style.arm_colour(results.log.arms.index(effect.arm))


def trial(results: Results, description: Description) -> Figure:
    """Availability, prompts and missing outcomes, and how many participants remain, over the study."""
    middles = [(period.first + period.last) / 2 for period in results.clock.periods]
    periods = list(description.by_period.values())
    shares = {
        "available": [period.available for period in periods],
        "prompted, if available": [period.prompted for period in periods],
        "outcome missing, if available": [period.missing_outcome for period in periods],
    }
    figure, (top, bottom) = _figure(results, "The trial, by time since entry", [1.9, 0.9])
    legend = []
    for index, (label, values) in enumerate(shares.items()):
        marker = style.MARKERS[index]
        (line,) = top.plot(
            middles, values, marker=marker, markersize=4, color=style.COLOURS[index], clip_on=False
        )
        legend.append((line, label))
    top.set_ylim(0, 1)
    top.yaxis.set_major_formatter(PercentFormatter(xmax=1))
    top.set_ylabel("decision points")
    participants = [period.participants for period in periods]
    bottom.plot(middles, participants, marker="o", markersize=4, color=style.INK)
    bottom.set_ylim(0, 1.15 * max(participants))
    bottom.locator_params(axis="y", integer=True)
    bottom.set_ylabel("participants")
    top.sharex(bottom)
    bottom.set_xlim(left=0)
    style.label_x(bottom, f"{results.clock.unit}s since entry")
    return style.finish(figure, legend)


def forest(results: Results, title: str, rows: Sequence[tuple[str, Effect]]) -> Figure | None:
    """A labelled row for each effect that has an interval, with a panel for each method."""
    by_method: dict[str, list[tuple[str, Effect]]] = {}
    for label, effect in rows:
        if effect.is_tested:
            by_method.setdefault(effect.method, []).append((style.wrap(label, LABEL_WIDTH), effect))
    if not 0 < sum(map(len, by_method.values())) <= MOST_ROWS:
        return None

    heights = [
        0.45 + len(shown) * (0.1 + 0.16 * max(style.line_count(label) for label, _ in shown))
        for shown in by_method.values()
    ]
    figure, panels = _figure(results, f"{title}, with 95% intervals", heights)
    for axes, (method, shown) in zip(panels, by_method.items(), strict=True):
        tests = [effect.test for _, effect in shown]
        colours = [_colour(results, effect) for _, effect in shown]
        places = range(len(shown))
        axes.hlines(places, [test.lower for test in tests], [test.upper for test in tests], colors=colours)
        axes.scatter([test.estimate for test in tests], places, c=colours, s=28, zorder=3)
        style.label_rows(axes, [label for label, _ in shown])
        style.label_x(axes, f"{_label(axes.xaxis, method, results)}, by {method}", inches=2.7)
    return style.finish(figure, [])


def effects(results: Results, title: str, found: Sequence[Effect]) -> Figure | None:
    rows = []
    for effect in found:
        comparison = f"{effect.arm} vs {effect.against}"
        rows.append((f"{effect.term}: {comparison}" if effect.term else comparison, effect))
    return forest(results, title, rows)


def moderation(results: Results) -> Figure | None:
    """By the primary method alone."""
    rows = [
        (f"{each.arm}, {results.log.info.covariate_label(each.moderator)}: {level.term}", level)
        for each in results.moderation
        if each.method == results.methods[0]
        for level in each.levels
    ]
    title = f"The effect against {results.log.baseline}, by moderator"
    if notes_on_moderators(results.moderators):
        title += " (recent prompts also measure time, so this is no test of wear)"
    return forest(results, title, rows)


def over_time(results: Results, method: str) -> Figure | None:
    """Each arm's straight line in time with its band, and its effect in each period."""
    trends = [trend for trend in results.trends if trend.method == method and trend.levels]
    if not trends:
        return None
    title = f"The effect against {results.log.baseline} over the study, by {method}"
    figure, panels = _figure(results, title, [1.5 if len(trends) > 1 else 2.4] * len(trends), shared=True)
    legends = []
    reach = [0.0]
    for axes, trend in zip(panels, trends, strict=True):
        colour = _colour(results, trend.levels[0])
        times, middle, lower, upper = _as_arrays(trend.levels)
        axes.axhline(0, **style.ZERO_LINE)
        band = axes.fill_between(times, lower, upper, color=colour, **style.SHADED)
        (line,) = axes.plot(times, middle, color=colour, linewidth=2)
        reach += [lower.min(), upper.max()]

        own = [each for each in results.by_period if (each.arm, each.method) == (trend.arm, method)]
        times, middle, lower, upper = _as_arrays([each for each in own if each.is_tested])
        points = axes.errorbar(
            times,
            middle,
            [middle - lower, upper - middle],
            fmt="o",
            color=style.INK,
            markersize=4,
            linewidth=1,
        )
        legends.append([((band, line), "straight line, 95% band"), (points, "each period, 95% interval")])
        style.name_panel(axes, trend.arm)
    _keep_in_view(panels[-1], min(reach), max(reach))
    style.label_x(panels[-1], f"{results.clock.unit}s since entry")
    style.label_y(figure, _label(panels[-1].yaxis, method, results))
    return style.finish(figure, legends[0])


def _as_arrays(found: Sequence[Effect]) -> np.ndarray:
    """The times, estimates, and lower and upper ends."""
    rows = [(each.at, each.test.estimate, each.test.lower, each.test.upper) for each in found]
    return np.array(rows).reshape(-1, 4).T


def _keep_in_view(axes: Axes, low: float, high: float) -> None:
    """A last period with few participants has a vast interval, which must not flatten all the rest."""
    bottom, top = axes.get_ylim()
    room = 0.75 * (high - low)
    if math.isfinite(room) and room > 0:
        axes.set_ylim(max(bottom, low - room), min(top, high + room))
