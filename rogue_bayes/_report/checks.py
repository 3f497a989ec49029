"""The report's section "Checks", on whether the model suits the log, which is the trial's data.

It lays out three results from `_checks` as blocks: the checks, the influence of the model's priors, and the
comparison with a model that has no habituation. Only a flag that matters is in view, and the rest folds away.
Nothing is computed or judged here.
"""

from collections.abc import Sequence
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
from rogue_bayes._checks.influence import AS_DELIVERED, PriorInfluence, table_of_main_quantities
from rogue_bayes._checks.result import (
    NOT_APPLICABLE,
    OK,
    Check,
    Checks,
    Series,
    advice_line,
    in_brief,
    statistic_line,
)
from rogue_bayes._core.display import Table
from rogue_bayes._core.findings import as_finding, is_a
from rogue_bayes._report.blocks import Block, Fold, Heading, Section, Text, panel
from rogue_bayes._wording import checks as words
from rogue_bayes._wording.fit import comparison_cannot_be_made

ABOUT_THE_PLOTS = "If the model is right, the data lie in the blue band. A cross marks a point outside it."
ABOUT_THE_INFLUENCE = (
    "Contraction is the share of prior variance that the data removed. The prior's share is the part of the "
    "posterior's precision that comes from the priors. Sensitivity is how far the posterior moves when they "
    "are strengthened a little. Shift is about how many posterior standard deviations the estimate would "
    "move if they were twice as strong."
)
INFLUENCE_HEADERS = {"label": "arm", "prior_share": "prior's share"}  # where they differ from the columns


def section(checks: Checks, folds: Sequence[Fold]) -> Section:
    """Each cause for concern by its first check, then the other checks, and then these further `folds`."""
    blocks: list[Block] = [Text(in_brief(checks))]
    blocks += [Text(note, "caution") for note in checks.notes]
    lesser_flags: list[Block] = []
    for first, *others in checks.causes:
        (blocks if first.matters else lesser_flags).extend(_blocks_of_one_check(first))
        for check in others:
            lesser_flags += _blocks_of_one_check(check, same_cause_as=first)
    if lesser_flags:
        blocks.append(Fold("lesser-flags", "Flags that are minor, or have the same cause", lesser_flags))

    passed = [[check.title, check.finding] for check in checks if check.verdict == OK]
    reasons = [[check.title, check.finding] for check in checks if check.verdict == NOT_APPLICABLE]
    tables = [
        Table("Checks that passed", ["check", "finding"], passed),
        Table("Checks that do not apply", ["check", "why"], reasons),
    ]
    the_rest: list[Block] = [Text(checks.headline), *(table for table in tables if table.rows)]
    blocks.append(Fold("passed", "The other checks" if checks.flagged else "Each check", the_rest))
    return Section("checks", "Checks", [*blocks, *folds])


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
    return [heading, panel(plots.check(check), *paragraphs, Text(ABOUT_THE_PLOTS, "aside"))]


def influence_fold(influence: PriorInfluence) -> Fold:
    table = table_of_main_quantities(influence)
    header = [INFLUENCE_HEADERS.get(column, column) for column in table.header]
    rows = [[words.QUANTITY_NAMES[name], arm, *cells] for name, arm, *cells in table.rows]
    warnings = [as_finding(each) for each in influence.warnings]
    blocks: list[Block] = [Text(caution, "caution") for caution in (*influence.notes, *warnings)]
    blocks += [Table(table.title, header, rows), Text(ABOUT_THE_INFLUENCE, "aside")]
    needs_attention = any(warning.fields.get("quantity") == AS_DELIVERED for warning in warnings)
    return Fold("influence", "What the data decided, and what the priors did", blocks, needs_attention)


def comparison_fold(comparison: HabituationComparison | str) -> Fold:
    """`comparison` is a result, or the reason that there is none."""
    title = "Is there habituation at all?"
    if isinstance(comparison, str):
        return Fold("comparison", title, [Text(comparison)], is_a(comparison, comparison_cannot_be_made))
    blocks: list[Block] = [
        Text(comparison.finding),
        table_of_methods(comparison),
        Text(ABOUT_THE_SCORES, "aside"),
    ]
    if comparison.accounts is not None:
        blocks.append(table_of_accounts(comparison.accounts))
        blocks.append(Text(words.best_predicting_account(comparison.preferred)))
    blocks += [Text(warning, "caution") for warning in comparison.warnings]
    return Fold("comparison", title, blocks, needs_attention=True)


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
