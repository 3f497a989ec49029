"""`plots.cross_check`: each arm's effect against the baseline, by every method that applies.

An *arm* is one thing that the trial may send, and the *baseline* is the one that the others are compared
with. A method estimates either the *rested* effect, which is before any use, or the effect *as delivered*,
which is the average over the trial. Each has a panel: an arm's name in bold, and then a row for each method.
"""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rogue_bayes._analysis.cross_check import METHODS, CrossCheck
from rogue_bayes._core.estimate import NORMAL_95
from rogue_bayes.plots import _style as style

ROW_HEIGHT = 0.21  # inches


def cross_check(result: CrossCheck) -> Figure:
    """Plot every method's estimate for each arm, with 1.96 standard errors on either side.

    The upper panel has the rested effect and the lower one the effect as delivered. A hollow point marks a
    method that comes with a warning, which you can read by printing the result.

    Args:
        result: The result of `rb.cross_check`.

    Examples:
        >>> figure = rb.plots.cross_check(rb.cross_check(fit))
        >>> [panel.get_title("left") for panel in figure.axes]
        ['Rested', 'As delivered']
    """
    style.require(result, CrossCheck, "cross_check")
    x_labels = {"rested": result.rested_scale, "as delivered": "difference in mean outcome"}
    methods = {effect: _methods_of(result, effect) for effect in x_labels}
    heights = []
    for effect in x_labels:
        rows = sum(len(_heading_rows(arm)) + len(methods[effect]) for arm in result.arms)
        heights.append(0.6 + ROW_HEIGHT * rows)
    flags = style.flags_for(simulated=result.simulated, converged=result.converged)
    figure, panels = style.new_figure(f"Estimates against {result.baseline}, ± 1.96 SE", heights, flags)
    hollow_points = []
    for effect, axes in zip(x_labels, panels, strict=True):
        hollow_points += _draw_estimates(axes, result, methods[effect])
        style.name_panel(axes, effect.capitalize())
        style.label_x(axes, x_labels[effect], inches=2.8)
    legend = [(hollow_points[0], "comes with a warning: do not rely on it")] if hollow_points else []
    return style.finish(figure, legend, columns=1)


def _methods_of(result: CrossCheck, effect: str) -> dict[str, str]:
    """The label of each method that estimates this effect and applies to the log, by the method's name."""
    return {
        method: label
        for method, (its_effect, label) in METHODS.items()
        if its_effect == effect and method not in result.not_applicable
    }


def _heading_rows(arm: str) -> Sequence[str]:
    """A long name takes several rows."""
    return style.wrap(arm, inches=1.7).splitlines()


def _draw_estimates(axes: Axes, result: CrossCheck, methods: dict[str, str]) -> list[Line2D]:
    """Draw one panel, and return the points of the methods that come with a warning."""
    table = result.to_frame()
    row_labels: list[str] = []
    heading_rows = []
    hollow_points = []
    for index, arm in enumerate(result.arms, start=1):
        colour = style.arm_colour(index)
        for line in _heading_rows(arm):
            heading_rows.append(len(row_labels))
            row_labels.append(line)
        for method, label in methods.items():
            row = len(row_labels)
            row_labels.append(label)
            estimate = table.loc[(arm, method), "estimate"]
            margin = NORMAL_95 * table.loc[(arm, method), "se"]
            warned = bool(result.warnings.get(method))
            axes.hlines(
                row, estimate - margin, estimate + margin, colors=colour, linestyles=":" if warned else "-"
            )
            (point,) = axes.plot(
                estimate, row, "o", color=colour, markerfacecolor="white" if warned else colour
            )
            if warned:
                hollow_points.append(point)
    style.label_rows(axes, row_labels)
    for row in heading_rows:
        axes.get_yticklabels()[row].set_fontweight("bold")
    return hollow_points
