"""A log's randomization probabilities: that of the arm each row received, and of every arm where possible.

A log may record them in three ways:

- One column with the probability of the arm received. This is assumed unless the user says otherwise.
- One column with the probability of sending any prompt, which the active arms share.
- A column or a constant for each arm.

Below, `received` has one entry for each row, and `every` is (row, arm). A row is `randomized` if the
participant was available and its arm is known. Only those rows are checked.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.adapter import ProbabilitySpec
from rogue_bayes._logs.columns.arms import Arms
from rogue_bayes._logs.columns.values import looks_numeric, numbers, plain_numbers
from rogue_bayes._logs.every_arm import ROUNDING, agrees_with_received, probability_column
from rogue_bayes._logs.tables.table import Column, Table
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._wording import logs as words

# How far an arm's mean weight may be from 1 without a note: a little for rounding, and a lot for chance.
WEIGHT_SLACK = 0.05
WEIGHT_STANDARD_ERRORS = 4


def read_probability(
    table: Table, spec: ProbabilitySpec, arms: Arms, available: Bools
) -> tuple[Floats, Floats | None]:
    """`received`, with NaN where it is unknown, and `every` if the log gives it."""
    randomized = available & (arms.by_row != NO_ARM)
    if spec.arms:
        every = _from_each_arm(table, spec.arms, arms, randomized)
        return _of_arm_received(every, arms), every
    if spec.column is None:
        if spec.of:
            raise InputError("probability.of needs a column. Name it with --probability.")
        return _from_named_columns_alone(table, arms, randomized)

    column = table.column(spec.column)
    values = _proportions(column, randomized)
    no_chance = (
        "gives no chance to the arm that this row received. Correct it, or mark the row as unavailable. "
    )
    if spec.of == "sending":
        every = _from_sending(np.where(randomized, values, np.nan), spec.shares, arms)
        received = _of_arm_received(every, arms)
        column.refuse(randomized & (received == 0), no_chance)
        return received, every

    only_assumed = spec.of is None
    column.refuse(randomized & (values == 0), no_chance + words.IF_SENDING if only_assumed else no_chance)
    named = _from_columns_named_for_arms(table, values, arms, randomized)
    if only_assumed and named is None:  # columns for every arm that agree with it leave nothing to assume
        return _if_plausible(column, values, arms, randomized), None
    return values, named


def _of_arm_received(every: Floats, arms: Arms) -> Floats:
    return every[np.arange(len(every)), arms.by_row]


def _proportions(column: Column, randomized: Bools) -> Floats:
    """A row that was not randomized may hold any number, which becomes NaN if it is no probability."""
    values = numbers(column)
    if _are_percentages(values[randomized]):
        column.table.note(words.percentages_read_as_fractions(column.name))
        values = values / 100
    outside = (values < 0) | (values > 1)
    column.refuse(randomized & outside, "is not a probability. Give a number from 0 to 1.")
    return np.where(outside, np.nan, values)


def as_fractions(values: Floats) -> Floats:
    return values / 100 if _are_percentages(values) else values


def _are_percentages(values: Floats) -> bool:
    """Whether every value is above 1, which no probability is, and at most 100."""
    known = values[~np.isnan(values)]
    return len(known) > 0 and bool(((known > 1) & (known <= 100)).all())


def _require_every_arm(given: Mapping[str, object], names: Sequence[str], key: str) -> None:
    lacking = [name for name in names if name not in given]
    if lacking:
        raise InputError(f"The adapter's probability.{key} has no entry for the arm {lacking[0]!r}. Add one.")


def _from_each_arm(table: Table, given: Mapping[str, float | str], arms: Arms, randomized: Bools) -> Floats:
    """`every`, from a column's name or a constant for each arm. An arm that no row got may be among them."""
    _require_every_arm(given, arms.names, "arms")
    by_arm = {}
    for name, source in given.items():
        if isinstance(source, str):
            by_arm[name] = _proportions(table.column(source), randomized)
        else:
            by_arm[name] = np.full(len(table), source)
    every = np.column_stack([by_arm[name] for name in arms.names])

    received = _of_arm_received(every, arms)
    total = np.sum(list(by_arm.values()), axis=0)
    wrong = randomized & ((np.abs(total - 1) > ROUNDING) | (received <= 0))
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"In {table.where(row)}, probability.arms sum to {total[row]:g} and give the arm received "
            f"{received[row]:g}. They must sum to 1, and that arm's must be above 0."
        )
    return np.where(randomized[:, None], every, np.nan)


def _from_sending(sending: Floats, shares: Mapping[str, float] | None, arms: Arms) -> Floats:
    """`every`: the idle arm has 1 − `sending`, and each active arm its share of `sending`."""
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
    if active:
        sums_to_one = abs(sum(shares.values()) - 1) <= ROUNDING
        if not sums_to_one or min(shares.values()) <= 0 or arms.idle in shares:
            raise InputError("probability.shares must give each active arm a share above 0, and sum to 1.")
    by_arm = [1 - sending if name == arms.idle else sending * shares[name] for name in arms.names]
    return np.column_stack(by_arm)


def _from_named_columns_alone(table: Table, arms: Arms, randomized: Bools) -> tuple[Floats, Floats | None]:
    """`received` and `every`, in a log that has no other column of probabilities."""
    unknown = np.full(len(table), np.nan)
    every = _from_columns_named_for_arms(table, unknown, arms, randomized)
    if every is None:
        return unknown, None
    table.note(words.arm_probability_columns_used([probability_column(arm) for arm in arms.names]))
    return _of_arm_received(every, arms), every


def _from_columns_named_for_arms(
    table: Table, received: Floats, arms: Arms, randomized: Bools
) -> Floats | None:
    """`every`, from columns such as `probability_walk`, which a policy's log and a saved log have.

    Nobody asked for them, so columns that do not bear out `received` get only a note.
    """
    exact = {table.unprotect(name.strip()): [at] for at, name in enumerate(table.header)}
    names = [probability_column(arm) for arm in arms.names]
    positions = [exact.get(name) or table.positions(name) for name in names]
    if any(len(places) != 1 for places in positions):
        return None
    # A loose match ignores punctuation, so it may give two arms one column, or the one called `probability`.
    loose = [at for name, (at,) in zip(names, positions, strict=True) if name not in exact]
    if len({at for (at,) in positions}) < len(names) or set(loose) & set(table.positions("probability")):
        return None
    columns = [table.column_at(at) for (at,) in positions]
    if all(_holds_only_numbers(column) for column in columns):
        recorded = np.column_stack([numbers(column) for column in columns])
        every = np.where(randomized[:, None], recorded, np.nan)
        total = every.sum(axis=1)
        impossible = (every < 0).any() or (total > 1 + ROUNDING).any()
        if np.isnan(received).all():  # there is nothing to bear out, so they must stand by themselves
            impossible = (
                impossible or (total < 1 - ROUNDING).any() or (_of_arm_received(every, arms) == 0).any()
            )
        if not impossible and agrees_with_received(every, received, arms.by_row, randomized):
            return every
    table.note(words.arm_probability_columns_not_used(names))
    return None


def _holds_only_numbers(column: Column) -> bool:
    return plain_numbers(column) is not None or bool((looks_numeric(column) | column.absent).all())


def _if_plausible(column: Column, values: Floats, arms: Arms, randomized: Bools) -> Floats:
    """The values, or all NaN if they cannot be probabilities of the arm received. A lesser doubt is noted.

    If each row's p is right, then for every arm a the weight 1{arm = a} / p has mean 1.
    """
    table = column.table
    if table.protected:  # a saved log was checked when it was first read
        return values
    known = randomized & ~np.isnan(values)
    p = values[known]
    arm = arms.by_row[known]
    arm_count = len(arms.names)
    if len(np.unique(arm)) < max(arm_count, 2):  # the checks need every arm
        return values

    is_constant = p.min() == p.max()
    if is_constant and abs(arm_count * p[0] - 1) > ROUNDING * arm_count / 2:
        table.note(words.constant_probability_not_used(column.name, float(p[0]), arm_count))
        return np.full(len(values), np.nan)

    for index, name in enumerate(arms.names if (p < 1).any() else ()):
        weights = ((arm == index) / p)[p < 1]  # where one arm was certain, as under a budget, no other counts
        allowed = WEIGHT_SLACK + WEIGHT_STANDARD_ERRORS * weights.std() / np.sqrt(len(weights))
        if abs(weights.mean() - 1) > allowed:
            table.note(words.probability_disagrees_with_arm(column.name, name))
            break
    return values
