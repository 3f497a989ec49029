"""The rows and columns that WCLS and EMEE take from a trial's data, its *log*, for their regression.

WCLS is weighted and centred least squares, and EMEE is its counterpart for a risk ratio.

A *variable* is something known before a decision: a covariate, or time in the study. It serves as a
*control*, which takes out noise, or as a *moderator*, in which the effect is linear. A numeric variable
becomes one column, and a text variable becomes an indicator for each level but one.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._randomization.contrast import Remarks
from rogue_bayes._wording import randomization as words

type Variables = Mapping[str, NDArray[Any]]  # by name, with a number or a text for every row of the log
type Columns = Mapping[str, Floats]  # by name, with a number for every row that is analysed

_CONSTANT = 1e-12  # a column whose spread is this share of its size varies only by rounding
_COLLINEAR = 1e-4  # a column with this share of its spread left, after the earlier columns, adds nothing


def variables_named(log: TrialLog, names: str | Iterable[str], role: str) -> Variables:
    """The variables that a user named for this `role`, which is "control" or "moderator".

    Besides the covariates there are `time`, `day` and `day_squared`, which count decisions and whole days
    since the participant's entry. A covariate of the same name takes their place.
    """
    known: dict[str, NDArray[Any]] = {"time": log.step.astype(float)}
    if log.info.decisions_per_day:
        known["day"] = np.floor(log.step / log.info.decisions_per_day)
        known["day_squared"] = known["day"] ** 2
    known |= log.covariates

    if not isinstance(names, Iterable):
        raise InputError(f"{role}s must be a list of names, not {names!r}.")
    chosen = [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if not isinstance(name, str) or name not in known:
            raise InputError(
                f"The log has no {role} {name!r}. {choices(name, known)} To use another column, name it as a "
                "covariate when reading the log."
            )
    return {name: known[name] for name in chosen}


def usable_rows(log: TrialLog, needed: Variables, method: str, remarks: Remarks) -> Bools:
    """The available, randomized rows that have an outcome and a value of every `needed` variable.

    A note counts each available row that is left out, under the first cause that applies to it.
    """
    rows = log.available & (log.arm != NO_ARM)

    def leave_out(unusable: Bools) -> int:
        count = int((rows & unusable).sum())
        rows[unusable] = False
        return count

    not_randomized = leave_out(log.probability >= 1)
    no_outcome = leave_out(~np.isfinite(log.outcome))
    no_value = {name: leave_out(_is_missing(values)) for name, values in needed.items()}
    left_out = None
    if not_randomized or no_outcome or any(no_value.values()):
        left_out = words.available_rows_left_out(not_randomized, no_outcome, no_value)
        remarks.notes.append(left_out)

    received = log.arm[rows]
    if not (received == 0).any() or not (received > 0).any():
        raise InputError(words.no_rows_to_compare(method, log.baseline, left_out))
    return rows


def _is_numeric(values: NDArray[Any]) -> bool:
    return values.dtype.kind == "f"


def _is_missing(values: NDArray[Any]) -> Bools:
    return ~np.isfinite(values) if _is_numeric(values) else values == ""


def level_name(variable: str, level: str, reference: str) -> str:
    """The name of a level's indicator, such as "place[work vs home]"."""
    return f"{variable}[{level} vs {reference}]"


def columns_of(variables: Variables, rows: Bools, participants: int) -> Columns:
    """Numbers as they are, and text as an indicator of each level after the first in sorted order."""
    columns = {}
    for name, values in variables.items():
        if _is_numeric(values):
            columns[name] = values[rows]
            continue
        levels, level_of_row = np.unique(values[rows], return_inverse=True)
        if len(levels) > participants:
            raise InputError(words.too_many_categories_to_regress(name, len(levels), participants))
        if len(levels) == 1:  # it gets a column, so that it is reported as constant and not silently lost
            columns[name] = np.ones(len(level_of_row))
        for index, level in enumerate(levels[1:], start=1):
            columns[level_name(name, level, reference=levels[0])] = (level_of_row == index).astype(float)
    return columns


def independent_controls(moderators: Columns, controls: Columns, remarks: Remarks) -> Columns:
    """The columns to control for: the moderators, and then each control that adds something to them."""
    columns = {**moderators, **controls}
    for name in _redundant(columns):
        if name in moderators:
            raise InputError(
                f"The moderator {name} is constant, or collinear with the other moderators. Leave it out."
            )
        remarks.notes.append(words.redundant_control_left_out(name))
        del columns[name]
    return columns


def _redundant(columns: Columns) -> list[str]:
    """The names of the columns that are constant, or linear in the columns before them, by Gram–Schmidt."""
    redundant: list[str] = []
    basis: list[Floats] = []
    for name, column in columns.items():
        remainder = column - column.mean()
        spread = np.linalg.norm(remainder)
        for direction in basis:
            remainder -= direction * (direction @ remainder)
        spread_left = np.linalg.norm(remainder)
        if spread <= _CONSTANT * np.linalg.norm(column) or spread_left <= _COLLINEAR * spread:
            redundant.append(name)
        else:
            basis.append(remainder / spread_left)
    return redundant
