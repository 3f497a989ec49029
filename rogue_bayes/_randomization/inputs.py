"""Checks on the arguments that the tests and the sizes share."""

import numbers
from typing import Any

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.trial_log import TrialLog


def proportion(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def require_log(log: Any, function: str) -> None:
    if not isinstance(log, TrialLog):
        raise InputError(f"{function} takes a log from read_log (or fit.log), not a {type(log).__name__}.")
