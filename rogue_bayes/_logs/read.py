"""`read_log`: from a file or a DataFrame to a validated `TrialLog`.

A log has a row for each decision point, with the *arm* received: a kind of prompt, or none. The *baseline* is
the arm that the others are compared with, and an arm is *idle* if it sends nothing.

1. `open_table` reads the file as a `Table` of text, and makes one `Adapter` of the user's adapter and
   keywords. The adapter says which column holds what.
2. If the file is a log that we saved, its settings fill in what the user did not say.
3. `read_columns` turns the columns into the log's arrays, one role at a time.
4. The log is validated, and gets the notes and warnings that reading it gave rise to.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rogue_bayes._core.arrays import Bools, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.findings import Finding, distinct, is_a
from rogue_bayes._logs.adapter import REQUIRED_ROLES, ROLES, Adapter, ArmSpec, CovariateSpec, load_adapter
from rogue_bayes._logs.columns.arms import read_arms
from rogue_bayes._logs.columns.guesses import note_unread_columns, require_columns
from rogue_bayes._logs.columns.measures import read_covariates, read_outcome, with_moderators
from rogue_bayes._logs.columns.missing import with_missing_codes
from rogue_bayes._logs.columns.probabilities import read_probability
from rogue_bayes._logs.columns.repeats import doubt_about_repeats
from rogue_bayes._logs.columns.rows import keep_decisions, order_of_decisions, read_participants, select_rows
from rogue_bayes._logs.columns.timeline import read_time, slot_offsets, time_in_file_order, with_length_of_day
from rogue_bayes._logs.columns.unread_probabilities import doubt_about_unread_probabilities
from rogue_bayes._logs.columns.values import flags
from rogue_bayes._logs.derived_terms import derived_term, is_derived
from rogue_bayes._logs.doubts import doubt_about_availability, doubt_about_probability
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._logs.notes import notes_on
from rogue_bayes._logs.policy_marks import notes_on_marks
from rogue_bayes._logs.random_rates import doubt_about_random_rates, require_possible
from rogue_bayes._logs.saved_csv import SavedSettings, read_settings
from rogue_bayes._logs.tables.formats import read_table
from rogue_bayes._logs.tables.table import Table
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._logs.validate import require_fittable
from rogue_bayes._wording import logs as words

# Keywords of `read_log` that stand for a key inside a section of the adapter. The others have its own names.
ADAPTER_KEYS = {
    "baseline": "arm.baseline",
    "date_order": "time.date_order",
    "probability_of": "probability.of",
    "outcome_name": "outcome.name",
    "outcome_unit": "outcome.unit",
    "missing": "file.missing",
    "decimal": "file.decimal",
    "encoding": "file.encoding",
    "sheet": "file.sheet",
}


def read_log(
    source: PathLike | pd.DataFrame,
    *,
    adapter: PathLike | Mapping[str, Any] | None = None,
    participant: str | None = None,
    time: str | None = None,
    arm: str | None = None,
    outcome: str | None = None,
    available: str | None = None,
    probability: str | None = None,
    covariates: str | Sequence[str] | None = None,
    baseline: str | int | None = None,
    missing: str | float | Sequence[str | float] | Mapping[str, Any] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    moderators: str | Sequence[str] | None = None,
    probability_of: str | None = None,
    outcome_name: str | None = None,
    outcome_unit: str | None = None,
    random_rates: bool | None = None,
    where: Mapping[str, Any] | None = None,
    one_participant: bool | None = None,
    in_order: bool | None = None,
) -> TrialLog:
    """Read and check a trial's log, which has one row for each decision point of each participant.

    Print the result before you fit, to see how the file was understood. Columns that are called
    `participant`, `time`, `arm`, `outcome`, `available` or `probability` are found by themselves, whatever
    their case and punctuation. Rows may come in any order, and other columns are ignored.

    Args:
        source: A DataFrame, or the path of a local CSV, TSV, xlsx, Parquet or JSON Lines file. R, SAS, SPSS
            and Stata files need the `formats` extra.
        adapter: A description of the study's log, which can also transform the outcome or say that lower is
            better. Give the name of a shipped adapter, the path of a TOML file, or a dict of the same shape.
            The other keywords override it.
        participant: The column of IDs. They stay text, so `007` and `7` are different people.
        time: The column of decision numbers, dates, timestamps, or labels such as `day_1`. A skipped number
            or day is a gap, in which nothing was sent. Timestamps only put each participant's rows in order,
            unless an adapter gives a grid.
        arm: The column that says which arm was received.
        outcome: The column of outcomes, as numbers, as true and false, or as an ordered factor. Larger is
            taken to be better.
        available: The column that says whether the participant could be randomized. An empty cell means no.
            **If your trial had availability, name this column.** Otherwise every row counts as randomized,
            which can turn no effect into a clear one.
        probability: The column of randomization probabilities. Without it, the tests assume that they were
            fixed.
        covariates: Columns that were measured before randomization. Text or a factor makes a covariate
            categorical. A row with a missing covariate is set aside.
        baseline: The arm that the others are compared with. An obvious one, such as "none", is found without
            it.
        missing: Codes for a missing value beyond the usual spellings, such as `[-999]`. For one column alone,
            give `{"mood": [8, 9]}`.
        decimal: The decimal mark, "." or ",". This and the next three are needed only if an error asks for
            them.
        date_order: The order of day, month and year in dates: "dmy", "mdy" or "ymd".
        encoding: The text's encoding, such as "cp1251".
        sheet: The name of the worksheet or R object that holds the log. "*" stacks several that have the same
            columns, and puts their names in a column called `sheet`.
        moderators: Columns that were measured before randomization and may change an arm's effect. Each is
            also a covariate. A derived term, such as "day" or "previous_prompt", needs no column, here or
            among the covariates.
        probability_of: Whether `probability` is that of "sending" any prompt, or of the arm "received".
            Taking one for the other can bias the effects. Unless you say, it is read as the second, with a
            warning where that is in doubt.
        outcome_name: What the findings call the outcome, such as "steps after lunch".
        outcome_unit: The outcome's unit in the findings, such as "steps".
        random_rates: Declare that each participant's probability of a prompt was itself drawn at random, week
            by week. The fit and the dose test then learn far more about wear. **Never declare it if a bandit,
            a clinician or the participant's situation had a part in the probabilities**, since they would
            then mistake who was prompted for wear. `False` withdraws an adapter's or a saved log's
            declaration.
        where: Keep only the rows that have these values, such as `{"survey": "mood"}`, and count the others.
            A list stands for any of its values. Use it for rows that are no decisions, since a prompt on a
            row that is left out adds to no dose.
        one_participant: The log is one person's, and has no column of IDs.
        in_order: The log has no column of times. Each participant's rows are their decisions in order, with
            none skipped.

    Returns:
        A `TrialLog`. Its `set_aside` counts the rows whose outcome cannot be used, by reason.

    Raises:
        InputError: The log cannot be used, for instance because it has a duplicate decision, an unreadable
            cell or only one arm. The message names the column, the row and the fix.

    Examples:
        >>> rb.read_log("pilot.csv")
        <TrialLog: 16 participants, 960 rows, arms ('none', 'stand', 'walk')>

        Name the columns that are called something else. Here one participant was unavailable once, and
        another has a missing outcome.

        >>> import pandas as pd
        >>> rows = pd.DataFrame({
        ...     "id": ["ana", "ana", "ana", "ben", "ben", "ben"],
        ...     "decision": [1, 2, 3, 1, 2, 3],
        ...     "at_desk": [1, 0, 1, 1, 1, 1],
        ...     "message": ["walk", "none", "none", "none", "walk", "walk"],
        ...     "steps": [410, 35, 120, 80, -999, 260],
        ... })
        >>> mine = rb.read_log(
        ...     rows, participant="id", time="decision", available="at_desk", arm="message",
        ...     outcome="steps", missing=[-999],
        ... )
        >>> mine.set_aside
        {'unavailable': 1, 'no outcome': 1}
    """
    table, spec = open_table(
        source,
        adapter,
        participant=participant,
        time=time,
        arm=arm,
        outcome=outcome,
        available=available,
        probability=probability,
        covariates=covariates,
        baseline=baseline,
        missing=missing,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
        sheet=sheet,
        moderators=moderators,
        probability_of=probability_of,
        outcome_name=outcome_name,
        outcome_unit=outcome_unit,
        random_rates=random_rates,
        where=where,
        one_participant=one_participant,
        in_order=in_order,
    )
    saved = read_settings(table)
    if saved:
        table = replace(table, protected=True)
        spec = _with_saved_arms(spec, saved)
        spec = _inherit_covariates(
            table,
            spec,
            earlier=Adapter(covariates=saved.covariates, moderators=saved.moderators),
            covariates_given=covariates is not None or bool(spec.covariates),
            moderators_given=moderators is not None or bool(spec.moderators),
        )
    of_columns = _of_columns_alone(table, spec)
    require_columns(table, of_columns)
    _require_one_role_for_each_column(table, of_columns)

    reading = read_columns(select_rows(table, spec.where), spec, saved)
    log, table, idle_arm, _ = reading
    require_fittable(log, arm_column=", ".join(spec.columns()["arm"]), time_column=spec.time.column)
    if spec.random_rates:
        require_possible(log, table)
    warnings = warnings_on(reading, spec, saved)
    warned = any(is_a(warning, words.probabilities_not_read) for warning in warnings)
    note_unread_columns(table, spec, probabilities_settled=warned or log.probabilities is not None)
    about_policy = notes_on_marks(table, log.outcome) if saved else []
    # A column may be read more than once, and is noted each time.
    notes = (*distinct(table.notes), *about_policy, *notes_on(log, idle_arm))
    file_name = "" if isinstance(source, pd.DataFrame) else Path(source).name
    return replace(log, info=replace(log.info, source=file_name, notes=notes, warnings=warnings))


# The table, and what the user says about it


def open_table(
    source: PathLike | pd.DataFrame, adapter: PathLike | Mapping[str, Any] | None, **keywords: Any
) -> tuple[Table, Adapter]:
    """The table, and the adapter with the keywords of `read_log` laid over it."""
    overrides = {
        ADAPTER_KEYS.get(keyword, keyword): _as_in_an_adapter(keyword, value)
        for keyword, value in keywords.items()
        if value is not None
    }
    if isinstance(overrides.get("where"), Mapping):  # column by column, so that an adapter's others hold
        overrides |= {f"where.{column}": value for column, value in overrides.pop("where").items()}
    spec = load_adapter(adapter, overrides)
    if_present = [*ROLES, *filter(None, [spec.time.place_in_day])]
    table = read_table(source, wanted=[*spec.column_names(), *if_present], options=spec.file)
    id_column = None if spec.one_participant else spec.participant
    table = with_missing_codes(
        table, spec.file.missing, id_column=id_column, time_columns=spec.columns()["time"]
    )
    if adapter is not None and ("covariates" in overrides or "moderators" in overrides):
        spec = _inherit_covariates(
            table,
            spec,
            earlier=load_adapter(adapter, {}),
            covariates_given="covariates" in overrides,
            moderators_given="moderators" in overrides,
        )
    return table, _with_optional_columns(table, spec)


def _as_in_an_adapter(keyword: str, value: Any) -> Any:
    """Keywords are laxer than an adapter: one value may stand for a list, and a number for a name."""
    if keyword in ("baseline", *ROLES):
        return str(value)
    if keyword == "missing" and isinstance(value, Mapping):
        return value
    if keyword in ("covariates", "moderators", "missing"):
        return [value] if np.isscalar(value) else list(value)
    return value


def _with_optional_columns(table: Table, spec: Adapter) -> Adapter:
    """Columns called `available` and `probability` are read as such, unless they were given another role."""
    taken = spec.column_names()
    if spec.available is None and table.has("available") and "available" not in taken:
        spec = replace(spec, available="available")
    if not spec.probability.is_given and table.has("probability") and "probability" not in taken:
        spec = replace(spec, probability=replace(spec.probability, column="probability"))
    return spec


def _inherit_covariates(
    table: Table, spec: Adapter, *, earlier: Adapter, covariates_given: bool, moderators_given: bool
) -> Adapter:
    """A list that was given replaces that of an `earlier` adapter or saved log, and one that was not is kept.

    A column that is given again by its bare name keeps its earlier settings, such as a logarithm.
    """
    inherited = with_moderators(table, earlier.covariates, earlier.moderators)

    def with_earlier_settings(given: CovariateSpec) -> CovariateSpec:
        if given.has_settings:
            return given
        same = next((each for each in inherited if table.same_column(each.column, given.column)), given)
        return replace(same, control=given.control)

    covariates = list(map(with_earlier_settings, spec.covariates)) if covariates_given else inherited
    moderators = list(map(with_earlier_settings, spec.moderators)) if moderators_given else earlier.moderators
    return replace(spec, covariates=covariates, moderators=moderators)


def _with_saved_arms(spec: Adapter, saved: SavedSettings) -> Adapter:
    """A saved log's baseline holds, unless the user names another or describes the arms afresh."""
    says_more_than_baseline = spec.arm != ArmSpec(baseline=spec.arm.baseline)
    if says_more_than_baseline:
        return spec
    baseline = spec.arm.baseline or saved.baseline
    is_idle = saved.info.baseline_is_idle and baseline == saved.baseline
    return replace(spec, arm=ArmSpec(baseline=baseline, baseline_is_idle=is_idle))


def _require_one_role_for_each_column(table: Table, spec: Adapter) -> None:
    columns = spec.columns()
    exclusive_roles = [*combinations(REQUIRED_ROLES, 2), ("arm", "covariate"), ("arm", "moderator")]
    for role, other_role in exclusive_roles:
        for name, other_name in product(columns[role], columns[other_role]):
            if table.positions(name) == table.positions(other_name):
                raise InputError(
                    f"Column {name!r} is given as {role} and as {other_role}. Name another for one."
                )


# From columns to the log


class Reading(NamedTuple):
    log: TrialLog
    table: Table  # with just the log's rows, in the same order
    idle_arm: str | None  # the arm that sends nothing
    instant: Ints | None  # each row's timestamp, where that only put the rows in order


def read_columns(table: Table, spec: Adapter, saved: SavedSettings | None) -> Reading:
    table, dropped = keep_decisions(table, spec)
    person, participants = read_participants(table, spec)
    timeline = time_in_file_order(person) if spec.in_order else read_time(table, spec.time, person)
    timeline = with_length_of_day(table, timeline, stated=spec.decisions_per_day)
    time, decisions_per_day, instant, _ = timeline
    offsets = slot_offsets(table, spec, timeline, person)
    order = order_of_decisions(table, spec, person, time)
    if order is not None:
        table = table.select(order)
        person = person[order]
        time = time[order]
        instant = None if instant is None else instant[order]

    available = _read_availability(table, spec.available)
    arms = read_arms(table, spec.arm, saved_order=saved.arms if saved else ())
    outcome = read_outcome(table, spec.outcome, person)
    covariate_specs = with_moderators(table, spec.covariates, spec.moderators)
    in_columns = [each for each in covariate_specs if not _needs_no_column(table, each)]
    covariates, covariate_transforms = read_covariates(table, in_columns)
    probability, probabilities = read_probability(table, spec.probability, arms, available)

    # A moderator goes by its name as a covariate, which the user may have spelled another way.
    moderators = tuple(
        table.unprotect(covariate.column)
        for moderator in spec.moderators
        for covariate in covariate_specs
        if table.same_column(covariate.column, moderator.column)
    )
    info = LogInfo(
        outcome_name=outcome.name,
        outcome_transform=outcome.transform,
        covariate_transforms=covariate_transforms,
        baseline_is_idle=arms.idle == arms.names[0],
        decisions_per_day=decisions_per_day,
        model=spec.model,
        dropped=dropped,
        lower_is_better=spec.outcome.lower_is_better,
        outcome_title=spec.outcome.name,
        outcome_unit=spec.outcome.unit,
        moderators=moderators,
        random_rates=_declares_random_rates(spec, saved),
        not_controls=tuple(table.unprotect(each.column) for each in covariate_specs if not each.control),
        slot_offsets=offsets,
    )
    if saved:
        info = _with_saved_info(info, saved.info, list(covariates))
    log = TrialLog(
        participants=participants,
        arms=arms.names,
        person=person,
        time=time,
        arm=arms.by_row,
        outcome=outcome.values,
        available=available,
        probability=probability,
        covariates=covariates,
        info=info,
        probabilities=probabilities,
    )
    derived = {
        each.column: derived_term(log, each.column)
        for each in covariate_specs
        if _needs_no_column(table, each)
    }
    return Reading(replace(log, covariates=covariates | derived), table, arms.idle, instant)


def _needs_no_column(table: Table, covariate: CovariateSpec) -> bool:
    """Whether it is a derived term, such as `day`, that no column of the same name overrides."""
    name = covariate.column
    return is_derived(name) and name not in ROLES and not covariate.has_settings and not table.has(name)


def _of_columns_alone(table: Table, spec: Adapter) -> Adapter:
    return replace(
        spec,
        covariates=[each for each in spec.covariates if not _needs_no_column(table, each)],
        moderators=[each for each in spec.moderators if not _needs_no_column(table, each)],
    )


def _read_availability(table: Table, name: str | None) -> Bools:
    if name is None:
        return np.ones(len(table), dtype=bool)
    values = flags(table.column(name))
    empty = int(np.isnan(values).sum())
    if empty:
        table.note(words.empty_taken_as_unavailable(name, empty))
    return np.asarray(values == 1)


def _declares_random_rates(spec: Adapter, saved: SavedSettings | None) -> bool:
    """A saved log's declaration holds, unless the user says otherwise."""
    if spec.random_rates is not None:
        return spec.random_rates
    return saved is not None and saved.info.random_rates


def _with_saved_info(info: LogInfo, saved: LogInfo, covariates: list[str]) -> LogInfo:
    """A saved log's values are already transformed, and this restores the record of how."""
    outcome_is_as_saved = info.outcome_label == "outcome"  # not another column, nor transformed again
    if outcome_is_as_saved:
        info = replace(
            info,
            outcome_name=saved.outcome_name,
            outcome_transform=saved.outcome_transform,
            lower_is_better=saved.lower_is_better,
            outcome_title=info.outcome_title or saved.outcome_title,
            outcome_unit=info.outcome_unit or saved.outcome_unit,
        )
    saved_transforms = {name: how for name, how in saved.covariate_transforms.items() if name in covariates}
    return replace(
        info,
        covariate_transforms={**saved_transforms, **info.covariate_transforms},
        decisions_per_day=info.decisions_per_day or saved.decisions_per_day,
        slot_offsets=info.slot_offsets or saved.slot_offsets,
        model=info.model or saved.model,
        simulated=saved.simulated,
    )


# Notes and warnings


def warnings_on(reading: Reading, spec: Adapter, saved: SavedSettings | None) -> tuple[Finding, ...]:
    log, table, idle_arm, instant = reading
    doubts = [
        doubt_about_repeats(table, spec, log, instant),
        doubt_about_availability(table, spec, log),
        doubt_about_random_rates(log),
    ]
    if saved:
        # Saving drops the columns that raised a doubt, but not the doubt. Only an answer to it does that.
        doubts += [warning for warning in saved.info.warnings if not _is_answered(warning, spec, log)]
    elif spec.probability.column and spec.probability.of is None and log.probabilities is None:
        doubts.append(doubt_about_probability(log, idle_arm, spec.probability.column))
    if not any(is_a(doubt, words.probabilities_not_read) for doubt in doubts):
        doubts.append(doubt_about_unread_probabilities(table, spec, log, idle_arm))
    return tuple(distinct(doubt for doubt in doubts if doubt is not None))


def _is_answered(warning: Finding, spec: Adapter, log: TrialLog) -> bool:
    if is_a(warning, words.probability_reading_unclear):
        return spec.probability.of is not None
    if is_a(warning, words.probabilities_not_read):
        return bool(np.isfinite(log.probability).any())
    if is_a(warning, words.decisions_have_several_rows):
        return bool(spec.where)
    return not log.available.all()  # it is about availability that was not read
