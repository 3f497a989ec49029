"""The kinds of figure that the experiments draw."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from rogue_bayes._core.arrays import Floats
from rogue_bayes._experiments.study import Estimate
from rogue_bayes.plots import _canvas as style

_FLAGS = ("simulated data", "±2 Monte Carlo SE")


def _look(index: int) -> dict[str, str]:
    return {
        "color": style.COLOURS[index % len(style.COLOURS)],
        "marker": style.MARKERS[index % len(style.MARKERS)],
    }


def curves(
    title: str,
    x_label: str,
    x: Sequence[float],
    panels: Mapping[str, Mapping[str, Estimate]],
    log: bool = False,
) -> Figure:
    """One panel for each measure, and in it a line with a band for each method. `log` is for the x axis."""
    figure, axes = style.canvas(title, [1.5] * len(panels), _FLAGS, sharex=True)
    legend = {}
    for panel, (measure, lines) in zip(axes, panels.items(), strict=True):
        style.name_panel(panel, measure)
        for index, (name, line) in enumerate(lines.items()):
            mean, se, look = np.array(line["mean"]), np.array(line["se"]), _look(index)
            (legend[name],) = panel.plot(
                x,
                mean,
                color=look["color"],
                marker=look["marker"],
                markersize=4,
                markevery=max(1, len(x) // 6),
            )
            panel.fill_between(x, mean - 2 * se, mean + 2 * se, color=look["color"], alpha=0.15, linewidth=0)
        if log:
            panel.set_xscale("log")
            panel.xaxis.set_major_formatter("{x:,.0f}")
    style.label_x(axes[-1], x_label)
    return style.finish(figure, [(handle, name) for name, handle in legend.items()])


def dots(
    title: str, x_label: str, panels: Mapping[str, Mapping[str, Estimate]], mark: float | None = None
) -> Figure:
    """One panel for each setting, and in it a row for each method. `mark` draws a reference line."""
    figure, axes = style.canvas(
        title, [0.3 + 0.2 * len(rows) for rows in panels.values()], _FLAGS, sharex=True
    )
    for panel, (setting, rows) in zip(axes, panels.items(), strict=True):
        panel.set_title(setting, loc="right", fontsize=10, fontweight="bold", pad=3)
        means, errors = ([row[key] for row in rows.values()] for key in ("mean", "se"))
        panel.errorbar(
            means, range(len(rows)), xerr=2 * np.array(errors), fmt="o", color=style.BLUE, markersize=4
        )
        panel.set_yticks(range(len(rows)), list(rows), fontsize=9)
        panel.set_ylim(len(rows) - 0.5, -0.5)
        if mark is not None:
            panel.axvline(mark, color=style.GREY, linestyle=":")
    style.label_x(axes[-1], x_label, inches=2.8)
    return style.finish(figure)


def trade_off(
    title: str, y_label: str, points: Mapping[str, tuple[Estimate, Estimate]], target: float
) -> Figure:
    """Each policy's (regret, power), with a line at the power that was planned."""
    figure, (panel,) = style.canvas(title, [2.4], _FLAGS)
    legend = []
    for index, (name, (regret, power)) in enumerate(points.items()):
        look = _look(index)
        bars = panel.errorbar(
            regret["mean"],
            power["mean"],
            2 * power["se"],
            2 * regret["se"],
            color=look["color"],
            marker=look["marker"],
            linestyle="",
        )
        legend.append((bars, name))
    panel.axhline(target, color=style.GREY, linestyle=":")
    panel.set(xlabel="Same-state regret per pull", ylabel=y_label, ylim=(0, 1.05))
    return style.finish(figure, legend)


def rank_histograms(title: str, shares: Mapping[str, tuple[Floats, Floats]]) -> Figure:
    """For each quantity, the share of ranks in each bin and its standard error, relative to uniform."""
    figure = style.Plot(figsize=(6.4, 4.8), layout="constrained")
    figure.suptitle(f"{title}\n{' · '.join(_FLAGS)}", x=0.01, ha="left", fontsize=11, fontweight="bold")
    axes = figure.subplots(-(-len(shares) // 3), 3, sharex=True, sharey=True, squeeze=False)
    for panel, (name, (share, se)) in zip(axes.flat, shares.items(), strict=False):
        bins = len(share)
        panel.bar(
            (np.arange(bins) + 0.5) / bins,
            bins * share,
            0.9 / bins,
            yerr=2 * bins * se,
            color=style.COLOURS[-1],
        )
        panel.axhline(1, color=style.INK, linestyle=":")
        panel.spines[["top", "right"]].set_visible(False)
        style.name_panel(panel, name)
    figure.supxlabel("Share of posterior draws below the truth", fontsize=10)
    figure.supylabel("Frequency, relative to uniform", fontsize=10)
    return style.finish(figure)
