"""The probability of the arm that each row received, and of every arm where the log has them."""

from collections.abc import Mapping, Sequence

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.adapter import ProbabilitySpec
from rogue_bayes._logs.arms import Arms
from rogue_bayes._logs.every_arm import ROUNDING, agrees, probability_column
from rogue_bayes._logs.table import Column, Table
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._logs.values import looks_numeric, numbers, plain_numbers
from rogue_bayes._wording import logs as words

IF_SENDING = (
    'If it is the probability of sending, give --probability-of sending, or of = "sending" under '
    "[probability] in an adapter."
)


def read_probability(
    table: Table, spec: ProbabilitySpec, arms: Arms, available: Bools
) -> tuple[Floats, Floats | None]:
    """Those of the arm received, and those of every arm if the log gives them."""
    randomized = available & (arms.index != NO_ARM)
    if spec.arms:
        each = _from_each_arm(table, spec.arms, arms, randomized)
        return _received(each, arms), each
    if spec.column is None:
        if spec.of:
            raise InputError("probability.of needs a column. Name it with --probability.")
        return np.full(len(table), np.nan), None
    column = table.column(spec.column)
    values, every = _proportions(column, randomized), None
    if spec.of == "sending":
        every = _from_sending(np.where(randomized, values, np.nan), spec.shares, arms)
        values = _received(every, arms)
    column.refuse(
        randomized & (values == 0),
        "gives no chance to the arm that this row received. Correct it, or mark the row as unavailable. "
        + IF_SENDING * (spec.of is None),
    )
    if spec.of is None and not table.protected:
        values = _if_plausible(column, values, arms, randomized)
    return values, _from_named_columns(table, values, arms, randomized) if every is None else every


def _received(every: Floats, arms: Arms) -> Floats:
    return every[np.arange(len(every)), arms.index]


def _from_named_columns(table: Table, received: Floats, arms: Arms, randomized: Bools) -> Floats | None:
    """The columns that a policy's log and a saved log have for each arm, if they bear out `received`."""
    header = {table.unprotect(name.strip()): at for at, name in enumerate(table.header)}
    names = [probability_column(arm) for arm in arms.names]
    if not set(names) <= set(header):
        return None
    columns = [Column(name, table.cells(header[name]), table) for name in names]
    if all(
        plain_numbers(column) is not None or (looks_numeric(column) | column.absent).all()
        for column in columns
    ):
        every = np.where(
            randomized[:, None], np.column_stack([numbers(column) for column in columns]), np.nan
        )
        possible = not (every < 0).any() and not (every.sum(axis=1) > 1 + ROUNDING).any()
        if possible and agrees(every, received, arms.index, randomized):
            return every
    table.note(words.arm_probability_columns_not_used(names))
    return None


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
    every = np.column_stack([by_arm[name] for name in arms.names])
    received = _received(every, arms)
    total = np.sum(list(by_arm.values()), axis=0)
    if (wrong := randomized & ((np.abs(total - 1) > ROUNDING) | (received <= 0))).any():
        row = int(wrong.argmax())
        raise InputError(
            f"In {table.where(row)}, probability.arms sum to {total[row]:g} and give the arm received "
            f"{received[row]:g}. They must sum to 1, and that arm's must be above 0."
        )
    return np.where(randomized[:, None], every, np.nan)


def _from_sending(sending: Floats, shares: Mapping[str, float] | None, arms: Arms) -> Floats:
    if arms.idle is None:
        raise InputError('Every arm is active, so of = "sending" does not apply. Use probability.arms.')
    active = [name for name in arms.names if name != arms.idle]
    if shares is None and len(active) > 1:
        example = ", ".join(f'"{name}" = {1 / len(active):.3g}' for name in active)
        raise InputError(
            "The probability of sending is shared by several arms. Say how in an adapter, under "
            f"[probability]: shares = {{ {example} }}."
        )
    shares = shares or dict.fromkeys(active, 1.0)
    _require_every_arm(shares, active, "shares")
    if active and (
        abs(sum(shares.values()) - 1) > ROUNDING or min(shares.values()) <= 0 or arms.idle in shares
    ):
        raise InputError("probability.shares must give each active arm a share above 0, and sum to 1.")
    return np.column_stack(
        [1 - sending if name == arms.idle else sending * shares[name] for name in arms.names]
    )


def _if_plausible(column: Column, values: Floats, arms: Arms, randomized: Bools) -> Floats:
    """The values, unless they cannot be probabilities of the arm received. A doubt is noted."""
    known = randomized & ~np.isnan(values)
    given, arm, count = values[known], arms.index[known], len(arms.names)
    if len(np.unique(arm)) < max(count, 2):
        return values
    if given.min() == given.max() and abs(count * given[0] - 1) > ROUNDING * count / 2:
        column.table.note(words.constant_probability_not_used(column.name, float(given[0]), count))
        return np.full(len(values), np.nan)
    # If they are right, 1{arm = a} / p has mean one for every arm a.
    for index in range(count):
        weights = (arm == index) / given
        if abs(weights.mean() - 1) > 0.05 + 4 * weights.std() / np.sqrt(len(weights)):
            column.table.note(words.probability_disagrees_with_arm(column.name, arms.names[index]))
            break
    return values
