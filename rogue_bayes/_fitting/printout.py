"""What `print(fit)` shows: an opening, the five answers, and then tables of the details.

It only lays out a `Summary`, and the report uses the same tables. `about_the_effects` says what the rested
and as-delivered effects are, and what WCLS is. The *log* is the trial's data, whose `goal` is +1 if a higher
outcome is better and −1 if not. The *active* arms are the prompts that are set against the *baseline* arm.
"""

from collections.abc import Callable, Sequence

from rogue_bayes._core.display import NO_FIGURE, Part, Table, probability, short_number, with_interval
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding
from rogue_bayes._fitting.answers import Answer, answers
from rogue_bayes._fitting.effects import default_period, is_estimated
from rogue_bayes._fitting.summary import Summary, standard_tables
from rogue_bayes._wording import fit as words


def printout(summary: Summary, checked: Sequence[str] = ()) -> list[Part]:
    """`checked` is what the checks of the model found, if they were made."""
    return [
        _opening(summary),
        *(_answer_as_lines(answer) for answer in answers(summary, checked)),
        *_standard_effects(summary),
        effects_table(summary),
        over_time_table(summary),
        *moderation_tables(summary),
        _wear_table(summary),
        dynamics_table(summary),
        about_the_effects(summary),
        *summary.sampling_notes,
    ]


def _opening(summary: Summary) -> Finding:
    log = summary.log
    counts = log.summary()
    outcome = log.info.outcome_in_words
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
        reach += (
            " To generalise to others, quote WCLS (weighted and centred least squares), the field's standard "
            "estimate, which rests on the randomization."
        )
    return (
        f"{summary.family.as_delivered} {reach} {rested}: it extrapolates to no use at all, and moves "
        "with the model and its priors."
    )


def effects_table(summary: Summary) -> Table:
    higher_is_better = summary.log.info.goal > 0
    rows = []
    for arm in summary.arms:
        for name, effect in arm.effects.items():
            better = effect.prob_positive if higher_is_better else 1 - effect.prob_positive
            title = name.replace("_", " ")
            rows.append([arm.name, title, with_interval(effect), probability(better), summary.scale_of(name)])
    header = ["arm", "effect", "mean (95% interval)", "P(better)", "scale"]
    return Table(f"Effects against {summary.log.baseline}", header, rows)


def over_time_table(summary: Summary, cell: Callable[[Estimate], str] = with_interval) -> Table:
    """A row for each period and a column for each active arm. `cell` writes one effect."""
    per_day = summary.log.info.decisions_per_day
    is_weekly = per_day is not None and default_period(summary.log) == 7 * per_day
    rows = []
    for index, period in enumerate(summary.periods):
        when = str(period.number) if is_weekly else f"{period.first}–{period.last}"
        rows.append([when, *(cell(arm.over_time[index]) for arm in summary.arms)])
    header = ["week" if is_weekly else "decisions", *(arm.name for arm in summary.arms)]
    return Table("As delivered, over time", header, rows)


def moderation_tables(summary: Summary) -> list[Table]:
    """The effect at each level of a moderator, and its slopes. A model with no moderator has neither."""
    levels = [
        [arm.name, each.moderator, each.level, f"{each.rows:,}", with_interval(each.model), _wcls(each.wcls)]
        for arm in summary.arms
        for each in arm.levels
    ]
    slopes = [
        [arm.name, slope.term, with_interval(slope.model), slope.scale, _wcls(slope.wcls)]
        for arm in summary.arms
        for slope in arm.slopes
    ]
    if not slopes:
        return []
    return [
        Table(
            "As delivered, at each level of a moderator",
            ["arm", "moderator", "level", "rows", "model", "WCLS"],
            levels,
        ),
        Table(
            "Change in the effect for one unit of a moderator, or against its first level",
            ["arm", "term", "model", "the model's scale", "WCLS (difference in mean)"],
            slopes,
        ),
    ]


def _wcls(estimate: Estimate) -> str:
    return with_interval(estimate) if is_estimated(estimate) else NO_FIGURE


def _wear_table(summary: Summary) -> Table:
    """Each arm's dose test, at the half-life where its evidence is strongest."""
    rows = []
    for arm, test in summary.wear.items():
        if test.reason:  # it could not be made
            figures = [NO_FIGURE, NO_FIGURE, NO_FIGURE]
        else:
            figures = [
                with_interval(test.as_estimate()),
                short_number(test.half_life),
                probability(test.p_value),
            ]
        rows.append([arm, test.verdict, *figures])
    return Table(
        "The dose test: from no recent use to constant use, by the randomization alone",
        ["arm", "verdict", "change in benefit (95% interval)", "half-life in decisions", "p-value"],
        rows,
    )


def dynamics_table(summary: Summary) -> Table:
    """For every arm, the baseline too: how far use moves it, how fast, and any change with time alone."""
    per_day = summary.log.info.decisions_per_day
    scale = "" if summary.family.linear() else ", on the rested effect's scale"
    header = [
        "arm",
        f"change under constant use (S{scale})",
        f"half-life in {'days' if per_day else 'decisions'}",
    ]
    if summary.arms_change_with_time:
        header.append(f"change with time alone over the study ({summary.in_time})")

    rows = []
    for arm, dynamics in summary.dynamics.items():
        change = with_interval(dynamics.S) if dynamics.S.se else "fixed at 0"
        half_life = _in_days(dynamics.half_life, per_day) if per_day else dynamics.half_life
        row = [arm, change, with_interval(half_life, skewed=True)]
        if dynamics.with_time is not None:
            row.append(with_interval(dynamics.with_time))
        rows.append(row)
    title = "The model's account of a typical participant, which the dose test may not confirm"
    return Table(title, header, rows)


def _in_days(decisions: Estimate, per_day: float) -> Estimate:
    return Estimate(
        value=decisions.value / per_day, lower=decisions.lower / per_day, upper=decisions.upper / per_day
    )
