"""Checks on a decision that was made elsewhere, such as on a phone that could not reach the server."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rogue_bayes._core.errors import InputError, choices, warn
from rogue_bayes._logs.every_arm import ROUNDING, SAME
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.participant import Record


def made_elsewhere(arms: Sequence[str], time: int, arm: object, probabilities: Any) -> Record:
    if not isinstance(arm, str) or arm not in arms:
        raise InputError(f"arm must be the name of an arm, not {arm!r}. {choices(arm, arms)}")
    index, chances = arms.index(arm), _by_arm(arms, probabilities)
    if chances[index] == 0:
        raise InputError(
            f"The probabilities give no chance to {arm!r}, which was delivered. If it was not drawn at "
            f"random, give {{{arm!r}: 1}}."
        )
    impossible = [name for name, chance in zip(arms, chances, strict=True) if chance == 0]
    # Whatever picked an arm for certain may also have moved the outcome. So the row is unavailable, which
    # to the policy and to every analysis means dose and nothing more.
    randomized = len(impossible) < len(arms) - 1
    if randomized and impossible:
        warn(
            f"A recorded decision gave no chance to {', '.join(impossible)}. It is kept, but many like it "
            "can bias the estimate of that arm's effect. Give every arm some chance in the fallback."
        )
    return Record(time, randomized, index, chances, {})


def _by_arm(arms: Sequence[str], given: Any) -> list[float]:
    values = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(given, Mapping):
        for name in given.keys() - set(arms):
            raise InputError(f"probabilities names an unknown arm, {name!r}. {choices(name, arms)}")
        values = [given.get(name, 0.0) for name in arms]
    if not (
        isinstance(values, list | tuple)
        and len(values) == len(arms)
        and all(isinstance(each, numbers.Real) and 0 <= float(each) <= 1 for each in values)
    ):
        raise InputError(
            f"probabilities must give a number from 0 to 1 for each of {', '.join(arms)}, as a dict or as a "
            f"list in that order, not {given!r}."
        )
    total = math.fsum(values)
    if abs(total - 1) > ROUNDING:
        raise InputError(
            f"The probabilities add up to {total:g}, not 1. Give that of every arm: {', '.join(arms)}."
        )
    return [float(each) / (total if abs(total - 1) > 1e-12 else 1) for each in values]


def require_same_decision(name: str, arms: Sequence[str], first: Record, given: Record) -> None:
    if first.arm == given.arm and np.allclose(first.probabilities, given.probabilities, rtol=0, atol=SAME):
        return
    found = "no arm"
    if first.arm != NO_ARM:
        found = f"{arms[first.arm]!r} with probability {first.probabilities[first.arm]:.3g}"
    raise InputError(
        f"Participant {name!r} already has another decision at time {first.time}, "
        f"{'recorded' if first.recorded else 'made by the policy'} as {found}. A decision cannot be changed. "
        "If something else was delivered, keep a note of that for the analysis."
    )
