"""The probability of the arm that each row received."""

from collections.abc import Mapping, Sequence

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.adapter import ProbabilitySpec
from rogue_bayes._logs.arms import Arms
from rogue_bayes._logs.table import Column, Table
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._logs.values import numbers

ROUNDING = 0.021  # three arms at 0.33 or 0.34 still sum to one
IF_SENDING = 'If it is the probability of sending, give of = "sending" under [probability] in an adapter.'


def read_probability(table: Table, spec: ProbabilitySpec, arms: Arms, available: Bools) -> Floats:
    randomized = available & (arms.index != NO_ARM)
    if spec.arms:
        return _from_each_arm(table, spec.arms, arms, randomized)
    if spec.column is None:
        if spec.of:
            raise InputError("probability.of needs a column. Name it in probability.column.")
        return np.full(len(table), np.nan)
    column = table.column(spec.column)
    values = _proportions(column, randomized)
    if spec.of == "sending":
        values = np.where(randomized, _from_sending(values, spec.shares, arms), np.nan)
    column.refuse(
        randomized & (values == 0),
        "gives no chance to the arm that this row received. Correct it, or mark the row as unavailable. "
        + IF_SENDING * (spec.of is None),
    )
    if spec.of is None and not table.protected:
        return _if_plausible(column, values, arms, randomized)
    return values


def _proportions(column: Column, randomized: Bools) -> Floats:
    values = numbers(column)
    outside = (values < 0) | (values > 1)
    column.refuse(randomized & outside, "is not a probability. Give a number from 0 to 1.")
    return np.where(outside, np.nan, values)


def _require_every_arm(given: Mapping[str, object], names: Sequence[str], key: str) -> None:
    if lacking := [name for name in names if name not in given]:
        raise InputError(f"The adapter's probability.{key} has no entry for the arm {lacking[0]!r}. Add one.")


def _from_each_arm(table: Table, given: Mapping[str, float | str], arms: Arms, randomized: Bools) -> Floats:
    _require_every_arm(given, arms.names, "arms")
    by_arm = {
        name: _proportions(table.column(value), randomized)
        if isinstance(value, str)
        else np.full(len(table), value)
        for name, value in given.items()
    }
    received = np.array([by_arm[name] for name in arms.names])[arms.index, np.arange(len(table))]
    total = np.sum(list(by_arm.values()), axis=0)
    if (wrong := randomized & ((np.abs(total - 1) > ROUNDING) | (received <= 0))).any():
        row = int(wrong.argmax())
        raise InputError(
            f"In {table.where(row)}, probability.arms sum to {total[row]:g} and give the arm received "
            f"{received[row]:g}. They must sum to 1, and that arm's must be above 0."
        )
    return np.where(randomized, received, np.nan)


def _from_sending(sending: Floats, shares: Mapping[str, float] | None, arms: Arms) -> Floats:
    if arms.idle is None:
        raise InputError('Every arm is active, so of = "sending" does not apply. Use probability.arms.')
    active = [name for name in arms.names if name != arms.idle]
    if shares is None and len(active) > 1:
        example = ", ".join(f'"{name}" = {1 / len(active):.3g}' for name in active)
        raise InputError(
            "The probability of sending is shared by several arms. Say how, under [probability]: "
            f"shares = {{ {example} }}."
        )
    shares = shares or dict.fromkeys(active, 1.0)
    _require_every_arm(shares, active, "shares")
    if active and (
        abs(sum(shares.values()) - 1) > ROUNDING or min(shares.values()) <= 0 or arms.idle in shares
    ):
        raise InputError("probability.shares must give each active arm a share above 0, and sum to 1.")
    share = np.array([shares.get(name, np.nan) for name in arms.names])[arms.index]
    return np.where(arms.index == arms.names.index(arms.idle), 1 - sending, sending * share)


def _if_plausible(column: Column, values: Floats, arms: Arms, randomized: Bools) -> Floats:
    """The values, unless they cannot be probabilities of the arm received. A doubt is noted."""
    known = randomized & ~np.isnan(values)
    given, arm, count = values[known], arms.index[known], len(arms.names)
    if len(np.unique(arm)) < max(count, 2):
        return values
    if given.min() == given.max() and abs(count * given[0] - 1) > ROUNDING * count / 2:
        column.table.note(
            f"Column {column.name!r} is {given[0]:g} for each of {count} arms, so it cannot be the "
            f"probability of the arm received and was not used. {IF_SENDING}"
        )
        return np.full(len(values), np.nan)
    # If they are right, 1{arm = a} / p has mean one for every arm a.
    for index in range(count):
        weights = (arm == index) / given
        if abs(weights.mean() - 1) > 0.05 + 4 * weights.std() / np.sqrt(len(weights)):
            column.table.note(
                f"Column {column.name!r} does not agree with how often {arms.names[index]!r} was received, "
                "so weighted estimates may be wrong. It should be the probability of the arm received. "
                f"{IF_SENDING}"
            )
            break
    return values
