"""From a file or a DataFrame to a validated trial log."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rogue_bayes._core.arrays import Bools
from rogue_bayes._core.display import counted
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike
from rogue_bayes._logs.adapter import ROLES, Adapter, ArmSpec, CovariateSpec, load_adapter
from rogue_bayes._logs.arms import read_arms
from rogue_bayes._logs.formats import read_table
from rogue_bayes._logs.measures import read_covariates, read_outcome, with_moderators
from rogue_bayes._logs.missing import with_missing
from rogue_bayes._logs.notes import observations
from rogue_bayes._logs.probabilities import read_probability
from rogue_bayes._logs.probability_readings import doubt_about_reading, is_about_reading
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
    """Read and check a trial's log, which has one row for each decision point.

    Args:
        source: A DataFrame, or the path of a local CSV, TSV, xlsx, Parquet, JSON Lines, R, SAS, SPSS or Stata
            file.
        adapter: The name of a shipped adapter, the path of a TOML file, or a dict of the same shape. The
            other keywords override it.
        participant, time, arm, outcome, available, probability: Column names. A column that has the keyword's
            own name is found without it, and the last two are optional.
        probability_of: What the `probability` column is the probability of: "sending" anything, or the arm
            "received". Unless you say, it is taken as the second, with a warning where that is in doubt.
        outcome_name, outcome_unit: What the findings call the outcome, and its unit, such as "steps".
        covariates: Columns measured before randomization. Text makes a categorical covariate.
        moderators: Columns measured before randomization that may change an arm's effect. Each is also a
            covariate.
        baseline: The arm that the others are compared with. An obvious one, such as "none", is found without
            it.
        missing: Codes for a missing value beyond the usual spellings, such as -999. For one column
            alone, give `{"mood": [8, 9]}`.
        decimal, date_order, encoding, sheet: Needed only where a file is ambiguous: "." or ","; "dmy", "mdy"
            or "ymd"; a name such as "cp1251"; the name of a worksheet or an R object.

    Raises:
        InputError: If the log cannot be used. The message names the column, the row and the fix.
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
        doubts = tuple(dict.fromkeys([*doubts, *_unsettled(saved.info.warnings, spec, log)]))
    elif spec.probability.column and spec.probability.of is None and every is None:
        doubts += doubt_about_reading(log, arms.idle, spec.probability.column)
    recorded = int((flags(table.column(RECORDED)) == 1).sum()) if saved and table.has(RECORDED) else 0
    notes = (*table.notes, *about_recorded(recorded), *observations(log, arms.idle))
    return replace(log, info=replace(info, notes=notes, warnings=doubts))


def _unsettled(warnings: Sequence[str], spec: Adapter, log: TrialLog) -> list[str]:
    """Saving drops the columns that raised a doubt, but not the doubt. Only an answer to it does that."""
    return [
        warning
        for warning in warnings
        if (spec.probability.of is None if is_about_reading(warning) else log.available.all())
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
        table.note(f"Column {name!r} is empty in {counted(unknown, 'row')}, taken as unavailable.")
    return np.asarray(values == 1)
