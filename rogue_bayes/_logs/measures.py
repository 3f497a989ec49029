"""The outcome and the covariates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.transform import Transform
from rogue_bayes._logs.adapter import ROLES, CovariateSpec, OutcomeSpec
from rogue_bayes._logs.limits import MAX_LEVELS, require_at_most
from rogue_bayes._logs.missing import note_labelled_missing
from rogue_bayes._logs.table import Column, Table
from rogue_bayes._logs.values import categories, is_flag, looks_numeric, measurements, plain_numbers
from rogue_bayes._wording import logs as words


def read_outcome(table: Table, spec: OutcomeSpec, person: Ints) -> tuple[Floats, str, Transform]:
    """The values after their transform, their name before it, and the transform. Rows must be in order."""
    if spec.before and spec.after:
        before, after = (measurements(table.column(name)) for name in (spec.before, spec.after))
        return before - after, f"{spec.before} − {spec.after}", Transform()
    column = table.column(spec.column)
    values = measurements(column)
    if spec.drop:
        name = f"drop in {spec.column} {spec.drop.replace('_', ' the ')} report"
        return _drops(values, person, spec.drop), name, Transform()
    subtract_from = None
    if spec.lower_is_better:
        binary = spec.log_offset is None and np.isin(values[~np.isnan(values)], (0, 1)).all()
        subtract_from = 1.0 if binary else 0.0
    transform = Transform(spec.log_offset, subtract_from)
    if spec.lower_is_better:
        table.note(words.outcome_turned_round(transform.label(spec.column)))
    return _transformed(column, values, transform), spec.column, transform


def _drops(scores: Floats, person: Ints, drop: str) -> Floats:
    """The fall between a participant's consecutive reports, credited to the later row or the earlier."""
    reported = np.flatnonzero(~np.isnan(scores))
    paired = person[reported[:-1]] == person[reported[1:]]
    earlier, later = reported[:-1][paired], reported[1:][paired]
    drops = np.full(len(scores), np.nan)
    drops[later if drop == "since_last" else earlier] = scores[earlier] - scores[later]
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
    """The covariates, and then each moderator that is not among them."""
    merged = list(covariates)
    for index, moderator in enumerate(moderators):
        name = moderator.column
        if any(table.same_column(name, other.column) for other in moderators[:index]):
            raise InputError(f"The moderator {name!r} is given twice. Give it once.")
        at = next((at for at, known in enumerate(merged) if table.same_column(name, known.column)), None)
        if at is None:
            merged.append(moderator)
        elif moderator != CovariateSpec(name):
            if replace(merged[at], column=name) not in (moderator, CovariateSpec(name)):
                raise InputError(
                    f"{name!r} has different settings as a covariate and as a moderator. Give them once."
                )
            merged[at] = replace(moderator, column=merged[at].column)
    return merged


def read_covariates(
    table: Table, specs: Sequence[CovariateSpec]
) -> tuple[dict[str, NDArray[Any]], dict[str, Transform]]:
    covariates: dict[str, NDArray[Any]] = {}
    transforms = {}
    for spec in specs:
        column, name = table.column(spec.column), table.unprotect(spec.column)
        if name in ROLES:
            raise InputError(
                f"A covariate cannot be named {name!r}. Copy that column under another name. "
                "For a trend over time, use the model's trend option."
            )
        if name in covariates:
            raise InputError(f"The covariate {name!r} is given twice. Give it once.")
        if _is_categorical(column, spec):
            what = f"categories in the covariate {name!r}"
            note_labelled_missing(column)
            index, levels = categories(column, column.absent & ~column.matches("(?i)none"))
            require_at_most(
                len(levels),
                MAX_LEVELS,
                what,
                "Group them or leave it out. For amounts, give it categorical = false in an adapter.",
            )
            covariates[name] = np.array([*levels, ""], dtype=object)[index]
            continue
        transform = Transform(spec.log_offset)
        covariates[name] = _transformed(column, measurements(column), transform)
        if spec.log_offset is not None:
            transforms[name] = transform
    return covariates, transforms


def _is_categorical(column: Column, spec: CovariateSpec) -> bool:
    if spec.categorical is not None or spec.log_offset is not None:
        return bool(spec.categorical)
    present = ~column.absent
    if column.declared.categorical:
        if plain_numbers(column) is not None:
            column.table.note(words.factor_read_as_categories(column.name))
        return True
    if labels := column.declared.labels:
        return bool(column.among(labels)[present].all())
    if plain_numbers(column) is not None:
        return False
    numeric = looks_numeric(column)[present]
    if numeric.all() or is_flag(column):
        return False
    if numeric.mean() > 0.5:
        column.fail(
            present & ~looks_numeric(column),
            "is not a number, though most of this covariate is. Correct it, declare it with --missing, or "
            "give the covariate categorical = true in an adapter.",
        )
    return True
