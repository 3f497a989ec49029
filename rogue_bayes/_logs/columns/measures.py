"""The outcome and the covariates, as the model will see them: after any difference, logarithm or turn.

An outcome for which lower is better is turned round, by subtracting it from 0 (or from 1, if it is binary).
A moderator is a covariate that may also change a prompt's effect, so it is read as one. `log_offset` is for
the logarithm log(value + log_offset), and has nothing to do with the trial's log.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.transform import Transform
from rogue_bayes._logs.adapter import ROLES, CovariateSpec, OutcomeSpec
from rogue_bayes._logs.columns.missing import measurements, note_labelled_missing, refuse_stray_codes
from rogue_bayes._logs.columns.scales import scores
from rogue_bayes._logs.columns.values import categories, holds_flags, looks_numeric, plain_numbers
from rogue_bayes._logs.limits import MAX_LEVELS, require_at_most
from rogue_bayes._logs.tables.table import Column, Table
from rogue_bayes._wording import logs as words


class Outcome(NamedTuple):
    values: Floats  # after the transform, with NaN where missing
    name: str  # before the transform
    transform: Transform


def read_outcome(table: Table, spec: OutcomeSpec, person: Ints) -> Outcome:
    """The rows must be sorted by participant and time. `person` is each row's participant, as a number."""
    if spec.before and spec.after:
        before = scores(table.column(spec.before), spec.levels)
        after = scores(table.column(spec.after), spec.levels)
        return Outcome(before - after, f"{spec.before} − {spec.after}", Transform())

    column = table.column(spec.column)
    values = scores(column, spec.levels)
    if spec.drop:
        which = "since the last" if spec.drop == "since_last" else "until the next"
        name = f"drop in {spec.column} {which} report"
        return Outcome(_drops(values, person, spec.drop), name, Transform())

    transform = Transform(spec.log_offset)
    if spec.lower_is_better:
        is_binary = spec.log_offset is None and np.isin(values[~np.isnan(values)], (0, 1)).all()
        transform = replace(transform, subtract_from=1.0 if is_binary else 0.0)
        table.note(words.outcome_turned_round(transform.label(spec.column)))
    return Outcome(_transformed(column, values, transform), spec.column, transform)


def _drops(reports: Floats, person: Ints, drop: str) -> Floats:
    """Each report minus the participant's next, on the later row for "since_last" and else the earlier."""
    reported = np.flatnonzero(~np.isnan(reports))
    same_person = person[reported[:-1]] == person[reported[1:]]
    earlier = reported[:-1][same_person]
    later = reported[1:][same_person]
    drops = np.full(len(reports), np.nan)
    drops[later if drop == "since_last" else earlier] = reports[earlier] - reports[later]
    return drops


def _transformed(column: Column, values: Floats, transform: Transform) -> Floats:
    if transform.log_offset is not None:
        column.refuse(
            values + transform.log_offset <= 0,
            f"has no logarithm after adding {transform.log_offset:g}. Raise log_offset, or if it marks "
            "a missing value, say so with --missing.",
        )
    return transform.apply(values)


def with_moderators(
    table: Table, covariates: Sequence[CovariateSpec], moderators: Sequence[CovariateSpec]
) -> list[CovariateSpec]:
    """The covariates, and then each moderator that is not among them.

    A column that is in both lists may have its settings in either.
    """
    merged = list(covariates)
    for index, moderator in enumerate(moderators):
        name = moderator.column
        if any(table.same_column(name, other.column) for other in moderators[:index]):
            raise InputError(f"The moderator {name!r} is given twice. Give it once.")
        places = [at for at, covariate in enumerate(merged) if table.same_column(name, covariate.column)]
        if not places:
            merged.append(replace(moderator, control=False))
        elif moderator.has_settings:
            covariate = merged[places[0]]
            as_moderator = replace(moderator, column=covariate.column, control=covariate.control)
            if covariate.has_settings and covariate != as_moderator:
                raise InputError(
                    f"{name!r} has different settings as a covariate and as a moderator. Give them once."
                )
            merged[places[0]] = as_moderator
    return merged


def read_covariates(
    table: Table, specs: Sequence[CovariateSpec]
) -> tuple[dict[str, NDArray[Any]], dict[str, Transform]]:
    """Each covariate's values by name, and the transform of each that has one.

    Amounts are floats, with NaN where missing. Categories are text, with "" where missing.
    """
    covariates: dict[str, NDArray[Any]] = {}
    transforms = {}
    for spec in specs:
        column = table.column(spec.column)
        name = table.unprotect(spec.column)
        if name in ROLES:
            raise InputError(
                f"A covariate cannot be named {name!r}. Copy that column under another name. "
                "For a trend over time, use the model's trend option."
            )
        if name in covariates:
            raise InputError(f"The covariate {name!r} is given twice. Give it once.")
        if _is_categorical(column, spec):
            covariates[name] = _read_categories(column, name)
            continue
        transform = Transform(spec.log_offset)
        covariates[name] = _transformed(column, measurements(column), transform)
        if spec.log_offset is not None:
            transforms[name] = transform
    return covariates, transforms


def _read_categories(column: Column, name: str) -> NDArray[Any]:
    refuse_stray_codes(column)
    note_labelled_missing(column)
    says_none = column.matches("(?i)none")  # a fair category, though elsewhere it spells a missing value
    positions, levels = categories(column, absent=column.absent & ~says_none)
    require_at_most(
        len(levels),
        MAX_LEVELS,
        what=f"categories in the covariate {name!r}",
        advice="Group them or leave it out. For amounts, give it categorical = false in an adapter.",
    )
    return np.array([*levels, ""], dtype=object)[positions]  # a missing one is −1, and picks the last entry


def _is_categorical(column: Column, spec: CovariateSpec) -> bool:
    """The adapter decides, then what the file declares, and last the look of the cells."""
    if spec.has_settings:  # a log_offset implies amounts
        return bool(spec.categorical)

    if column.declared.categorical:
        if plain_numbers(column) is not None:
            column.table.note(words.factor_read_as_categories(column.name))
        return True
    present = ~column.absent
    if column.declared.labels:  # a scale has labels for only some of its points
        return bool(column.among(column.declared.labels)[present].all())

    if plain_numbers(column) is not None:
        return False
    is_number = looks_numeric(column)
    if is_number[present].all() or holds_flags(column):
        return False
    if is_number[present].mean() > 0.5:
        column.refuse(
            present & ~is_number,
            "is not a number, though most of this covariate is. Correct it, declare it with --missing, or "
            "give the covariate categorical = true in an adapter.",
        )
    return True
