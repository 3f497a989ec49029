"""The trial described: its participants and decisions, the arms that were given, and what is missing.

A decision is *available* if the participant could be randomized, and *randomized* if chance then chose its
arm. A *prompt* is any arm but the baseline. A share of nothing is NaN.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._randomization.balance import Balance, Draws
from rogue_bayes._randomization.chance import comparable_rows, paused_arms, randomized_rows
from rogue_bayes._randomization.probabilities import excess_of_arm
from rogue_bayes._randomization.wcls_design import Variables, is_missing, is_numeric, levels_of
from rogue_bayes._standard.clock import Clock

QUANTILES = {"lowest": 0, "lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75, "highest": 1}


@dataclass(frozen=True, kw_only=True)
class Flow:
    """Counts of rows. Each available row is counted under the first of the later fields that applies."""

    participants: int
    decision_points: int  # that have a row
    skipped: int  # decision points that have none
    dropped: int  # rows of the file that had no participant or no place in time
    available: int
    no_arm: int
    not_randomized: int  # their arm had probability 1
    no_outcome: int
    no_control: int
    analysed: int


@dataclass(frozen=True, kw_only=True)
class Uptake:
    """How some of the log's rows went."""

    participants: int
    decision_points: int
    available: float  # as a share of the decision points
    prompted: float  # this and the next are shares of the available ones
    missing_outcome: float
    mean_outcome: float  # at the available ones


@dataclass(frozen=True, kw_only=True)
class ArmShare:
    """One arm over the randomized decisions. What its probabilities would give is NaN if they are unknown."""

    arm: str
    received: int
    share: float
    mean_probability: float
    lowest_probability: float
    highest_probability: float
    share_of_prompts: float  # NaN for the baseline
    expected_share_of_prompts: float
    p_value: float  # for the arm having been given as often as its probabilities say
    paused: int  # decisions at which its probability was 0
    missing_outcome: float
    mean_outcome: float


@dataclass(frozen=True, kw_only=True)
class Compared:
    """The available decisions that one comparison could use, and those at which a side was not possible."""

    arm: str
    against: str
    possible: int
    left_out: int


@dataclass(frozen=True, kw_only=True)
class CovariateBalance:
    covariate: str
    level: str | None  # of a category, whose means are shares
    arm: str
    balance: Balance


@dataclass(frozen=True, kw_only=True)
class Description:
    flow: Flow
    overall: Uptake
    by_period: Mapping[str, Uptake]
    across_people: Mapping[str, Mapping[str, float]]  # by a field of `Uptake`, and then by `QUANTILES`
    arms: tuple[ArmShare, ...]


def describe(log: TrialLog, clock: Clock, controls: Variables) -> Description:
    return Description(
        flow=_flow(log, controls),
        overall=_uptake(log, np.arange(len(log.arm))),
        by_period={period.name: _uptake(log, period.rows) for period in clock.periods},
        across_people=_across_people(log),
        arms=tuple(_arm_share(log, arm) for arm in range(len(log.arms))),
    )


def _mean(values: Floats | Bools) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


def _flow(log: TrialLog, controls: Variables) -> Flow:
    with_arm = log.available & (log.arm != NO_ARM)
    randomized = randomized_rows(log)
    with_outcome = randomized & np.isfinite(log.outcome)
    analysed = np.logical_and.reduce([with_outcome, *(~is_missing(values) for values in controls.values())])
    return Flow(
        participants=len(log.participants),
        decision_points=len(log.arm),
        skipped=int(log.lengths.sum()) - len(log.arm),
        dropped=int(sum(log.info.dropped.values())),
        available=int(log.available.sum()),
        no_arm=int((log.available & ~with_arm).sum()),
        not_randomized=int((with_arm & ~randomized).sum()),
        no_outcome=int((randomized & ~with_outcome).sum()),
        no_control=int((with_outcome & ~analysed).sum()),
        analysed=int(analysed.sum()),
    )


def _uptake(log: TrialLog, rows: Ints) -> Uptake:
    available = rows[log.available[rows]]
    return Uptake(
        participants=len(np.unique(log.person[rows])),
        decision_points=len(rows),
        available=len(available) / len(rows),
        prompted=_mean(log.arm[available] > 0),
        missing_outcome=_mean(np.isnan(log.outcome[available])),
        mean_outcome=_mean(log.outcome[available]),
    )


def _across_people(log: TrialLog) -> dict[str, dict[str, float]]:
    def count(rows: Bools) -> Ints:
        return np.bincount(log.person[rows], minlength=len(log.participants))

    decision_points = np.bincount(log.person)
    available = count(log.available)
    ever = available > 0
    by_person = {
        "decision_points": decision_points,
        "available": available / decision_points,
        "prompted": count(log.available & (log.arm > 0))[ever] / available[ever],
        "missing_outcome": count(log.available & np.isnan(log.outcome))[ever] / available[ever],
    }
    return {
        name: {quantile: float(np.quantile(values, level)) for quantile, level in QUANTILES.items()}
        for name, values in by_person.items()
    }


def _arm_share(log: TrialLog, arm: int) -> ArmShare:
    rows = randomized_rows(log)
    received = log.arm[rows] == arm
    prompted = log.arm[rows] > 0
    every = log.arm_probabilities[rows]
    is_known = len(every) > 0 and bool(np.isfinite(every).all())
    # Where the log does not tell every arm's probability, the range is over the times that it was received.
    logged = every[:, arm] if is_known else log.probability[rows][received]
    logged = logged[np.isfinite(logged)]
    expected = math.nan
    if is_known and arm > 0:
        expected = _mean(every[prompted, arm] / every[prompted, 1:].sum(axis=1))
    return ArmShare(
        arm=log.arms[arm],
        received=int(received.sum()),
        share=_mean(received),
        mean_probability=_mean(logged) if is_known else math.nan,
        lowest_probability=float(logged.min()) if len(logged) else math.nan,
        highest_probability=float(logged.max()) if len(logged) else math.nan,
        share_of_prompts=_mean(received[prompted]) if arm > 0 else math.nan,
        expected_share_of_prompts=expected,
        p_value=float(2 * ndtr(-abs(excess_of_arm(log, arm)))),
        paused=int(paused_arms(log)[rows, arm].sum()),
        missing_outcome=_mean(np.isnan(log.outcome[rows][received])),
        mean_outcome=_mean(log.outcome[rows][received]),
    )


def compared(log: TrialLog, name: str, arms: list[int], against: int) -> Compared:
    possible = int(comparable_rows(log, arms, against).sum())
    with_arm = int((log.available & (log.arm != NO_ARM)).sum())
    return Compared(arm=name, against=log.arms[against], possible=possible, left_out=with_arm - possible)


def balance_of(log: TrialLog, variables: Variables) -> list[CovariateBalance]:
    draws = {name: Draws(log, arm) for arm, name in enumerate(log.arms[1:], start=1)}
    return [
        CovariateBalance(covariate=name, level=level, arm=arm, balance=of_arm.balance_of(column))
        for name, level, column in _columns(variables)
        for arm, of_arm in draws.items()
    ]


def _columns(variables: Variables) -> Iterator[tuple[str, str | None, Floats]]:
    """A number as it is, and a category as an indicator of each level, with NaN where it is missing."""
    for name, values in variables.items():
        if is_numeric(values):
            yield name, None, values
            continue
        missing = is_missing(values)
        levels, level_of_row = levels_of(values)
        for index, level in enumerate(levels):
            if level:
                yield name, level, np.where(missing, np.nan, level_of_row == index)
