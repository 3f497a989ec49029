"""From a file or a DataFrame to a validated trial log."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rogue_bayes._core.arrays import Bools
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.findings import distinct, is_a
from rogue_bayes._logs.adapter import ROLES, Adapter, ArmSpec, CovariateSpec, load_adapter
from rogue_bayes._logs.arms import read_arms
from rogue_bayes._logs.formats import read_table
from rogue_bayes._logs.measures import read_covariates, read_outcome, with_moderators
from rogue_bayes._logs.missing import with_missing
from rogue_bayes._logs.notes import notes_on
from rogue_bayes._logs.probabilities import read_probability
from rogue_bayes._logs.probability_readings import doubt_about_reading
from rogue_bayes._logs.recorded import RECORDED, about_recorded
from rogue_bayes._logs.rows import in_order, placed_rows, read_participants
from rogue_bayes._logs.saved_csv import SavedSettings, read_settings
from rogue_bayes._logs.suggest import note_unread_columns, require_columns
from rogue_bayes._logs.table import Table
from rogue_bayes._logs.timeline import read_time
from rogue_bayes._logs.trial_log import LogInfo, TrialLog
from rogue_bayes._logs.unread import unread_availability
from rogue_bayes._logs.validate import require_fittable
from rogue_bayes._logs.values import flags
from rogue_bayes._wording import logs as words

# Keywords of `read_log` that stand for a key inside one of the adapter's tables.
KEYS = {"baseline": "arm.baseline", "date_order": "time.date_order", "probability_of": "probability.of"}
KEYS |= {"outcome_name": "outcome.name", "outcome_unit": "outcome.unit"}
KEYS |= {key: f"file.{key}" for key in ("missing", "decimal", "encoding", "sheet")}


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
        time: The column of decision numbers, dates or timestamps. A skipped number or day is a gap, in which
            nothing was sent. Timestamps only put each participant's rows in order, unless an adapter gives a
            grid.
        arm: The column that says which arm was received.
        outcome: The column of outcomes, as numbers or as true and false. Larger is taken to be better.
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
        sheet: The name of the worksheet or R object that holds the log.
        moderators: Columns that were measured before randomization and may change an arm's effect. Each is
            also a covariate.
        probability_of: Whether `probability` is that of "sending" any prompt, or of the arm "received".
            Taking one for the other can bias the effects. Unless you say, it is read as the second, with a
            warning where that is in doubt.
        outcome_name: What the findings call the outcome, such as "steps after lunch".
        outcome_unit: The outcome's unit in the findings, such as "steps".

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
    )
    saved = read_settings(table)
    if saved:
        table = replace(table, protected=True)
        spec = _with_saved_arms(spec, saved)
        spec = _over_earlier(
            table,
            spec,
            Adapter(covariates=saved.covariates, moderators=saved.moderators),
            new_covariates=covariates is not None or bool(spec.covariates),
            new_moderators=moderators is not None or bool(spec.moderators),
        )
    require_columns(table, spec)
    _require_distinct_columns(table, spec)
    note_unread_columns(table, spec)
    name = "" if isinstance(source, pd.DataFrame) else Path(source).name
    return _build(table, spec, name, saved)


def open_table(
    source: PathLike | pd.DataFrame, adapter: PathLike | Mapping[str, Any] | None, **keywords: Any
) -> tuple[Table, Adapter]:
    """The table, and the adapter with the keywords of `read_log` laid over it."""
    overrides = {}
    for key, value in keywords.items():
        if value is None:
            continue
        if key in ("covariates", "moderators", "missing") and not (
            key == "missing" and isinstance(value, Mapping)
        ):
            value = [value] if np.isscalar(value) else list(value)
        overrides[KEYS.get(key, key)] = str(value) if key in ("baseline", *ROLES) else value
    spec = load_adapter(adapter, overrides)
    table = read_table(source, [*spec.column_names(), *ROLES], spec.file)
    table = with_missing(table, spec.file.missing, [spec.participant, *spec.columns()["time"]])
    if adapter is not None and {"covariates", "moderators"} & set(overrides):
        earlier = load_adapter(adapter, {})
        spec = _over_earlier(table, spec, earlier, "covariates" in overrides, "moderators" in overrides)
    free = [role for role in ROLES if table.has(role) and role not in spec.column_names()]
    if spec.available is None and "available" in free:
        spec = replace(spec, available="available")
    if spec.probability.column is None and not spec.probability.arms and "probability" in free:
        spec = replace(spec, probability=replace(spec.probability, column="probability"))
    return table, spec


def _require_distinct_columns(table: Table, spec: Adapter) -> None:
    columns = spec.columns()
    for one, other in (*combinations(ROLES[:4], 2), ("arm", "covariate"), ("arm", "moderator")):
        for name, twin in product(columns[one], columns[other]):
            if table.positions(name) == table.positions(twin):
                raise InputError(f"Column {name!r} is given as {one} and as {other}. Name another for one.")


def _with_saved_arms(spec: Adapter, saved: SavedSettings) -> Adapter:
    if spec.arm == ArmSpec(baseline=spec.arm.baseline):  # nothing else was said about the arms
        baseline = spec.arm.baseline or saved.baseline
        idle = saved.info.baseline_is_idle and baseline == saved.baseline
        spec = replace(spec, arm=ArmSpec(baseline=baseline, baseline_is_idle=idle))
    return spec


def _over_earlier(
    table: Table, spec: Adapter, earlier: Adapter, new_covariates: bool, new_moderators: bool
) -> Adapter:
    """New lists replace those of an adapter or a saved log. A column named again keeps its settings."""
    before = with_moderators(table, earlier.covariates, earlier.moderators)

    def again(named: CovariateSpec) -> CovariateSpec:
        same = (known for known in before if table.same_column(known.column, named.column))
        return next(same, named) if named == CovariateSpec(named.column) else named

    return replace(
        spec,
        covariates=[again(named) for named in spec.covariates] if new_covariates else before,
        moderators=[again(named) for named in spec.moderators] if new_moderators else earlier.moderators,
    )


def _build(table: Table, spec: Adapter, source: str, saved: SavedSettings | None) -> TrialLog:
    table, dropped = placed_rows(table, spec)
    person, participants = read_participants(table.column(spec.participant))
    time, per_day = read_time(table, spec.time, person)
    table, person, time = in_order(table, spec, person, time)
    available = _availability(table, spec.available)
    arms = read_arms(table, spec.arm, saved.arms if saved else ())
    outcome, outcome_name, transform = read_outcome(table, spec.outcome, person)
    measured = with_moderators(table, spec.covariates, spec.moderators)
    covariates, covariate_transforms = read_covariates(table, measured)
    probability, every = read_probability(table, spec.probability, arms, available)
    info = LogInfo(
        source=source,
        outcome_name=outcome_name,
        outcome_transform=transform,
        covariate_transforms=covariate_transforms,
        baseline_is_idle=arms.idle == arms.names[0],
        decisions_per_day=spec.decisions_per_day or per_day,
        model=spec.model,
        dropped=dropped,
        lower_is_better=spec.outcome.lower_is_better,
        outcome_title=spec.outcome.name,
        outcome_unit=spec.outcome.unit,
        moderators=tuple(
            table.unprotect(covariate.column)
            for moderator in spec.moderators
            for covariate in measured
            if table.same_column(covariate.column, moderator.column)
        ),
    )
    if saved:
        info = _with_saved_info(info, saved.info, list(covariates))
    log = TrialLog(
        participants,
        arms.names,
        person,
        time,
        arms.index,
        outcome,
        available,
        probability,
        covariates,
        info,
        every,
    )
    require_fittable(log, arm_column=", ".join(spec.columns()["arm"]), time_column=spec.time.column)
    doubts = unread_availability(table, spec, log)
    if saved:
        doubts = tuple(distinct([*doubts, *_unsettled(saved.info.warnings, spec, log)]))
    elif spec.probability.column and spec.probability.of is None and every is None:
        doubts += doubt_about_reading(log, arms.idle, spec.probability.column)
    recorded = int((flags(table.column(RECORDED)) == 1).sum()) if saved and table.has(RECORDED) else 0
    notes = (*distinct(table.notes), *about_recorded(recorded), *notes_on(log, arms.idle))
    return replace(log, info=replace(info, notes=notes, warnings=doubts))


def _unsettled(warnings: Sequence[str], spec: Adapter, log: TrialLog) -> list[str]:
    """Saving drops the columns that raised a doubt, but not the doubt. Only an answer to it does that."""
    return [
        warning
        for warning in warnings
        if (
            spec.probability.of is None
            if is_a(warning, words.probability_reading_unclear)
            else log.available.all()
        )
    ]


def _with_saved_info(info: LogInfo, saved: LogInfo, covariates: list[str]) -> LogInfo:
    """A saved log's values are already transformed, and this restores the record of how."""
    earlier = {name: steps for name, steps in saved.covariate_transforms.items() if name in covariates}
    if info.outcome_label == "outcome":
        info = replace(
            info,
            outcome_name=saved.outcome_name,
            outcome_transform=saved.outcome_transform,
            lower_is_better=saved.lower_is_better,
            outcome_title=info.outcome_title or saved.outcome_title,
            outcome_unit=info.outcome_unit or saved.outcome_unit,
        )
    return replace(
        info,
        covariate_transforms={**earlier, **info.covariate_transforms},
        decisions_per_day=info.decisions_per_day or saved.decisions_per_day,
        model=info.model or saved.model,
        simulated=saved.simulated,
    )


def _availability(table: Table, name: str | None) -> Bools:
    if name is None:
        return np.ones(len(table), dtype=bool)
    values = flags(table.column(name))
    if unknown := int(np.isnan(values).sum()):
        table.note(words.empty_taken_as_unavailable(name, unknown))
    return np.asarray(values == 1)
