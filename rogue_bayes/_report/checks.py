"""The report's section "Checks", on whether the model suits the log, which is the trial's data.

It lays out three results from `_checks` as blocks, which `page.py` turns into HTML: each check with its plot,
the influence of the model's priors, and the comparison with a model that has no habituation. Nothing is
computed or judged here.
"""

from dataclasses import replace

import numpy as np

from rogue_bayes import plots
from rogue_bayes._checks.habituation import (
    ABOUT_THE_SCORES,
    HabituationComparison,
    table_of_accounts,
    table_of_methods,
)
from rogue_bayes._checks.individual.participants import Participants
from rogue_bayes._checks.influence import PriorInfluence, table_of_main_quantities
from rogue_bayes._checks.result import Check, Checks, Series, advice_line, statistic_line
from rogue_bayes._core.display import Table
from rogue_bayes._report.blocks import Block, Heading, Section, Text, panel
from rogue_bayes._wording import checks as words

ABOUT_THE_PLOTS = (
    "In each plot, the blue band is the reference: the range in which the data should lie if the model is "
    "right. A cross marks a point outside it."
)
ABOUT_THE_INFLUENCE = (
    "Contraction is the share of prior variance that the data removed. The prior's share is the part of the "
    "posterior's precision that comes from the priors. Sensitivity is how far the posterior moves when they "
    "are strengthened a little. Shift is about how many posterior standard deviations the estimate would "
    "move if they were twice as strong."
)
INFLUENCE_HEADERS = {"label": "arm", "prior_share": "prior's share"}  # where they differ from the columns


def section(checks: Checks, influence: PriorInfluence, comparison: HabituationComparison | str) -> Section:
    """`comparison` is a result, or the reason that there is none."""
    blocks = [
        *_blocks_of_checks(checks),
        Heading("What did the data decide?"),
        *_blocks_of_influence(influence),
        Heading("Is there habituation at all?"),
        *_blocks_of_comparison(comparison),
    ]
    return Section("checks", "Checks", blocks)


def _blocks_of_checks(checks: Checks) -> list[Block]:
    """The flagged checks by their cause, then those that passed, then a table of those that do not apply."""
    blocks: list[Block] = [Text(checks.headline)]
    blocks += [Text(note, "caution") for note in checks.notes]

    applied = [check for check in checks if check.plot is not None]
    if applied:
        blocks.append(Text(ABOUT_THE_PLOTS, "aside"))
    for first, *others in checks.causes:
        blocks += _blocks_of_one_check(first)
        for check in others:
            blocks += _blocks_of_one_check(check, same_cause_as=first)
    for check in applied:
        if not check.flagged:
            blocks += _blocks_of_one_check(check)

    reasons = [[check.title, check.finding] for check in checks if check.plot is None]
    if reasons:
        blocks.append(Table("Checks that do not apply", ["check", "why"], reasons))
    return blocks


def _blocks_of_one_check(check: Check, same_cause_as: Check | None = None) -> list[Block]:
    is_minor = check.flagged and not check.matters
    heading = Heading(check.title, badge=f"{check.verdict}, minor" if is_minor else check.verdict)
    paragraphs = [Text(check.finding)]
    if check.consequence:
        paragraphs.append(Text(check.consequence))
    if same_cause_as is not None:
        paragraphs.append(Text(words.same_cause_as(same_cause_as.title)))
    elif check.advice:
        paragraphs.append(Text(advice_line(check), "plain" if is_minor else "caution"))
    paragraphs.append(Text(statistic_line(check), "aside"))
    points = 0 if check.plot is None else sum(len(series.x) for series in check.plot.series)
    if points <= 1:  # the words say all that a plot would
        return [heading, *paragraphs]
    return [heading, panel(plots.check(check), *paragraphs)]


def _blocks_of_influence(influence: PriorInfluence) -> list[Block]:
    table = table_of_main_quantities(influence)
    header = [INFLUENCE_HEADERS.get(column, column) for column in table.header]
    rows = [[words.QUANTITY_NAMES[quantity], *cells] for quantity, *cells in table.rows]
    blocks: list[Block] = [Text(influence.headline)]
    blocks += [Text(caution, "caution") for caution in influence.notes + influence.warnings]
    blocks += [Table(table.title, header, rows), Text(ABOUT_THE_INFLUENCE, "aside")]
    return blocks


def _blocks_of_comparison(comparison: HabituationComparison | str) -> list[Block]:
    if isinstance(comparison, str):
        return [Text(comparison)]
    blocks: list[Block] = [
        Text(comparison.finding),
        table_of_methods(comparison),
        Text(ABOUT_THE_SCORES, "aside"),
    ]
    if comparison.accounts is not None:
        blocks.append(table_of_accounts(comparison.accounts))
        blocks.append(Text(words.best_predicting_account(comparison.preferred)))
    blocks += [Text(warning, "caution") for warning in comparison.warnings]
    return blocks


def without_ids(checks: Checks) -> Checks:
    """The same checks, for a page that must name nobody. Only the check of participants has IDs."""
    anonymous = [_ranked_not_named(check) if check.name == Participants.name else check for check in checks]
    return replace(checks, checks=tuple(anonymous))


def _ranked_not_named(check: Check) -> Check:
    """The check of participants, with its points sorted, since their order in the log would identify them."""
    if check.plot is None:
        return check
    (series,) = check.plot.series
    order = np.argsort(series.observed)
    ranks = series.x + 1
    ranked = Series(series.name, ranks, series.observed[order], series.lower[order], series.upper[order])
    plot = replace(
        check.plot, x_label="Participants, in order of their gap", series=(ranked,), categories=None
    )
    if not check.flagged:
        return replace(check, plot=plot)
    finding = words.unnamed_participants_misfit(count=int(series.outside.sum()), checked=len(order))
    return replace(check, plot=plot, finding=finding)
