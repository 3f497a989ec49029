"""The standard analysis as tables. Each has its figures in full, and also as a paper would print them.

The records go to JSON, CSV and pandas, and stay on each estimator's own scale. The printed cells go to the
terminal, the page and LaTeX. In those, EMEE's log ratio is shown as a ratio, and a difference in an outcome
of 0 or 1 in percentage points.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from rogue_bayes._core.display import NO_FIGURE, Table, interval_figures, number, short_number
from rogue_bayes._core.findings import Finding, distinct
from rogue_bayes._randomization.contrast import p_text, without_nan
from rogue_bayes._randomization.dose import DoseTest
from rogue_bayes._randomization.wcls import notes_on_moderators
from rogue_bayes._standard.description import QUANTILES, Compared, CovariateBalance, Description
from rogue_bayes._standard.for_size import ForSize
from rogue_bayes._standard.results import EMEE, Effect, Moderation, Results
from rogue_bayes._wording import standard as words
from rogue_bayes._wording.units import Units

FIGURE_HEADERS = ("estimate", "95% interval", "SE", "df", "p")
# Every table that an analysis can have, by the name of its files and its key in analysis.json.
NAMES = (
    "trial",
    "trial_by_week",
    "across_participants",
    "arms",
    "comparisons",
    "balance",
    "effects",
    "trend",
    "effects_by_week",
    "standardised",
    "dose_test",
    "moderation",
    "effects_by_moderator",
    "exploratory_moderation",
    "later_effects",
)

type Record = dict[str, Any]


@dataclass(frozen=True)
class PaperTable:
    name: str  # among `NAMES`
    records: Sequence[Record]  # strict JSON content, with None for a figure that could not be had
    printed: Table
    notes: Sequence[str] = ()


def _percent(share: float) -> str:
    return NO_FIGURE if math.isnan(share) else f"{share:.1%}"


# The trial described


def trial(description: Description) -> PaperTable:
    flow = description.flow
    rows = [["participants", f"{flow.participants:,}", ""]]
    rows.append(["decision points", f"{flow.decision_points:,}", ""])
    rows.append(
        ["available", f"{flow.available:,}", f"{description.overall.available:.1%} of decision points"]
    )
    among_available = {
        "no arm recorded": flow.no_arm,
        "not randomized (probability 1)": flow.not_randomized,
        "outcome missing": flow.no_outcome,
        "a control missing": flow.no_control,
        "analysed": flow.analysed,
    }
    for name, count in among_available.items():
        if count or name in ("outcome missing", "analysed"):
            rows.append([name, f"{count:,}", f"{count / flow.available:.1%} of available"])
    besides = {"decision points with no row": flow.skipped, "rows with no participant or time": flow.dropped}
    rows += [[name, f"{count:,}", ""] for name, count in besides.items() if count]
    return PaperTable("trial", [asdict(flow)], Table("The trial's size", ["", "number", "share"], rows))


def trial_by_week(description: Description, units: Units) -> PaperTable:
    periods = {**description.by_period, "overall": description.overall}
    rows = [
        [
            name,
            f"{each.participants:,}",
            f"{each.decision_points:,}",
            *map(_percent, (each.available, each.prompted, each.missing_outcome)),
            number(each.mean_outcome),
        ]
        for name, each in periods.items()
    ]
    header = ["period", "participants", "decision points", "available", "prompted", "missing", "mean outcome"]
    return PaperTable(
        "trial_by_week",
        [without_nan({"period": name, **asdict(each)}) for name, each in periods.items()],
        Table("The trial, by time since entry", header, rows),
        [words.note_on_uptake(units.label)],
    )


def across_participants(description: Description) -> PaperTable:
    rows = []
    for name, quantiles in description.across_people.items():
        cell = short_number if name == "decision_points" else _percent
        rows.append([name.replace("_", " "), *(cell(value) for value in quantiles.values())])
    records = [
        {"measure": name} | {quantile.replace(" ", "_"): value for quantile, value in quantiles.items()}
        for name, quantiles in description.across_people.items()
    ]
    return PaperTable("across_participants", records, Table("Across participants", ["", *QUANTILES], rows))


def arms(description: Description) -> PaperTable:
    several_prompts = len(description.arms) > 2
    rows = []
    for arm in description.arms:
        row = [arm.arm, f"{arm.received:,}", _percent(arm.share), _percent(arm.mean_probability)]
        if several_prompts:
            row += [_percent(arm.share_of_prompts), _percent(arm.expected_share_of_prompts)]
        rows.append([*row, p_text(arm.p_value), _percent(arm.missing_outcome), number(arm.mean_outcome)])
    of_prompts = ["of prompts", "expected"] if several_prompts else []
    header = ["arm", "given", "share", "expected", *of_prompts, "p", "missing", "mean outcome"]
    return PaperTable(
        "arms",
        [without_nan(asdict(arm)) for arm in description.arms],
        Table("Each arm's share of the randomized decisions, against its probability", header, rows),
        [words.note_on_arms()],
    )


def comparisons(counts: Sequence[Compared]) -> PaperTable:
    rows = [[f"{each.arm} vs {each.against}", f"{each.possible:,}", f"{each.left_out:,}"] for each in counts]
    header = ["comparison", "both possible", "left out"]
    title = "The available decisions at which both sides of a comparison could have been given"
    return PaperTable("comparisons", [asdict(each) for each in counts], Table(title, header, rows))


def balance(found: Sequence[CovariateBalance], results: Results) -> PaperTable:
    baseline = results.log.baseline
    rows = []
    records = []
    for each in found:
        label = results.log.info.covariate_label(each.covariate)
        cell = number if each.level is None else _percent
        figures = each.balance
        difference = figures.standardised_difference
        rows.append(
            [
                label if each.level is None else f"{label}: {each.level}",
                each.arm,
                cell(figures.mean_under_arm),
                cell(figures.mean_under_baseline),
                NO_FIGURE if math.isnan(difference) else f"{difference:z.3f}",
                p_text(figures.p_value),
            ]
        )
        records.append(
            without_nan({"covariate": label, "level": each.level, "arm": each.arm, **asdict(figures)})
        )
    header = ["covariate", "arm", "under the arm", f"under {baseline}", "standardised difference", "p"]
    return PaperTable(
        "balance", records, Table("The balance of covariates", header, rows), [words.note_on_balance()]
    )


# Effects


def effect_record(effect: Effect, units: Units) -> Record:
    """The figures of a log ratio, or of a difference of logs, are also given as ratios."""
    test = effect.test
    is_log = effect.method == EMEE or units.logged
    with np.errstate(over="ignore"):
        ratios = np.exp([test.estimate, test.lower, test.upper]).tolist() if is_log else [None] * 3
    return without_nan(
        {
            "arm": effect.arm,
            "against": effect.against,
            "method": effect.method,
            "scale": "log ratio" if effect.method == EMEE else "difference",
            "term": effect.term or None,
            "estimate": test.estimate,
            "se": test.se,
            "lower": test.lower,
            "upper": test.upper,
            "df": test.df or None,
            "p_value": test.p_two_sided,
            **dict(zip(("ratio", "ratio_lower", "ratio_upper"), ratios, strict=True)),
            "decisions": test.rows or None,
            "reason": effect.reason,
        }
    )


def _figures(effect: Effect, units: Units) -> list[str]:
    """The cells under `FIGURE_HEADERS`."""
    test = effect.test
    figures = np.array([test.estimate, test.lower, test.upper])
    se = test.se
    if effect.method == EMEE:
        with np.errstate(over="ignore"):
            figures = np.exp(figures)
    elif units.binary:
        figures = 100 * figures
        se = 100 * se
    middle, lower, upper = figures.tolist()
    if not effect.is_tested:
        return [number(middle), *(NO_FIGURE for _ in FIGURE_HEADERS[1:])]
    finest = (upper - lower) / 10
    if effect.method == EMEE and lower > 0:
        finest = min(finest, lower)
    estimate, start, end = interval_figures(middle, lower, upper, finest)
    return [estimate, f"{start} to {end}", number(se, 2), str(test.df), p_text(test.p_two_sided)]


def _measure(effect: Effect | Moderation, units: Units) -> str:
    if effect.method == EMEE:
        return "risk ratio" if units.binary else "ratio of means"
    return "difference, points" if units.binary else "difference"


def _of_effects(
    name: str,
    title: str,
    effects: Sequence[Effect],
    units: Units,
    term_header: str | None = None,
    notes: Iterable[str] = (),
) -> PaperTable:
    """A row for each effect. The measure has a column only where there is more than one."""
    methods = list(dict.fromkeys(effect.method for effect in effects))
    header = ["comparison", *["measure"] * (len(methods) > 1), *filter(None, [term_header]), *FIGURE_HEADERS]
    rows = []
    for effect in effects:
        row = [f"{effect.arm} vs {effect.against}"]
        if len(methods) > 1:
            row.append(_measure(effect, units))
        if term_header:
            row.append(effect.term)
        rows.append(row + _figures(effect, units))
    reasons = distinct(effect.reason for effect in effects if effect.reason)
    return PaperTable(
        name,
        [effect_record(effect, units) for effect in effects],
        Table(title, header, rows),
        [words.note_on_scales(methods, units), *notes, *reasons],
    )


def _in_order(effects: Iterable[Effect], results: Results) -> list[Effect]:
    """By method and then by arm, keeping the order within each."""
    return sorted(
        effects, key=lambda each: (results.methods.index(each.method), results.arms.index(each.arm))
    )


def effects(found: Sequence[Effect], results: Results, distal: bool = False) -> PaperTable:
    """The overall effects."""
    kind = "distal effects" if distal else "effects"
    title = f"The {kind} on {results.units.name}, by the randomization alone"
    by_method = sorted(found, key=lambda effect: effect.method != found[0].method)
    return _of_effects("effects", title, by_method, results.units)


def trend(results: Results) -> PaperTable:
    unit = results.clock.unit
    rows = []
    for each in results.trends:
        if each.reason:
            rows.append(_untested(each, results, term=f"slope a {unit}"))
        else:
            slope = replace(each.slopes[0], term=f"slope a {unit}")
            rows += [each.levels[0], slope, each.levels[-1]]
    title = f"The effect as a straight line in the {unit} since entry"
    return _of_effects(
        "trend", title, rows, results.units, "term", [words.note_on_trend(results.units.binary)]
    )


def _untested(found: Moderation, results: Results, term: str) -> Effect:
    return Effect(
        arm=found.arm, against=results.log.baseline, method=found.method, term=term, reason=found.reason
    )


def effects_by_week(results: Results) -> PaperTable:
    title = "The effect in each period, from its decisions alone"
    return _of_effects(
        "effects_by_week", title, _in_order(results.by_period, results), results.units, "period"
    )


def later_effects(found: Sequence[Effect], results: Results) -> PaperTable:
    title = "The effects on later outcomes"
    return _of_effects("later_effects", title, found, results.units, "outcome", [words.note_on_later()])


def moderation(found: Sequence[Moderation], results: Results, exploratory: bool = False) -> PaperTable:
    """A row for each slope. A category's joint test stands in the first of its rows."""
    slopes: list[Effect] = []
    joint_cells = []
    about = []
    for each in found:
        own = each.slopes or (_untested(each, results, term=each.moderator),)
        slopes += own
        joint_cells += [p_text(each.p_value) if len(own) > 1 else "", *[""] * (len(own) - 1)]
        about += [without_nan({"moderator": each.moderator, "p_moderator": each.p_value})] * len(own)
    notes = [words.note_on_moderation(results.units.binary)]
    notes += _about_moderators(dict.fromkeys(each.moderator for each in found), results)
    if exploratory:
        name, title = "exploratory_moderation", "Exploratory: moderation by what the log itself shows"
        notes.append(words.note_on_exploratory())
    else:
        name, title = "moderation", "Moderation of the effect"
    table = _of_effects(name, title, slopes, results.units, "term", notes)
    printed = table.printed
    if any(joint_cells):
        rows = [[*row, joint] for row, joint in zip(printed.rows, joint_cells, strict=True)]
        printed = Table(title, [*printed.header, "joint p"], rows)
    records = [more | record for more, record in zip(about, table.records, strict=True)]
    return PaperTable(name, records, printed, table.notes)


def _about_moderators(names: Collection[str], results: Results) -> list[Finding]:
    info = results.log.info
    transformed = [name for name in names if name in info.covariate_transforms]
    scales = [words.note_on_moderator_scale(name, info.covariate_label(name)) for name in transformed]
    return [*scales, *notes_on_moderators(names)]


def effects_by_moderator(results: Results) -> PaperTable:
    levels = [
        replace(level, term=f"{each.moderator}: {level.term}")
        for each in results.moderation
        for level in each.levels
    ]
    title = "The effect at some values of each moderator"
    return _of_effects(
        "effects_by_moderator",
        title,
        levels,
        results.units,
        "where",
        [words.note_on_levels(), *_about_moderators(results.moderators, results)],
    )


def standardised(found: Sequence[ForSize], binary: bool, command: str) -> PaperTable:
    records = [
        without_nan(
            {
                "arm": each.arm,
                "scale": "log risk ratio" if binary else "standard deviations",
                "effect": each.effect.value,
                "lower": each.effect.lower,
                "upper": each.effect.upper,
                "initial_effect": each.initial_effect,
                "standard_deviation": each.standard_deviation,
                "baseline_rate": each.baseline_rate,
            }
        )
        for each in found
    ]
    rows = [
        [
            each.arm,
            f"{each.effect.value:z.3f}",
            f"{each.effect.lower:z.3f} to {each.effect.upper:z.3f}",
            NO_FIGURE if math.isnan(each.initial_effect) else f"{each.initial_effect:z.3f}",
            number(each.baseline_rate if binary else each.standard_deviation),
        ]
        for each in found
    ]
    title = f"For sizing a trial: the effects {'as log risk ratios' if binary else 'in standard deviations'}"
    header = ["arm", "average", "95% interval", "at the start", "baseline rate" if binary else "outcome's SD"]
    return PaperTable("standardised", records, Table(title, header, rows), [command])


def dose_test(test: DoseTest, units: Units) -> PaperTable:
    keys = ("verdict", "slope", "se", "lower", "upper", "half_life", "p_value", "reason")
    records: list[Mapping[str, Any]] = [{"arm": arm} | result.to_dict() for arm, result in test.items()]
    reasons = distinct(result.reason for result in test.values() if result.reason)
    return PaperTable(
        "dose_test",
        [{key: record[key] for key in ("arm", *keys)} for record in records],
        test._table(),
        [words.note_on_dose_test(units.label), *reasons, *test.notes],
    )
