"""Each active arm's effect against the baseline: overall, over time, by recent use, and by moderator.

An *arm* is one thing that the trial may send. The *baseline* is arm 0, the others are *active*, and `log` is
the trial's data. A *moderator* is a covariate that changes an arm's effect.

The effect *as delivered* is the average over the trial as it was run, and the *rested* effect is the one at
entry, before any use. Beside the model's estimate, three of the plots show that of weighted and centred least
squares (WCLS), which rests on the randomization and not on the model.

An effect can change with use, where S is how far constant use would move an arm's outcome. It can also change
with time since entry, whatever was sent, along each arm's *curve* or its straight *fade*.

Effects are drawn on the model's scale. `_scale.py` then puts the ticks in the reader's terms.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from rogue_bayes._core.arrays import Bools, Floats, Ints, against_baseline
from rogue_bayes._core.errors import InputError, RogueWarning
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._fitting.effects import outcome_totals
from rogue_bayes._fitting.result import Fit, controls_of, posterior_of, require_fit
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.dose_slopes import discounted
from rogue_bayes._randomization.wcls import wcls
from rogue_bayes._rogue.dynamics import indicator
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import People, half_life_at
from rogue_bayes._standard.results import outcome_units
from rogue_bayes.plots import _style as style
from rogue_bayes.plots._scale import in_units

TIME_DRAWS = 1000  # enough for a smooth 95% band
GROUPS_OF_USE = 5


def effects(fit: Fit) -> Figure:
    """Plot each arm's effect against the baseline, with 50% and 95% intervals.

    The filled point is the effect as delivered, which is the average over this trial. The hollow one is the
    effect on a fully rested participant, at entry. The ticks give percentages for a log outcome and
    percentage points for a binary one, while the figure's coordinates stay on the scale of `fit.effects()`.

    Args:
        fit: A fit from `rb.fit` or `rb.load`.

    Examples:
        >>> figure = rb.plots.effects(fit)
        >>> figure.savefig("effects.png")
    """
    require_fit(fit)
    active_arms = fit.log.arms[1:]
    colours = [style.arm_colour(index) for index in range(1, len(fit.log.arms))]
    wide = fit.effects()
    narrow = fit.effects(interval=0.5)
    # Under a link, "rested" is on the predictor's scale, and could not share an axis with "as_delivered".
    rested = "rested" if family_named(fit.spec.family).linear() else "rested_difference"
    title = f"Effects against {fit.log.baseline}, with 50% and 95% intervals"
    figure, (axes,) = style.figure_of_fit(fit, title, [0.3 + 0.6 * len(active_arms)])

    def draw(effect: str, *, offset: float, marker: str, face: str) -> Line2D:
        """One effect of every arm, a little above or below the arm's row. It returns the points."""
        rows = np.arange(len(active_arms)) + offset
        outer = wide.xs(effect, level="effect")
        inner = narrow.xs(effect, level="effect")
        axes.hlines(rows, outer["lower"], outer["upper"], colors=colours, linewidth=1.3)
        axes.hlines(rows, inner["lower"], inner["upper"], colors=colours, linewidth=4)
        (points,) = axes.plot(inner["mean"], rows, marker, color=style.INK, markerfacecolor=face)
        return points

    filled = draw("as_delivered", offset=-0.16, marker="o", face=style.INK)
    hollow = draw(rested, offset=0.16, marker="D", face="white")
    style.label_rows(axes, [style.wrap(arm, inches=1.3) for arm in active_arms])
    style.label_x(axes, _in_readers_terms(axes.xaxis, fit), inches=3.2)
    rested_label = "fully rested, at entry" if _changes_with_time(fit) else "fully rested"
    return style.finish(figure, [(filled, "as delivered"), (hollow, rested_label)])


def effect_over_time(fit: Fit, *, period: int | None = None) -> Figure:
    """Plot how each arm's as-delivered effect changes over the study.

    The line and its band are the model's. Each point is the estimate by weighted and centred least squares
    (WCLS) from that period's data alone, which assumes nothing about habituation. With too few participants
    for WCLS, the points are weighted differences in means, with no interval.

    If the model has habituation, and also curves in time or a fade, a dashed line shows what time does alone:
    the effect on the same people, had use changed nothing. Its 95% band is grey. The gap between the two
    lines is what the model puts down to use. Only the dose test can show that use is the cause.

    Args:
        fit: A fit from `rb.fit` or `rb.load`.
        period: The number of decisions behind each point. By default it is a week's worth if the log knows
            its decisions per day, and otherwise a sixth of the study.

    Examples:
        >>> figure = rb.plots.effect_over_time(fit, period=20)
        >>> [panel.get_title("left") for panel in figure.axes]
        ['walk', 'stand']
    """
    require_fit(fit)
    return over_time(fit, period, time_alone=True)


def over_time(fit: Fit, period: int | None, time_alone: bool) -> Figure:
    """The band of `time_alone` can be so wide that it flattens the rest."""
    log = fit.log
    active_arms = log.arms[1:]
    table = fit.effect_over_time(period=period)
    periods = table.loc[active_arms[0]]  # every arm has the same ones
    decisions_per_unit, unit = style.time_unit(log.info)
    middles = (periods["first"] + periods["last"] + 1).to_numpy() / 2 / decisions_per_unit
    by_period = [
        _effects_without_model(fit, rows=(log.step >= first) & (log.step <= last))
        for first, last in zip(periods["first"], periods["last"], strict=True)
    ]
    has_intervals = any(math.isfinite(effect.lower) for by_arm in by_period for effect in by_arm.values())
    data_label = "data, 95% interval" if has_intervals else "data"
    by_time_alone = None
    if time_alone and fit.spec.options["habituation"] and _changes_with_time(fit):
        by_time_alone = _effects_of_time_alone(fit, period_starts=periods["first"].to_numpy())

    title = f"The effect against {log.baseline}, over time"
    height = 1.6 if len(active_arms) > 1 else 2.2
    figure, panels = style.figure_of_fit(fit, title, [height] * len(active_arms), sharex=True, sharey=True)
    legends = []
    for index, (arm, axes) in enumerate(zip(active_arms, panels, strict=True), start=1):
        model = table.loc[arm]
        colour = style.arm_colour(index)
        axes.axhline(0, **style.ZERO_LINE)
        band = axes.fill_between(middles, model["lower"], model["upper"], color=colour, **style.SHADED)
        if len(middles) == 1:  # a band of one period has no width
            axes.vlines(middles, model["lower"], model["upper"], color=colour, alpha=0.25, linewidth=24)
        (line,) = axes.plot(middles, model["mean"], color=colour, linewidth=2, marker="_")

        points = _draw_data(axes, middles, [by_arm[arm] for by_arm in by_period])
        legend: list[tuple[Any, str]] = [((band, line), "model, 95% interval"), (points, data_label)]
        if by_time_alone is not None:
            drawn = _draw_time_alone(axes, middles, by_time_alone[..., index - 1])
            legend.append((drawn, "model, time alone"))
        legends.append(legend)
        style.name_panel(axes, arm)
    panels[-1].set_xlim(0, (periods["last"].max() + 1) / decisions_per_unit)
    style.label_x(panels[-1], f"{unit} since entry")
    style.label_y(figure, _in_readers_terms(panels[-1].yaxis, fit))
    return style.finish(figure, legends[0])  # the first panel's stands for them all


def effect_by_use(fit: Fit) -> Figure:
    """Plot each arm's as-delivered effect against how much it had been used lately.

    Recent use is a fading average over earlier decisions, with the model's half-life for the arm whose dose
    test has the strongest evidence. Under a shared dose, any prompt counts. The decisions are cut into fifths
    by it. Each point is the estimate by weighted and centred least squares (WCLS) from one fifth alone, and
    the line and its band are the model's.

    A slope here can also come from time, since use is low at entry, or from who was prompted most. Only the
    dose test, `fit.wear`, can show that use is the cause.

    Args:
        fit: A fit from `rb.fit` or `rb.load`.

    Examples:
        >>> figure = rb.plots.effect_by_use(fit)
        >>> [panel.get_title("left") for panel in figure.axes]
        ['walk', 'stand']
    """
    require_fit(fit)
    log = fit.log
    posterior = posterior_of(fit)
    active_arms = log.arms[1:]
    half_life = _half_life_of_use(fit)
    adds_to_dose = indicator(log.played, len(log.arms), fit.population.shared_dose)

    title = f"The effect against {log.baseline}, by recent use"
    height = 1.6 if len(active_arms) > 1 else 2.2
    figure, panels = style.figure_of_fit(fit, title, [height] * len(active_arms), sharex=True, sharey=True)
    legends = []
    for index, (arm, axes) in enumerate(zip(active_arms, panels, strict=True), start=1):
        use = discounted(adds_to_dose[..., index], half_life)[log.person, log.step]
        group = _equal_groups(use, among=log.used)
        sizes = np.bincount(group[log.used])
        middles = np.bincount(group[log.used], use[log.used]) / sizes
        draws = posterior.thinned(TIME_DRAWS)
        totals = outcome_totals(posterior.setup, posterior.people, draws, group[log.used])
        by_model = against_baseline(totals)[..., index - 1] / sizes  # (draw, group)

        colour = style.arm_colour(index)
        lower, upper = np.quantile(by_model, [0.025, 0.975], axis=0)
        axes.axhline(0, **style.ZERO_LINE)
        band = axes.fill_between(middles, lower, upper, color=colour, **style.SHADED)
        (line,) = axes.plot(middles, by_model.mean(axis=0), color=colour, linewidth=2)
        from_data = [_effects_without_model(fit, rows=group == each)[arm] for each in range(len(sizes))]
        points = _draw_data(axes, middles, from_data)
        data_label = "data, 95% interval" if math.isfinite(from_data[0].lower) else "data"
        legends.append([((band, line), "model, 95% interval"), (points, data_label)])
        style.name_panel(axes, arm)
    panels[-1].set_xlim(left=0)
    panels[-1].xaxis.set_major_formatter(PercentFormatter(xmax=1, decimals=0))
    which = "any prompt" if fit.population.shared_dose else "this arm"
    style.label_x(panels[-1], f"share of recent decisions with {which}")
    style.label_y(figure, _in_readers_terms(panels[-1].yaxis, fit))
    return style.finish(figure, legends[0])


def _half_life_of_use(fit: Fit) -> float:
    """One for all the panels, since an arm that does not wear has no half-life to speak of."""
    p_values = [np.nan_to_num(test.p_value, nan=1.0) for test in fit.wear.values()]
    arm = 1 + int(np.argmin(p_values))
    return float(np.median(half_life_at(fit.population.mu_A[:, arm])))


def _equal_groups(values: Floats, among: Bools) -> Ints:
    """Each value's group, from 0. The groups split `among` about equally, and none of them is empty."""
    shares = np.arange(GROUPS_OF_USE) / GROUPS_OF_USE
    starts = np.unique(np.quantile(values[among], shares, method="lower"))
    return np.searchsorted(starts[1:], values, side="right")


def _draw_data(axes: Axes, at: Floats, effects: Sequence[Estimate]) -> ErrorbarContainer:
    below = [effect.value - effect.lower for effect in effects]
    above = [effect.upper - effect.value for effect in effects]
    values = [effect.value for effect in effects]
    return axes.errorbar(at, values, yerr=[below, above], fmt="o", color=style.INK, markersize=4, linewidth=1)


def _in_readers_terms(axis: Axis, fit: Fit) -> str:
    return in_units(axis, outcome_units(fit.log.info, binary=family_named(fit.spec.family).binary))


def _changes_with_time(fit: Fit) -> bool:
    """Whether the model lets time itself change an effect. A trend does not, since it moves all arms."""
    return fit.spec.options["curve"] or fit.spec.options["fade"]


def _effects_of_time_alone(fit: Fit, period_starts: Ints) -> Floats:
    """Each period's as-delivered effects if use moved nothing, with S = 0: (draw, period, active arm)."""
    posterior = posterior_of(fit)
    period_of_rows = np.searchsorted(period_starts, fit.log.step[fit.log.used], side="right") - 1

    def unmoved_by_use(draws: Ints) -> People:
        people = posterior.people(draws)
        return replace(people, S=np.zeros_like(people.S))

    totals = outcome_totals(posterior.setup, unmoved_by_use, posterior.thinned(TIME_DRAWS), period_of_rows)
    return against_baseline(totals) / np.bincount(period_of_rows)[:, None]


def _draw_time_alone(axes: Axes, times: Floats, draws: Floats) -> tuple[Artist, Artist]:
    """Its band, which is pale and behind the rest, and its line. `draws` is (draw, period)."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    band = axes.fill_between(times, lower, upper, color=style.GREY, alpha=0.12, linewidth=0, zorder=0)
    if len(times) == 1:  # a band of one period has no width
        axes.vlines(times, lower, upper, color=style.GREY, alpha=0.12, linewidth=40, zorder=0)
    (line,) = axes.plot(times, draws.mean(axis=0), "--_", color=style.GREY, linewidth=1.3)
    return band, line


def _effects_without_model(fit: Fit, rows: Bools) -> dict[str, Estimate]:
    """Each active arm's effect in these rows alone: by WCLS, or else a bare difference in means."""
    log = replace(fit.log, available=fit.log.available & rows)
    try:
        with warnings.catch_warnings(action="ignore", category=RogueWarning):  # the cross-check gives them
            result = wcls(log, controls=controls_of(fit))
    except InputError:
        baseline_mean = _weighted_mean(log, arm=0)
        return {
            name: Estimate(value=_weighted_mean(log, arm) - baseline_mean)
            for arm, name in enumerate(log.arms[1:], start=1)
        }
    return {
        name: Estimate(value=effect.estimate, lower=effect.lower, upper=effect.upper)
        for name, effect in result.arms.items()
    }


def _weighted_mean(log: TrialLog, arm: int) -> float:
    """An arm's mean outcome, with rows weighted by 1/probability if every one of those is known."""
    rows = log.used & (log.arm == arm)
    if not rows.any():
        return math.nan
    probability = log.probability[rows]
    weights = 1 / probability if (probability > 0).all() else None
    return float(np.average(log.outcome[rows], weights=weights))


def moderation(fit: Fit) -> Figure:
    """Plot each arm's as-delivered effect at each level of each moderator.

    Beside the model's estimate stands that of weighted and centred least squares (WCLS), from the rows at
    that level alone. A moderator with many numeric values is cut into quarters.

    Args:
        fit: A fit of a log that was read with `moderators`.

    Examples:
        >>> rows = log.to_frame()
        >>> rows["weekend"] = (rows["time"] % 7 >= 5).astype(int)
        >>> moderated = rb.fit(rb.read_log(rows, moderators=["weekend"]), seed=1, progress=False)
        >>> figure = rb.plots.moderation(moderated)
        >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
        ['weekend: 0', 'weekend: 1']
    """
    require_fit(fit)
    active_arms = fit.log.arms[1:]
    table = fit.effect_by_moderator()
    levels = table.loc[active_arms[0]].index  # every arm has the same ones
    label = fit.log.info.covariate_label
    labels = [style.wrap(f"{label(moderator)}: {level}", inches=1.6) for moderator, level in levels]
    model_rows = np.arange(len(labels)) - 0.15
    wcls_rows = np.arange(len(labels)) + 0.15

    title = f"The effect against {fit.log.baseline}, by moderator"
    height = 0.3 + sum(0.14 + 0.17 * style.line_count(label) for label in labels)
    figure, panels = style.figure_of_fit(fit, title, [height] * len(active_arms), sharex=True)
    legends = []
    for index, (arm, axes) in enumerate(zip(active_arms, panels, strict=True), start=1):
        by_level = table.loc[arm]
        colour = style.arm_colour(index)
        axes.hlines(model_rows, by_level["lower"], by_level["upper"], color=colour, linewidth=2)
        (model_points,) = axes.plot(by_level["mean"], model_rows, "o", color=colour)
        axes.hlines(wcls_rows, by_level["wcls_lower"], by_level["wcls_upper"], color=style.INK, linewidth=1)
        (wcls_points,) = axes.plot(by_level["wcls_estimate"], wcls_rows, "s", color=style.INK, markersize=4)
        legends.append([(model_points, "model, 95% interval"), (wcls_points, "WCLS, 95% interval")])
        style.label_rows(axes, labels)
        style.name_panel(axes, arm)
    style.label_x(panels[-1], _in_readers_terms(panels[-1].xaxis, fit), inches=2.8)
    return style.finish(figure, legends[0])
