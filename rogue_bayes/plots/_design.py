"""`plots.design`: what a planned trial's power costs its participants.

The *floor*, p_min, is the lowest probability that the policy may give an arm. A higher floor gives the trial
more power, but sends more of the arms that are not the best, so participants give up some reward. The design
has already simulated both, at several floors and several sizes of trial.
"""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rogue_bayes._planning.result import SimulatedDesign
from rogue_bayes._planning.trials import AHEAD
from rogue_bayes.plots import _style as style

LINES_BY_LENGTH = (":", "-", "-.")  # for half the planned decisions, that many, and twice as many


def design(result: SimulatedDesign) -> Figure:
    """Plot what a planned trial's power costs, and how the power changes with the trial's size.

    The upper panel sets power against the reward that participants give up, at each floor `p_min` on the
    arms' probabilities. The lower one has the power at half and at twice the participants and decisions. Bars
    are one Monte Carlo standard error each way.

    Args:
        result: The result of `rb.design_from_priors`.

    Examples:
        Ten replications keep this quick. A real plan needs hundreds.

        >>> plan = rb.design_from_priors(
        ...     priors, participants=12, decisions=20, effect=2.0, replications=10, workers=1, progress=False
        ... )
        >>> rb.plots.design(plan).savefig("design.png")
    """
    style.require(result, SimulatedDesign, "design_from_priors")
    plan = f"{result.participants:,} participants × {result.decisions:,} decisions"
    if result.policy == AHEAD:
        plan += ", looking ahead"
    answer = "infeasible" if result.p_min is None else f"use p_min = {_floor_text(result.p_min)}"
    flags = style.flags_for(simulated=result.simulated, converged=result.converged)
    figure, (by_floor, by_size) = style.new_figure(f"{plan}: {answer}", [2.6, 2.4], flags, sharey=True)
    _draw_power_by_floor(by_floor, result)
    _draw_power_by_size(by_size, result)
    for axes in (by_floor, by_size):
        target = axes.axhline(result.target_power, color=style.GREY, linewidth=1, linestyle="--")
        axes.set(ylim=(-0.03, 1.05), yticks=[0, 0.25, 0.5, 0.75, 1], ylabel="power")
    return style.finish(figure, [(target, "target power")])


def _floor_text(p_min: float) -> str:
    """A probability is below 1, so three digits need no exponent unless it is under 0.0001."""
    return f"{p_min:.3g}"


def _draw_power_by_floor(axes: Axes, result: SimulatedDesign) -> None:
    costs = [floor.reward_given_up.value for floor in result.curve]
    powers = [floor.power.value for floor in result.curve]
    axes.plot(costs, powers, color=style.GREY, linewidth=1)
    # The floors are named in the legend: where they cost about the same, labels on the points would collide.
    for index, floor in enumerate(result.curve):
        point, *_ = axes.errorbar(
            floor.reward_given_up.value,
            floor.power.value,
            xerr=floor.reward_given_up.se,
            yerr=floor.power.se,
            fmt=style.arm_marker(index),
            color=style.arm_colour(index),
            linewidth=1,
        )
        point.set_label(_floor_text(floor.p_min))
    axes.legend(title="p_min", frameon=False, fontsize=9, ncols=2, columnspacing=0.5, handletextpad=0.1)
    style.name_panel(axes, f"Power to detect {result.effect:g}, at each floor")
    style.label_x(axes, f"reward given up for each decision, in {result.outcome}")


def _draw_power_by_size(axes: Axes, result: SimulatedDesign) -> None:
    """Power against the number of participants, with a line for each length of trial."""
    lengths = sorted({size.decisions for size in result.sizes})
    for length, linestyle in zip(lengths, LINES_BY_LENGTH, strict=True):
        sizes = [size for size in result.sizes if size.decisions == length]
        axes.errorbar(
            [size.participants for size in sizes],
            [size.power.value for size in sizes],
            yerr=[size.power.se for size in sizes],
            color=style.INK,
            linestyle=linestyle,
            linewidth=1.2,
            label=f"{length:,} decisions",
        )
    axes.set_xticks(sorted({size.participants for size in result.sizes}))
    axes.legend(frameon=False, fontsize=9)
    policy = "equal probabilities" if result.p_min is None else f"p_min = {_floor_text(result.p_min)}"
    style.name_panel(axes, f"Other sizes, with {policy}")
    style.label_x(axes, "participants")
