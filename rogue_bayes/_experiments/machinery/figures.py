"""The four kinds of figure that the experiments draw. Every bar or band is ±2 Monte Carlo standard errors."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.estimate import Estimate
from rogue_bayes.plots import _style as style

_SUBTITLE = ("simulated data", "±2 Monte Carlo SE")
_MARKERS_ON_A_CURVE = 6  # about this many tell the curves apart without hiding them
_HISTOGRAMS_IN_A_ROW = 3


def curves(
    title: str,
    x_label: str,
    x: Sequence[float],
    panels: Mapping[str, Mapping[str, Sequence[Estimate]]],
    log_x: bool = False,
) -> Figure:
    """One panel for each measure, and in it a curve for each method, which has an estimate at each `x`."""
    figure, axes = style.new_figure(title, [1.5] * len(panels), _SUBTITLE, sharex=True)
    legend = {}
    for panel, (measure, by_method) in zip(axes, panels.items(), strict=True):
        style.name_panel(panel, measure)
        for index, (method, estimates) in enumerate(by_method.items()):
            values, margins = _values_and_margins(estimates)
            colour, marker = _colour_and_marker(index)
            spacing = max(1, len(x) // _MARKERS_ON_A_CURVE)
            (line,) = panel.plot(x, values, color=colour, marker=marker, markersize=4, markevery=spacing)
            panel.fill_between(x, values - margins, values + margins, color=colour, alpha=0.15, linewidth=0)
            legend[method] = line
        if log_x:
            panel.set_xscale("log")
            panel.xaxis.set_major_formatter("{x:,.0f}")
    style.label_x(axes[-1], x_label)
    return style.finish(figure, [(line, method) for method, line in legend.items()])


def dots(
    title: str, x_label: str, panels: Mapping[str, Mapping[str, Estimate]], reference: float | None = None
) -> Figure:
    """One panel for each setting, and in it a row for each estimate, with a dotted line at `reference`."""
    heights = [0.3 + 0.2 * len(rows) for rows in panels.values()]  # in inches
    figure, axes = style.new_figure(title, heights, _SUBTITLE, sharex=True)
    for panel, (setting, rows) in zip(axes, panels.items(), strict=True):
        panel.set_title(setting, loc="right", fontsize=10, fontweight="bold", pad=3)
        values, margins = _values_and_margins(rows.values())
        panel.errorbar(values, range(len(rows)), xerr=margins, fmt="o", color=style.BLUE, markersize=4)
        panel.set_yticks(range(len(rows)), list(rows), fontsize=9)
        panel.set_ylim(len(rows) - 0.5, -0.5)  # the first row is at the top
        if reference is not None:
            panel.axvline(reference, color=style.GREY, linestyle=":")
    style.label_x(axes[-1], x_label, inches=2.8)
    return style.finish(figure, legend=[])


def trade_off(
    title: str, y_label: str, points: Mapping[str, tuple[Estimate, Estimate]], planned_power: float
) -> Figure:
    """Each policy's (regret, power), with a dotted line at the power that was planned."""
    figure, (panel,) = style.new_figure(title, [2.4], _SUBTITLE)
    legend = []
    for index, (policy, (regret, power)) in enumerate(points.items()):
        colour, marker = _colour_and_marker(index)
        bars = panel.errorbar(
            regret.value,
            power.value,
            yerr=2 * power.se,
            xerr=2 * regret.se,
            color=colour,
            marker=marker,
            linestyle="",
        )
        legend.append((bars, policy))
    panel.axhline(planned_power, color=style.GREY, linestyle=":")
    panel.set(xlabel="Same-state regret per pull", ylabel=y_label, ylim=(0, 1.05))
    return style.finish(figure, legend)


def rank_histograms(title: str, shares: Mapping[str, Sequence[Estimate]]) -> Figure:
    """For each quantity, the share of its ranks in each bin, scaled so that uniform ranks give 1."""
    figure = style.Plot(figsize=(6.4, 4.8), layout="constrained")
    figure.suptitle(f"{title}\n{' · '.join(_SUBTITLE)}", x=0.01, ha="left", fontsize=11, fontweight="bold")
    rows = math.ceil(len(shares) / _HISTOGRAMS_IN_A_ROW)
    axes = figure.subplots(rows, _HISTOGRAMS_IN_A_ROW, sharex=True, sharey=True, squeeze=False)
    for panel, (quantity, by_bin) in zip(axes.flat, shares.items(), strict=False):
        bins = len(by_bin)
        middles = (np.arange(bins) + 0.5) / bins
        values, margins = _values_and_margins(by_bin)
        panel.bar(middles, bins * values, width=0.9 / bins, yerr=bins * margins, color=style.COLOURS[-1])
        panel.axhline(1, color=style.INK, linestyle=":")
        panel.spines[["top", "right"]].set_visible(False)
        style.name_panel(panel, quantity)
    for spare in axes.flat[len(shares) :]:
        spare.set_axis_off()
    figure.supxlabel("Share of posterior draws below the truth", fontsize=10)
    figure.supylabel("Frequency, relative to uniform", fontsize=10)
    return style.finish(figure, legend=[])


def _values_and_margins(estimates: Iterable[Estimate]) -> tuple[Floats, Floats]:
    values, margins = np.transpose([(each.value, 2 * each.se) for each in estimates])
    return values, margins


def _colour_and_marker(index: int) -> tuple[str, str]:
    return style.COLOURS[index % len(style.COLOURS)], style.MARKERS[index % len(style.MARKERS)]
