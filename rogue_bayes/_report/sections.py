"""Four of the report's sections: convergence, the effects, the cross-check, and the rows set aside.

Each function lays out results that were worked out elsewhere, beside the fixed paragraphs that explain them.
An arm's *rested* effect is the one at entry, before any use, and its *as-delivered* effect is the average in
this trial. WCLS is weighted and centred least squares, which rests on the randomization alone.
So does the *dose test*, of whether an arm's benefit changes with its recent use, or *wears*. The *log* is the
trial's data, whose `goal` is +1 if a higher outcome is better and −1 if not.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from rogue_bayes import plots
from rogue_bayes._analysis.cross_check import CrossCheck
from rogue_bayes._core.display import NO_FIGURE, Table, number, probability, with_interval
from rogue_bayes._fitting import printout
from rogue_bayes._fitting.result import Fit
from rogue_bayes._fitting.sampling.convergence import MAX_RHAT, MIN_ESS, Diagnostics
from rogue_bayes._fitting.summary import Summary, standard_tables
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._report.blocks import Block, Bullets, Heading, Section, Text, panel
from rogue_bayes._standard.tables import PaperTable

ABOUT_DIAGNOSTICS = (
    "R-hat is near 1 when the sampler's separate chains agree. ESS is the number of independent draws that "
    "they are worth, for an estimate (bulk) and for its interval (tail). A divergence is a step at which the "
    "sampler lost its way. These say whether the sampler worked. Whether the model suits the log is for the "
    "checks."
)
ABOUT_LOG_SCALE = "A difference d on the log scale is a change of 100 × (exp(d) − 1) percent."
ABOUT_POINTS = (
    "The points use each period's data alone and assume nothing about habituation. If the model is right, "
    "they scatter around its solid line."
)
ABOUT_TIME_ALONE = (
    "The dashed line is the model's effect had use changed nothing, so the gap between the lines is what it "
    "puts down to use."
)
ABOUT_MODERATION = (
    "The model takes each effect to change along a straight line in a number, or by one step for each level "
    "of a category. WCLS uses each level's rows alone. A moderator says when a prompt works, and not why."
)
ABOUT_DOSE_TEST = (
    "An effect can fade because prompts add up, or just because time passes. By chance, a participant has "
    "sometimes had more prompts lately than their probabilities would give. The dose test asks whether a "
    'prompt works less well after those runs. "Not shown" does not mean that there is no wear: read the '
    "interval, which is often wide. Nobody knows how long a prompt's wear lingers, so the test tries several "
    "half-lives, and its intervals and p-value allow for that."
)
ABOUT_HABITUATION_CURVES = (
    "The half-life is the time taken to get half way, in habituation and in recovery alike. Few trials try "
    "constant use, so the dashed line is nearer to the data than the band is."
)
NO_HABITUATION_CURVES = "There are no habituation curves, because this model fixes habituation at zero."
ABOUT_CROSS_CHECK = (
    "The model's estimate, called the posterior, stands beside classical tests of the same effect. WCLS "
    "estimates the effect as delivered, and rests on the randomization alone."
)
ABOUT_EMEE = "EMEE is its counterpart for a risk ratio."
ABOUT_POOLED_TESTS = (
    "The pooled tests estimate the rested effect. One is from the paper that proposed the model (see "
    "Methods), and the corrected one also allows for the spread between people."
)
ABOUT_ROWS_SET_ASIDE = "A row that has a participant and a time still moves the states, even with no outcome."


def convergence(diagnostics: Diagnostics, sampling_notes: Sequence[str]) -> Section:
    """Whether the sampler worked, after any note on a run that was lengthened, repeated or thinned."""
    enough = f"at least {MIN_ESS}"
    rhat = f"{diagnostics.max_rhat:.3f} ({diagnostics.worst_rhat_parameter})"
    bulk = f"{diagnostics.min_ess_bulk:,.0f} ({diagnostics.worst_ess_parameter})"
    rows = [["largest R-hat", rhat, f"at most {MAX_RHAT}"], ["smallest bulk ESS", bulk, enough]]
    if diagnostics.min_ess_tail is not None:  # early files did not store it
        tail = f"{diagnostics.min_ess_tail:,.0f} ({diagnostics.worst_tail_parameter})"
        rows.append(["smallest tail ESS", tail, enough])
    rows.append(["divergences", f"{diagnostics.divergences:,}", "none"])

    blocks: list[Block] = [Text(note) for note in sampling_notes]
    blocks.append(Table("The worst value over all parameters", ["measure", "value", "needed"], rows))
    blocks.append(Text(ABOUT_DIAGNOSTICS, "aside"))
    return Section("convergence", "Convergence", blocks)


def effects(fit: Fit, summary: Summary) -> Section:
    """The effects overall, over time and by moderator, and then whether they wear off."""
    about = f"Brackets hold 95% intervals. {printout.about_the_effects(summary)}"
    if summary.units.logged and not summary.units.turned_round:
        about += f" {ABOUT_LOG_SCALE}"
    about_lines = ABOUT_POINTS
    if summary.arms_change_with_time and summary.spec.options["habituation"]:
        about_lines += f" {ABOUT_TIME_ALONE}"
    standard = standard_tables(summary.standard) if summary.has_wcls else {}
    blocks: list[Block] = [
        *_with_notes(standard.get("effects")),
        panel(plots.effects(fit), Text(_how_to_read_the_effects(summary))),
        printout.effects_table(summary),
        Text(about, "aside"),
        panel(plots.effect_over_time(fit), _over_time_table(summary), Text(about_lines, "aside")),
        *_with_notes(standard.get("trend")),
    ]

    moderation_tables = printout.moderation_tables(summary)
    if moderation_tables:
        blocks.append(Heading("When does it work?"))
        blocks += _with_notes(standard.get("moderation"))
        blocks.append(panel(plots.moderation(fit), Text(ABOUT_MODERATION)))
        blocks += moderation_tables

    blocks += [Heading("Does it wear off?"), Text(ABOUT_DOSE_TEST), _dose_test_table(summary)]
    blocks += [Text(note, "aside") for note in summary.wear.notes]
    dynamics = printout.dynamics_table(summary)
    if summary.spec.options["habituation"]:
        blocks.append(panel(plots.habituation(fit), dynamics, Text(ABOUT_HABITUATION_CURVES, "aside")))
    else:
        blocks.append(Text(NO_HABITUATION_CURVES))
        if summary.arms_change_with_time:  # which is then all that the table has to say
            blocks.append(dynamics)
    return Section("effects", "Effects", blocks)


def _with_notes(table: PaperTable | None) -> list[Block]:
    return [] if table is None else [table.printed, Text(" ".join(table.notes), "aside")]


def _how_to_read_the_effects(summary: Summary) -> str:
    log = summary.log
    side = "right" if log.info.goal > 0 else "left"
    or_time = ", or to the time since entry" if summary.arms_change_with_time else ""
    return (
        f"To the {side} of the dotted line an arm does better than {log.baseline}. Where an arm's rested "
        f"effect lies to the {side} of its as-delivered one, the model puts the gap down to the state that "
        f"participants were in{or_time}. The dose test, below, asks whether use is the cause."
    )


def _over_time_table(summary: Summary) -> Table:
    """In the terms of the plot beside it: percentages or percentage points where they apply."""
    units = summary.units
    if units.turned_round:  # the plot keeps the model's scale
        return printout.over_time_table(summary)
    if units.binary:
        table = printout.over_time_table(summary, cell=partial(units.effect, with_unit=False))
        return replace(table, title=f"{table.title}, in percentage points")
    if units.logged:
        return printout.over_time_table(summary, cell=units.effect)
    return printout.over_time_table(summary)


def _dose_test_table(summary: Summary) -> Table:
    """A row for every half-life that was tried, since the first screen gives the range over all of them."""
    units = summary.units
    rows = []
    for arm, test in summary.wear.items():
        if test.reason:  # it could not be made
            rows.append([arm, test.verdict, NO_FIGURE, NO_FIGURE, NO_FIGURE])
        for index, tried in enumerate(test.tried):
            # An arm has one verdict and one p-value, which stand in its first row.
            conclusion = [test.verdict, probability(test.p_value)] if index == 0 else ["", ""]
            change = with_interval(units.change_in_benefit(tried.as_estimate()))
            rows.append([arm, *conclusion, units.span(tried.half_life), change])
    scale = "percentage points" if units.binary else units.label
    return Table(
        f"The dose test: from no recent use to constant use, in {scale}",
        ["arm", "verdict", "p-value", "half-life tried", "change in benefit (95% interval)"],
        rows,
    )


def cross_check(result: CrossCheck) -> Section:
    """The model's estimates beside those of the classical tests that apply to this log."""
    about = [ABOUT_CROSS_CHECK]
    if any(comparison.emee for comparison in result.arms.values()):
        about.append(ABOUT_EMEE)
    if "pooled" not in result.not_applicable:
        about.append(ABOUT_POOLED_TESTS)
    verdicts = [Text(f"{arm}: {comparison.verdict}") for arm, comparison in result.arms.items()]

    blocks: list[Block] = [
        panel(plots.cross_check(result), Text(" ".join(about)), *verdicts),
        result._table(),
    ]
    blocks += [Text(warning, "caution") for warning in result._warnings()]
    blocks += [Text(remark, "aside") for remark in result._remarks()]
    return Section("cross-check", "Cross-check", blocks)


def rows_set_aside(log: TrialLog) -> Section:
    """Which of the log's rows the fit used, and the notes on how the file was read."""
    counts = log.summary()
    used = f"{counts['rows_used']:,}" if log.set_aside else "all"
    blocks: list[Block] = [Text(f"Of {counts['rows']:,} rows, {used} were used.")]
    if log.set_aside:
        reasons = [[reason, f"{rows:,}"] for reason, rows in log.set_aside.items()]
        blocks.append(
            Table("Rows set aside, under the first reason that applies", ["reason", "rows"], reasons)
        )
        blocks.append(Text(ABOUT_ROWS_SET_ASIDE, "aside"))
    by_arm = [[arm, f"{rows:,}", number(counts["arm_means"][arm])] for arm, rows in counts["arms"].items()]
    blocks.append(Table("Rows used", ["arm", "rows", f"mean {counts['outcome']}"], by_arm))
    if log.info.notes:
        blocks.append(Bullets(log.info.notes))
    return Section("rows", "Rows set aside", blocks)
