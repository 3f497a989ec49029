"""The rows, probabilities and columns that WCLS takes from a log, and what must be said about them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._randomization.chance import EXTREME_WEIGHT as EXTREME_WEIGHT  # SHIM
from rogue_bayes._randomization.chance import RARELY, doubt_from_ruled_out_arms, ruled_out_arms
from rogue_bayes._randomization.chance import hardly_randomized as hardly_randomized  # SHIM
from rogue_bayes._randomization.chance import lack_of_chance as lack_of_chance  # SHIM
from rogue_bayes._wording import randomization as words

type Variables = Mapping[str, NDArray[Any]]

PLAIN_MISMATCH = 4.5  # standard errors between the probabilities and the arms received
LITTLE_CHANCE = "Too little of this log was left to chance."  # SHIM


@dataclass
class Remarks:
    """What the result will say. Warnings are reasons to distrust it."""

    method: str
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def variables(log: TrialLog, names: str | Iterable[str], role: str) -> Variables:
    """The named covariates, or `time` and `day`: decisions and whole days since the participant's entry."""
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


def usable_rows(log: TrialLog, needed: Variables, remarks: Remarks) -> Bools:
    """The available, randomised rows that have an outcome and every needed variable."""
    rows = log.available & (log.arm != NO_ARM)
    reasons = {"a probability of 1, so they were not randomised": log.probability >= 1}
    reasons["no outcome"] = ~np.isfinite(log.outcome)
    for name, values in needed.items():
        reasons[f"no value of {name}"] = ~np.isfinite(values) if values.dtype.kind == "f" else values == ""
    left_out = []
    for reason, applies in reasons.items():
        if count := int((rows & applies).sum()):
            left_out.append(f"{count:,} with {reason}")
        rows = rows & ~applies
    if left_out:
        remarks.notes.append(f"Available rows left out: {'; '.join(left_out)}.")
    if not (rows & (log.arm == 0)).any() or not (rows & (log.arm > 0)).any():
        raise InputError(
            words.no_rows_to_compare(remarks.method, log.baseline, remarks.notes[-1] if left_out else None)
        )
    return rows


def probabilities_vary(log: TrialLog, rows: Bools) -> bool:
    """Whether some arm was given with more than one probability, among the `rows` that record one."""
    known = rows & np.isfinite(log.probability)
    # Two arms that were each all but certain cannot both have had fixed probabilities, though they look so.
    if len(np.unique(log.arm[known & (log.probability > 1 - RARELY) & (log.probability < 1)])) > 1:
        return True
    return any(np.ptp(log.probability[known & (log.arm == arm)]) > 1e-6 for arm in np.unique(log.arm[known]))


def probabilities(log: TrialLog, rows: Bools, remarks: Remarks) -> Floats:
    """The probability of the arm received, at `rows`. Missing ones are assumed fixed, if the rest are."""
    arm, logged = log.arm[rows], log.probability[rows]
    known = np.isfinite(logged)
    if (logged[known] <= 0).any():
        raise InputError(words.received_arm_had_zero_probability())
    varying = probabilities_vary(log, rows)
    if known.all():
        foregone = ruled_out_arms(log, rows)
        if doubt := doubt_from_ruled_out_arms(log, foregone):
            if foregone.any(axis=1).mean() > 1 - RARELY:
                raise InputError(words.no_estimate_without_chance(remarks.method, doubt))
            remarks.warnings.append(doubt)
        _check_against_arms(log, varying, remarks)
        return logged
    if varying:
        raise InputError(words.weights_lack_probabilities(int((~known).sum()), len(arm)))
    lacking = (
        f"{(~known).sum():,} rows have no probability" if known.any() else "The log has no probabilities"
    )
    remarks.notes.append(
        f"{lacking}, so each arm is assumed to have had one fixed probability throughout. If assignment "
        "adapted to the participant, the estimates are biased."
    )
    periods = 4 * log.step[rows] // log.lengths.max()
    if min(homogeneity(log.person[rows], arm), homogeneity(periods, arm)) < 1e-4:
        remarks.warnings.append(words.assumed_probabilities_look_wrong())
    return (np.bincount(arm) / len(arm))[arm]


def homogeneity(group: Ints, arm: Ints) -> float:
    """The chi-squared p-value for every group having the same shares of the arms."""
    from scipy.stats import contingency  # slow to import, and only logs without probabilities need it

    return float(
        contingency.chi2_contingency(contingency.crosstab(group, arm).count, correction=False).pvalue
    )


def _check_against_arms(log: TrialLog, varying: bool, remarks: Remarks) -> None:
    """If p is right and every arm was always possible, 1{arm}/p averages 1 for each arm."""
    rows = log.available & (log.arm != NO_ARM) & (log.probability > 0) & (log.probability < 1)
    off = []
    for arm in np.unique(log.arm[rows]):
        excess = (log.arm[rows] == arm) / log.probability[rows] - 1
        if abs(excess.sum()) > PLAIN_MISMATCH * np.linalg.norm(excess):
            off.append(log.arms[arm])
    mismatch = f"The probabilities do not match how often these arms were received: {', '.join(off)}."
    if off and varying:
        remarks.warnings.append(words.varying_probabilities_mismatch(off))
    elif off:
        remarks.notes.append(
            f"{mismatch} Fixed probabilities do not enter the estimates, so this matters only if the arm "
            "that was delivered depended on the participant's situation."
        )


def level_name(variable: str, level: str, reference: str) -> str:
    return f"{variable}[{level} vs {reference}]"


def columns(named: Variables, rows: Bools, most: int) -> dict[str, Floats]:
    """Numbers as they are, and text as an indicator of each level after the first in sorted order."""
    made = {}
    for name, values in named.items():
        if values.dtype.kind == "f":
            made[name] = values[rows]
            continue
        levels, codes = np.unique(values[rows], return_inverse=True)
        if len(levels) > most:
            raise InputError(
                f"{name} has {len(levels):,} categories, too many for {most} participants. Leave it "
                "out of the controls and moderators, or merge categories."
            )
        if len(levels) == 1:
            made[name] = np.ones(len(codes))
        for code, level in enumerate(levels[1:], start=1):
            made[level_name(name, level, levels[0])] = (codes == code).astype(float)
    return made


def redundant(named: Mapping[str, Floats]) -> list[str]:
    """The columns that are constant, or linear in the columns before them."""
    found: list[str] = []
    basis: list[Floats] = []
    for name, column in named.items():
        rest = column - column.mean()
        spread = np.linalg.norm(rest)
        for direction in basis:
            rest -= direction * (direction @ rest)
        size = np.linalg.norm(rest)
        if spread <= 1e-12 * np.linalg.norm(column) or size <= 1e-4 * spread:
            found.append(name)
        else:
            basis.append(rest / size)
    return found
