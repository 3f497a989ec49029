"""What `print(fit)` shows: an opening, the five answers, and then tables of the details.

The command line shows only the opening and the main answers, unless it is asked for the tables.

It only lays out a `Summary`, and the report uses the same tables. `about_the_effects` says what the rested
and as-delivered effects are. WCLS is weighted and centred least squares. The *log* is the trial's data,
whose `goal` is +1 if a higher outcome is better and −1 if not. The *active* arms are the prompts that are set
against the *baseline* arm.
"""

from rogue_bayes._core.display import NO_FIGURE, Part, Table, number, probability, with_interval
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding
from rogue_bayes._fitting.answers import Answer, Further, answers, is_too_wide, main_answers, possible_change
from rogue_bayes._fitting.effects import RATIOS, Slope, default_period, is_estimated
from rogue_bayes._fitting.summary import Summary, standard_tables
from rogue_bayes._randomization.dose import FALLS, GROWS
from rogue_bayes._wording import fit as words
from rogue_bayes._wording.units import CANNOT_TELL

WIDEST_HALF_LIFE = 30  # the end of its interval over the start, beyond which its middle means little


def findings_in_brief(summary: Summary, further: Further | None = None) -> list[Part]:
    return [_opening(summary), *(_answer_as_lines(answer) for answer in main_answers(summary, further))]


def printout(summary: Summary, further: Further | None = None) -> list[Part]:
    return [
        _opening(summary),
        *(_answer_as_lines(answer) for answer in answers(summary, further)),
        *_standard_effects(summary),
        effects_table(summary),
        over_time_table(summary),
        *moderation_tables(summary),
        wear_table(summary),
        half_lives_tried_table(summary),
        dynamics_table(summary),
        about_the_effects(summary),
        *summary.sampling_notes,
    ]


def _opening(summary: Summary) -> Finding:
    log = summary.log
    counts = log.summary()
    outcome = outcome_in_words(summary)
    return words.what_was_fitted(
        model=summary.spec.name,
        participants=counts["participants"],
        rows_used=counts["rows_used"],
        rows=counts["rows"],
        seed=summary.seed,
        baseline=log.baseline,
        outcome=None if outcome == "outcome" else outcome,  # the standard column's name tells nothing
        lower_is_better=log.info.goal < 0,
        simulated=log.info.simulated,
        converged=summary.converged,
    )


def outcome_in_words(summary: Summary) -> str:
    """With its column and transform, unless the column's name is only the unit."""
    units = summary.units
    return (
        f"{units.name}, in {units.unit}" if units.label == units.unit else summary.log.info.outcome_in_words
    )


def _answer_as_lines(answer: Answer) -> list[str]:
    lines = [answer.question]
    lines += [f"- {line}" for line in answer.lines]
    lines += [f"- Caution: {caution}" for caution in answer.cautions]
    return lines


def _standard_effects(summary: Summary) -> list[Part]:
    if not summary.has_wcls:
        return []
    table = standard_tables(summary.standard)["effects"]
    return [table.printed, table.notes]


def about_the_effects(summary: Summary) -> str:
    """The paragraph that explains the effects. The family says what as delivered means for its outcome."""
    if summary.arms_change_with_time:
        rested = "Rested is the effect at entry, before any habituation and any change with time"
    else:
        rested = "Rested is the effect before any habituation, which this model takes not to change with time"
    whom = "this participant" if len(summary.log.participants) == 1 else "these participants"
    reach = f"Its interval is for {whom}."
    if summary.has_wcls:
        reach += " To generalise to others, quote WCLS."
    return (
        f"{summary.family.as_delivered} {reach} {rested}: it extrapolates to no use at all, and moves "
        "with the model and its priors."
    )


def effects_table(summary: Summary) -> Table:
    """Every effect that the model gives, with differences in the reader's terms."""
    higher_is_better = summary.log.info.goal > 0
    rows = []
    for arm in summary.arms:
        for name, effect in arm.effects.items():
            better = effect.prob_positive if higher_is_better else 1 - effect.prob_positive
            is_on_link_scale = name == "rested" and not summary.family.linear()
            if name in RATIOS or is_on_link_scale:
                figure, scale = with_interval(effect), summary.family.scale_of(name, summary.units.scale)
            else:
                figure, scale = summary.units.effect(effect), ""
            rows.append([arm.name, name.replace("_", " "), figure, probability(better), scale])
    header = ["arm", "effect", "mean (95% interval)", "P(better)", "scale"]
    if not any(scale for *_, scale in rows):
        header, rows = header[:-1], [row[:-1] for row in rows]
    return Table(
        f"The model's effects on {summary.units.outcome}, against {summary.log.baseline}", header, rows
    )


def over_time_table(summary: Summary) -> Table:
    """A row for each period and a column for each active arm."""
    units = summary.units
    per_day = summary.log.info.decisions_per_day
    is_weekly = per_day is not None and default_period(summary.log) == 7 * per_day
    rows = []
    for index, period in enumerate(summary.periods):
        when = str(period.number) if is_weekly else f"{period.first}–{period.last}"
        rows.append([when, *(units.cell(arm.over_time[index]) for arm in summary.arms)])
    header = ["week" if is_weekly else "decisions", *(arm.name for arm in summary.arms)]
    return Table(f"As delivered, over time, by the model{units.of_effects}", header, rows)


def moderation_tables(summary: Summary) -> list[Table]:
    """The effect at each level of a moderator, and its slopes. A model with no moderator has neither."""
    units = summary.units
    label = summary.log.info.covariate_label
    levels = [
        [
            arm.name,
            label(each.moderator),
            each.level,
            f"{each.rows:,}",
            *map(units.cell, (each.model, each.wcls)),
        ]
        for arm in summary.arms
        for each in arm.levels
    ]
    slopes = [
        [arm.name, label(slope.term), with_interval(slope.model), _wcls_slope(slope, summary)]
        for arm in summary.arms
        for slope in arm.slopes
    ]
    if not slopes:
        return []
    scale = summary.family.scale_of("rested", units.scale)
    return [
        Table(
            f"As delivered, at each level of a moderator{units.of_effects}",
            ["arm", "moderator", "level", "rows", "model", "WCLS"],
            levels,
        ),
        Table(
            "Change in the effect for one unit of a moderator, or against its first level",
            ["arm", "term", f"model ({scale})", f"WCLS (difference{_scale_of_slopes(summary)})"],
            slopes,
        ),
    ]


def _wcls_slope(slope: Slope, summary: Summary) -> str:
    return (
        with_interval(summary.units.change_in_benefit(slope.wcls)) if is_estimated(slope.wcls) else NO_FIGURE
    )


def _scale_of_slopes(summary: Summary) -> str:
    """Percentages do not add up, so a logged outcome's slopes stay on the log scale."""
    units = summary.units
    return f",{units.suffix}" if units.logged else units.of_effects


def wear_table(summary: Summary) -> Table:
    """Each arm's dose test, with the same figure as the answer on wear."""
    units = summary.units
    rows = []
    for arm, test in summary.wear.items():
        if test.reason:  # it could not be made
            change = NO_FIGURE
        elif test.verdict in (FALLS, GROWS):
            change = with_interval(units.change_in_benefit(test.as_estimate()))
            change += f", if the half-life is {units.span(test.half_life)}"
        elif is_too_wide(test, summary):
            change = CANNOT_TELL
        else:
            change = words.range_of_change(possible_change(test), units)
        rows.append([arm, test.verdict, change, NO_FIGURE if test.reason else probability(test.p_value)])
    return Table(
        f"The dose test: from no recent use to constant use{_scale_of_slopes(summary)}",
        ["arm", "verdict", "change in benefit", "p"],
        rows,
    )


def half_lives_tried_table(summary: Summary) -> Table | str:
    """What lies behind `wear_table`. It is empty if no arm could be tested."""
    units = summary.units
    rows = [
        [arm, units.span(tried.half_life), with_interval(units.change_in_benefit(tried.as_estimate()))]
        for arm, test in summary.wear.items()
        for tried in test.tried
    ]
    title = f"The dose test, for each length of time that use might linger{_scale_of_slopes(summary)}"
    return Table(title, ["arm", "if the half-life is", "change in benefit"], rows) if rows else ""


def dynamics_table(summary: Summary) -> Table:
    """For every arm, the baseline too: how far use moves it, how fast, and any change with time alone."""
    per_day = summary.log.info.decisions_per_day
    header = ["arm", "change under constant use", f"half-life in {'days' if per_day else 'decisions'}"]
    if summary.arms_change_with_time:
        header.append("change with time alone")

    rows = []
    for arm, dynamics in summary.dynamics.items():
        change = with_interval(dynamics.S) if dynamics.S.se else "fixed at 0"
        half_life = _in_days(dynamics.half_life, per_day) if per_day else dynamics.half_life
        name = f"{arm} (baseline)" if arm == summary.log.baseline else arm
        row = [name, change, _half_life(half_life)]
        if dynamics.with_time is not None:
            row.append(with_interval(dynamics.with_time))
        rows.append(row)
    return Table(f"The model's account of a typical participant, in {scale_of_state(summary)}", header, rows)


def scale_of_state(summary: Summary) -> str:
    units = summary.units
    is_as_recorded = summary.family.linear() and not (units.logged or units.turned_round)
    if is_as_recorded and units.unit:
        return units.unit
    return summary.family.predictor_scale.format(units.scale)


def _half_life(half_life: Estimate) -> str:
    if half_life.upper > WIDEST_HALF_LIFE * half_life.lower:
        return f"{CANNOT_TELL} ({number(half_life.lower, 2)} to {number(half_life.upper, 2)})"
    return with_interval(half_life, skewed=True)


def _in_days(decisions: Estimate, per_day: float) -> Estimate:
    return Estimate(
        value=decisions.value / per_day, lower=decisions.lower / per_day, upper=decisions.upper / per_day
    )
