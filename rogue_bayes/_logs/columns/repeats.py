"""Decisions that have several rows each, as when an app exports one row for each survey that followed.

Read as they stand, such rows count every prompt twice. Below, a *pair* is a row and the next in the sorted
table, and is given by the position of the first. A *marker* is an unread column that tells the two apart.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from rogue_bayes._core.arrays import Bools, Ints, evenly_spaced
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.adapter import Adapter
from rogue_bayes._logs.tables.table import Column, Table
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._wording import logs as words

PAIRS_EXAMINED = 1000
MOST_KINDS = 12  # of row, for one decision
NEARLY_ALL = 0.9
FEWEST_PAIRS = 0.1  # as a share of the rows
BEYOND_CHANCE = 1e-3
CLOSE = 0.05  # as a share of a long wait between rows, which is one that is exceeded once in ten


class Marker(NamedTuple):
    column: str
    values: list[str]  # the one whose rows most often have an outcome comes first


def markers(table: Table, adapter: Adapter, pairs: Ints) -> Iterator[tuple[Marker, Column]]:
    """Each column of few values that differs within nearly all pairs, and its cells, the firsts' first."""
    pairs = pairs[evenly_spaced(len(pairs), PAIRS_EXAMINED)]
    sample = table.select(np.concatenate([pairs, pairs + 1]))
    has_outcome = ~sample.column(adapter.columns()["outcome"][-1]).absent
    found = []
    for column in sample.columns_apart_from(adapter.column_names()):
        first, second = np.split(column.text_index, 2)
        if len(column.texts) <= MOST_KINDS and (first != second).mean() >= NEARLY_ALL:
            outcomes = np.bincount(column.text_index, has_outcome)
            values = [column.texts[at] for at in np.argsort(-outcomes, kind="stable")]
            found.append((Marker(column.name, values), column))
    # An answer that only one survey asks for also differs, but it is empty in the other.
    yield from sorted(found, key=lambda each: ("" in each[0].values, len(each[0].values)))


def doubt_about_repeats(
    table: Table, adapter: Adapter, log: TrialLog, instant: Ints | None
) -> Finding | None:
    """A warning, if rows that passed for decisions of their own come in pairs that share their arm.

    The two of a pair are moments apart, where the log has each row's `instant`. Or only one has an outcome,
    and the marker says which.
    """
    neighbours = np.diff(log.person) == 0
    if instant is not None and neighbours.any():
        wait = np.diff(instant)
        close = neighbours & (wait < CLOSE * np.quantile(wait[neighbours], 0.9))
        if _share_their_arm(log, close):
            for marker, _ in markers(table, adapter, np.flatnonzero(close)):
                return words.decisions_have_several_rows(*marker)

    has_outcome = np.isfinite(log.outcome).astype(int)
    randomized = log.available & (log.arm != NO_ARM)
    for change in (-1, 1):  # the outcome is on the first row, or on the second
        one_outcome = neighbours & (np.diff(has_outcome) == change) & randomized[:-1] & randomized[1:]
        if _share_their_arm(log, one_outcome):
            for marker, cells in markers(table, adapter, np.flatnonzero(one_outcome)):
                first, second = np.split(cells.text_index, 2)
                if not np.isin(first, second).any():
                    return words.decisions_have_several_rows(*marker)
    return None


def _share_their_arm(log: TrialLog, is_pair: Bools) -> bool:
    """Whether the pairs are many, and agree on the arm far more often than two decisions would."""
    pairs = int(is_pair.sum())
    if pairs < FEWEST_PAIRS * len(log.arm):
        return False
    first = log.arm[:-1][is_pair]
    second = log.arm[1:][is_pair]
    agreeing = int(((first == second) | (first == NO_ARM) | (second == NO_ARM)).sum())
    shares = np.bincount(log.arm[log.used]) / log.used.sum()
    chance_of_so_many = bdtrc(agreeing - 1, pairs, (shares**2).sum())  # the binomial's upper tail
    return bool(agreeing >= NEARLY_ALL * pairs and chance_of_so_many < BEYOND_CHANCE)
