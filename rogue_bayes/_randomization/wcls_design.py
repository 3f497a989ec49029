"""The rows and columns that WCLS and EMEE take from a trial's data, its *log*, for their regression.

WCLS is weighted and centred least squares, and EMEE is its counterpart for a ratio.

A *variable* is something known before a decision: a covariate, or a derived term. It serves as a
*control*, which takes out noise, or as a *moderator*, in which the effect is linear. A numeric variable
becomes one column, and a text variable becomes an indicator for each level but one.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._logs.derived_terms import EXAMPLES, derived_term, is_derived
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._randomization.chance import paused_arms
from rogue_bayes._randomization.contrast import Remarks
from rogue_bayes._randomization.wcls_estimator import reference_and_weights
from rogue_bayes._wording import randomization as words

# The effects to estimate, by name. Each is of one arm, or of all the active arms if they are merged, and
# lists its arms by their positions in `log.arms`.
type ArmGroups = Mapping[str, list[int]]
type Variables = Mapping[str, NDArray[Any]]  # by name, with a number or a text for every row of the log
type Columns = Mapping[str, Floats]  # by name, with a number for every row that is analysed

MERGED = "any"  # the name of the one effect of all the active arms
_CONSTANT = 1e-12  # a column whose spread is this share of its size varies only by rounding
_COLLINEAR = 1e-4  # a column with this share of its spread left, after the earlier columns, adds nothing


def arm_groups(log: TrialLog, merge_active: bool) -> ArmGroups:
    active = list(range(1, len(log.arms)))
    return {MERGED: active} if merge_active else {log.arms[arm]: [arm] for arm in active}


def variables_named(log: TrialLog, names: str | Iterable[str], role: str) -> Variables:
    """The variables that a user named for this `role`, which is "control" or "moderator".

    Each is a covariate or, failing that, one of `derived_terms.py`.
    """
    if not isinstance(names, Iterable):
        raise InputError(f"{role}s must be a list of names, not {names!r}.")
    chosen = [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if not isinstance(name, str) or not (name in log.covariates or is_derived(name)):
            known = dict.fromkeys([*log.covariates, *EXAMPLES])
            raise InputError(
                f"The log has no {role} {name!r}. {choices(name, known)} To use another column, name it as a "
                "covariate when reading the log."
            )
    return {
        name: log.covariates[name] if name in log.covariates else derived_term(log, name) for name in chosen
    }


def usable_rows(log: TrialLog, outcome: Floats, needed: Variables, method: str, remarks: Remarks) -> Bools:
    """The available, randomized rows that have an outcome and a value of every `needed` variable.

    A note counts each available row that is left out, under the first cause that applies to it.
    """
    rows = log.available & (log.arm != NO_ARM)

    def leave_out(unusable: Bools) -> int:
        count = int((rows & unusable).sum())
        rows[unusable] = False
        return count

    not_randomized = leave_out(log.probability >= 1)
    no_outcome = leave_out(~np.isfinite(outcome))
    no_value = {name: leave_out(is_missing(values)) for name, values in needed.items()}
    left_out = None
    if not_randomized or no_outcome or any(no_value.values()):
        left_out = words.available_rows_left_out(not_randomized, no_outcome, no_value)
        remarks.notes.append(left_out)

    received = log.arm[rows]
    if not (received == 0).any() or not (received > 0).any():
        raise InputError(words.no_rows_to_compare(method, log.baseline, left_out))
    return rows


def reference_and_weight(
    log: TrialLog, rows: Bools, probability: Floats, groups: ArmGroups
) -> tuple[Floats, Floats]:
    """Each arm's p̃, and the weight W = p̃/p of each of `rows`, given the `probability` p of each.

    Where one of a merged group is paused, the others take up its p̃ in proportion. The group's weights then
    average the same at every decision, so a change in the outcome during the pause cannot pass for an effect.
    """
    received = log.arm[rows]
    # Weights take no account of whose row it is, so the rows are passed as those of one participant.
    reference, (weight,) = reference_and_weights(
        received[None], probability[None], used=rows[None, rows], arms=len(log.arms)
    )
    for group in groups.values():
        if len(group) > 1:
            in_group = np.isin(received, group)
            possible = ~paused_arms(log)[rows][in_group][:, group]
            weight[in_group] *= reference[group].sum() / (possible @ reference[group])
    return reference, weight


def is_numeric(values: NDArray[Any]) -> bool:
    return values.dtype.kind == "f"


def is_missing(values: NDArray[Any]) -> Bools:
    return ~np.isfinite(values) if is_numeric(values) else values == ""


def level_name(variable: str, level: str, reference: str) -> str:
    """The name of a level's indicator, such as "place[work vs home]"."""
    return f"{variable}[{level} vs {reference}]"


def levels_of(values: NDArray[Any]) -> tuple[list[str], Ints]:
    """A category's levels in sorted order, and each value's position among them.

    `np.unique` would sort every value, which is slow for text.
    """
    texts = values.tolist()
    position = {level: index for index, level in enumerate(sorted(set(texts)))}
    return list(position), np.fromiter(map(position.__getitem__, texts), dtype=np.int64, count=len(texts))


def columns_by_variable(variables: Variables, rows: Bools, participants: int) -> dict[str, Columns]:
    return {name: _columns_of(name, values[rows], participants) for name, values in variables.items()}


def _columns_of(name: str, values: NDArray[Any], participants: int) -> Columns:
    """A number as it is, and text as an indicator of each level after the first in sorted order."""
    if is_numeric(values):
        return {name: values}
    levels, level_of_row = levels_of(values)
    if participants == 1 < len(levels):
        raise InputError(words.one_participant_has_no_standard_error("The regression"))
    if len(levels) > participants:
        raise InputError(words.too_many_categories_to_regress(name, len(levels), participants))
    if len(levels) == 1:  # it gets a column, so that it is reported as constant and not silently lost
        return {name: np.ones(len(values))}
    return {
        level_name(name, level, reference=levels[0]): (level_of_row == index).astype(float)
        for index, level in enumerate(levels[1:], start=1)
    }


def independent_controls(moderators: Columns, controls: Columns, remarks: Remarks) -> Columns:
    """The columns to control for: the moderators, and then each control that adds something to them."""
    columns = {**moderators, **controls}
    for name in _redundant(columns):
        if name in moderators:
            raise InputError(words.redundant_moderator(name))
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
