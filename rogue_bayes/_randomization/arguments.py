"""Checks on the arguments that users give to the tests and to the planning functions."""

import numbers
from typing import Any

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.trial_log import TrialLog


def proportion(name: str, value: Any) -> float:
    """The argument called `name`, such as alpha or power, as a float strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def require_log(log: Any, function: str) -> None:
    """Refuse a path, a table or a fit that was given to the public `function` in place of a log."""
    if not isinstance(log, TrialLog):
        raise InputError(f"{function} takes a log from read_log (or fit.log), not a {type(log).__name__}.")
