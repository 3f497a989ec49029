"""`analyse`, which runs the whole standard analysis of a log, and the `Analysis` that it returns."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from rogue_bayes._core.display import Displayed, Part
from rogue_bayes._core.errors import InputError, warn, whole_number
from rogue_bayes._core.findings import Finding, distinct, finding_to_json, is_a, without_ids
from rogue_bayes._core.progress import Progress
from rogue_bayes._core.version import __version__
from rogue_bayes._logs.derived_terms import DAYS_PER_WEEK
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.arguments import require_log
from rogue_bayes._randomization.balance import doubt_about_missing
from rogue_bayes._randomization.dcee import with_distal_outcome
from rogue_bayes._randomization.dose import dose_test
from rogue_bayes._randomization.wcls import notes_on_moderators
from rogue_bayes._randomization.wcls_design import Variables, variables_named
from rogue_bayes._standard import sentences, tables
from rogue_bayes._standard.description import Compared, Description, balance_of, compared, describe
from rogue_bayes._standard.for_size import command_for, for_size
from rogue_bayes._standard.results import Effect, Results
from rogue_bayes._standard.tables import PaperTable
from rogue_bayes._wording import randomization as remarks
from rogue_bayes._wording import standard as words

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "rogue-bayes analysis"
FORMAT_VERSION = 1  # of analysis.json
RECENT_DECISIONS = 35  # over which prompts are counted, if the log does not say how many make a week
PRINTED_TABLES = ("effects", "trend", "moderation", "later_effects")
# The description gives these in full, or they are about a test that the analysis does not show.
_NOTES_NOT_REPEATED = (
    remarks.available_rows_left_out,
    remarks.paused_rows_left_out,
    remarks.one_sided_test_is_for_a_fall,
)


@dataclass(frozen=True)
class Topic:
    """One part of the results: what it found, and the tables behind that."""

    code: str
    title: str
    findings: Sequence[Finding]
    tables: Sequence[PaperTable]
    effects: Sequence[Effect] = ()  # those that its figure shows, if they are not among the `Results`
    warnings: Sequence[Finding] = ()
    notes: Sequence[Finding] = ()
    methods: Sequence[Finding] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Displayed):
    """The results section of a trial's paper. Get one from `analyse`, and save it with `write_analysis`.

    Attributes:
        log: The log, with its outcome as it was recorded. Every effect is on that scale.
        findings: The results in sentences, each a `Finding`.
        warnings: Reasons to distrust them.
        notes: What was assumed or left out.
        methods: A paragraph to adapt for a paper.
    """

    log: TrialLog
    findings: tuple[Finding, ...]
    warnings: tuple[Finding, ...]
    notes: tuple[Finding, ...]
    methods: str
    _topics: Sequence[Topic] = field(kw_only=True)
    _results: Results = field(kw_only=True)
    _description: Description = field(kw_only=True)

    @property
    def _tables(self) -> dict[str, PaperTable]:
        return {table.name: table for topic in self._topics for table in topic.tables}

    @property
    def tables(self) -> Mapping[str, "pd.DataFrame"]:
        """Every table by name, such as "effects" or "trend", with its figures in full."""
        import pandas as pd

        return {name: pd.DataFrame(list(table.records)) for name, table in self._tables.items()}

    def to_frame(self) -> "pd.DataFrame":
        """The table "effects", with a row for each comparison and method."""
        return self.tables["effects"]

    def to_dict(self) -> dict[str, Any]:
        """The content of analysis.json. It names no participant."""

        def stored(findings: Iterable[Finding]) -> list[dict[str, Any]]:
            return [finding_to_json(without_ids(finding)) for finding in findings]

        info = self.log.info
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "release": __version__,
            "source": info.source,
            "simulated": bool(info.simulated),
            "outcome": info.outcome_label,
            "lower_is_better": bool(info.lower_is_better),
            "baseline": self.log.baseline,
            "controls": list(self._results.controls),
            "moderators": list(self._results.moderators),
            "tables": {
                name: [dict(record) for record in table.records] for name, table in self._tables.items()
            },
            "findings": stored(self.findings),
            "warnings": stored(self.warnings),
            "notes": stored(self.notes),
            "methods": self.methods,
        }

    def _parts(self) -> list[Part]:
        parts: list[Part] = [words.data_are_simulated()] if self.log.info.simulated else []
        parts.append([f"Warning: {warning}" for warning in self.warnings])
        for topic in self._topics:
            if topic.findings:
                parts.append([topic.title, *(f"- {finding}" for finding in topic.findings)])
            for table in topic.tables:
                if table.name in PRINTED_TABLES:
                    parts += [table.printed, distinct(table.notes[:1])]
        return [*parts, [f"Note: {note}" for note in self.notes]]


def analyse(
    log: TrialLog,
    *,
    controls: str | Iterable[str] | None = None,
    moderators: str | Iterable[str] | None = None,
    lag: int | Iterable[int] = (),
    window: int | Iterable[int] = (),
    distal: bool = False,
    progress: bool = True,
) -> Analysis:
    """Run the standard analysis of a micro-randomized trial, which needs no model and no sampling.

    It describes the trial, and estimates the effect of any prompt, of each arm, and of one arm against
    another. Then come the effect over the study, the dose test and moderation. `wcls` gives the differences.
    `emee` gives ratios for an outcome that is never negative, and leads if that is 0 or 1. Every test is
    two-sided, and every interval is a 95% one. What a log cannot give has a reason in place of its figures.

    Args:
        log: A log from `read_log`.
        controls: Variables from before the decision, which reduce noise, as for `wcls`. The default is the
            log's covariates, apart from any that was named only as a moderator.
        moderators: Variables that may change the effect, by default the log's own. Each gets a regression of
            its own, so none moves the primary estimate.
        lag: Also estimate the effect on the outcome this many decisions later. Give a list for several.
        window: For an outcome of 0 or 1, also estimate the effect on any event in this many decisions, as in
            `emee`. Give a list for several.
        distal: Say that each participant has the outcome only once. The effects are then those of `dcee`.
        progress: Show progress on standard error, if the work is long.

    Returns:
        An `Analysis`. Print it, take its `tables`, or write its files with `write_analysis`.

    Examples:
        >>> analysis = rb.analyse(log, moderators="previous_prompt", lag=1)
        >>> analysis.tables["effects"][["arm", "against"]].to_numpy().tolist()
        [['any prompt', 'none'], ['walk', 'none'], ['stand', 'none'], ['walk', 'stand']]
        >>> print(analysis.methods)
        The trial had 16 participants and 960 decision points...
    """
    require_log(log, "analyse")
    lags = _whole_numbers("lag", lag, minimum=1)
    windows = _whole_numbers("window", window, minimum=2)
    results = Results(with_distal_outcome(log) if distal else log, controls, moderators)
    if distal and (lags or windows or results.moderators):
        raise InputError("A distal outcome has no lag, window or moderator. Leave those out.")
    if windows and not results.units.binary:
        raise InputError(remarks.window_needs_binary_outcome(log.info.outcome_label))

    description = describe(results.log, results.clock, results.controls)
    steps = [lambda: _trial(results, description)]
    if distal:
        steps.append(lambda: _distal(results))
    else:
        steps += [lambda: _effects(results), lambda: _over_time(results), lambda: _dose(results)]
        steps.append(lambda: _moderation(results))
        if lags or windows:
            steps.append(lambda: _later(results, lags, windows))
    topics = []
    with Progress("Analysing", len(steps), progress) as counter:
        for step in steps:
            topics.append(step())
            counter.update(len(topics))

    notes = distinct(note for topic in topics for note in topic.notes)
    methods = [sentence for topic in topics for sentence in topic.methods]
    analysis = Analysis(
        log=results.log,
        findings=tuple(finding for topic in topics for finding in topic.findings),
        warnings=tuple(distinct(warning for topic in topics for warning in topic.warnings)),
        notes=tuple(note for note in notes if not is_a(note, *_NOTES_NOT_REPEATED)),
        methods=" ".join([*methods, words.methods_of_software(__version__)]),
        _topics=topics,
        _results=results,
        _description=description,
    )
    for warning in analysis.warnings:
        warn(warning)
    return analysis


def _whole_numbers(name: str, given: Any, minimum: int) -> list[int]:
    values = given if isinstance(given, Iterable) and not isinstance(given, str | numbers.Number) else [given]
    return sorted({whole_number(name, value, minimum) for value in values})


def _trial(results: Results, description: Description) -> Topic:
    log = results.log
    balance = balance_of(log, {**log.covariates, **results.controls, **results.moderators})
    shown = [
        tables.trial(description),
        tables.trial_by_week(description, results.units),
        tables.across_participants(description),
        tables.arms(description),
    ]
    counts = _comparisons(results)
    if any(each.left_out for each in counts):
        shown.append(tables.comparisons(counts))
    if balance:
        shown.append(tables.balance(balance, results))
    doubts = [*doubt_about_missing(log, log.outcome), *sentences.doubts_about_balance(log.baseline, balance)]
    return Topic(
        "trial",
        "The trial",
        sentences.about_trial(description),
        shown,
        warnings=[*log.info.warnings, *doubts],
        methods=[sentences.about_design(results, description)],
    )


def _comparisons(results: Results) -> list[Compared]:
    log = results.log
    counts = [compared(log, arm, results.positions_of(arm), against=0) for arm in results.arms]
    pairs = combinations(range(1, len(log.arms)), 2)
    return counts + [compared(log, log.arms[arm], [arm], against) for arm, against in pairs]


def _effects(results: Results) -> Topic:
    effects = [*results.effects, *results.contrasts]
    warnings, notes = results.remarks
    if _is_constant_within_people(results.log):
        warnings.append(words.outcome_looks_distal())
    return Topic(
        "effects",
        "Effects",
        sentences.about_effects(results, effects),
        [tables.effects(effects, results)],
        effects=effects,
        warnings=warnings,
        notes=notes,
        methods=[sentences.about_estimation(results)],
    )


def _is_constant_within_people(log: TrialLog) -> bool:
    recorded = np.isfinite(log.outcome)
    same_person = np.diff(log.person[recorded]) == 0
    return bool(same_person.any() and (np.diff(log.outcome[recorded])[same_person] == 0).all())


def _nothing_was_tested(results: Results) -> bool:
    """The reason has then been given with the effects, and would only be repeated."""
    return not any(effect.is_tested for effect in results.effects)


def _over_time(results: Results) -> Topic:
    title = "The effect over the study"
    if _nothing_was_tested(results):
        return Topic("time", title, [words.untested_for_the_same_reason()], [])
    shown = [tables.trend(results), tables.effects_by_week(results)]
    standardised = for_size(results)
    if standardised:
        command = command_for(results, standardised[0])
        shown.append(tables.standardised(standardised, results.units.binary, command))
    return Topic("time", title, [sentences.about_trend(results, arm) for arm in results.arms], shown)


def _dose(results: Results) -> Topic:
    test = dose_test(results.log)
    was_made = any(result.tried for result in test.values())
    return Topic(
        "dose",
        "The dose test",
        [result.sentence for result in test.values()],
        [tables.dose_test(test, results.units)] if was_made else [],
        methods=[words.methods_of_dose_test(results.log.info.random_rates)] if was_made else [],
    )


def _moderation(results: Results) -> Topic:
    title = "Moderation"
    if _nothing_was_tested(results):
        return Topic("moderation", title, [words.untested_for_the_same_reason()], [])
    findings = []
    for moderator in results.moderators:
        findings += [sentences.about_moderation(results, arm, moderator) for arm in results.arms]
        findings += notes_on_moderators([moderator])
    shown = [tables.moderation(results.moderation, results)] if results.moderators else []
    if any(each.levels for each in results.moderation):
        shown.append(tables.effects_by_moderator(results))

    explored = results.moderation_by(_terms_to_explore(results))
    tested = list(dict.fromkeys(each.moderator for each in explored if not each.reason))
    if tested:
        shown.append(tables.moderation(explored, results, exploratory=True))
    return Topic(
        "moderation",
        title,
        findings or [words.no_moderator_named(explored=tested)],
        shown,
        methods=[words.methods_of_exploration(tested)] if tested else [],
    )


def _terms_to_explore(results: Results) -> Variables:
    """The derived terms that the user did not name. Days and weeks have a topic of their own."""
    per_day = results.log.info.decisions_per_day
    recent = max(2, round(DAYS_PER_WEEK * per_day)) if per_day else RECENT_DECISIONS
    names = ["previous_prompt", "previous_outcome", f"prompts_in_last_{recent}"]
    if per_day and per_day > 1:
        names.insert(0, "slot")
    return variables_named(
        results.log, [name for name in names if name not in results.moderators], "moderator"
    )


def _later(results: Results, lags: list[int], windows: list[int]) -> Topic:
    effects, warnings = results.later(lags, windows)
    return Topic(
        "later",
        "Later outcomes",
        sentences.about_effects(results, effects),
        [tables.later_effects(effects, results)],
        effects=effects,
        warnings=warnings,
        methods=[words.methods_of_later(lags, windows)] if any(each.is_tested for each in effects) else [],
    )


def _distal(results: Results) -> Topic:
    effects, warnings, notes = results.distal()
    if any(effect.is_tested for effect in effects):
        methods = words.methods_of_distal(results.log.baseline, sentences.controls_in_words(results))
    else:
        methods = words.methods_without_tests(effects[0].reason)
    return Topic(
        "effects",
        "Distal effects",
        sentences.about_effects(results, effects),
        [tables.effects(effects, results, distal=True)],
        effects=effects,
        warnings=warnings,
        notes=notes,
        methods=[methods],
    )
