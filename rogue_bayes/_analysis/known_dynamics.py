"""The dynamics that the paper's pooled test takes as known: given by a user, or read off a fit.

A series is one participant's outcomes y under one arm. Its state x moves as follows, where π[t] is 1 when the
arm is played and ε is standard normal noise:

    x[t+1] = A·x[t] + B·π[t] + K        y[t] = D·θ + C·x[t] + σ·ε

θ is the arm's level, which the test estimates. The dynamics are the rest: A is the share of the state that
lasts, B is what a play adds to it, K is what every decision adds, and C and D are weights. They are held by
name, as arrays that broadcast to (participant, arm). The paper is by Li, Mintz, Carpenter and Buman.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from scipy.special import expit, logit

from rogue_bayes._core.arrays import Floats, Ints, evenly_spaced
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import People, Population

type Dynamics = Mapping[str, Floats]

_MOST_DRAWS = 1000  # enough for a posterior mean, and bounds the memory that a large trial takes
_EDGE = 1e-15  # how near to 0 or 1 a draw of A is allowed, so that its logit is finite


class Fitted(Protocol):
    """The part of a `Fit` that the pooled test uses: its log, and its draws of the parameters."""

    @property
    def log(self) -> TrialLog: ...

    @property
    def population(self) -> Population: ...

    def people(self, draws: Ints, /) -> People: ...


def fitted_dynamics(fit: Fitted) -> Dynamics:
    """A, B, K and the noise's standard deviation in each series. A fit has C = D = 1.

    A fit describes a state by where it settles with no use, rest = K/(1 − A), and by its change under
    constant use, S = B/(1 − A). B and K are derived from the posterior means of logit A, rest and S. Their
    own posterior means would not fit together: the ratio K/(1 − A) of means is not the mean resting state.
    """
    people = fit.people(evenly_spaced(len(fit.population.theta), _MOST_DRAWS))  # (draw, participant, arm)
    A = expit(logit(np.clip(people.A, _EDGE, 1 - _EDGE)).mean(axis=0))
    # A Student-t family's σ is a scale, so the family is asked for the variance. That does not depend on the
    # linear predictor, of which only the shape matters here.
    scale = np.exp(np.log(people.sigma).mean(axis=0))
    noise = family_named(people.family)(A, scale, np.median(people.shape))
    return {
        "A": A,
        "B": (1 - A) * people.S.mean(axis=0),
        "K": (1 - A) * people.rest.mean(axis=0),
        "sigma": np.sqrt(noise.variance()),
    }


def given_dynamics(log: TrialLog, given: Mapping[str, Any]) -> Dynamics:
    """The dynamics that a user gave to `pooled_test`, checked and put in the log's order."""
    missing = [name for name, value in given.items() if value is None]
    if missing:
        raise InputError(
            f"The pooled test takes the dynamics as known: give {', '.join(missing)}, or pass a fit instead."
        )
    dynamics = {}
    for name, value in given.items():
        ordered = _in_order(name, value, log.participants, log.arms)
        dynamics[name] = by_series(name, ordered, len(log.participants), len(log.arms))
    if np.isin(dynamics["A"], (-1, 0, 1)).any():
        raise InputError("A cannot be 0, 1 or −1: the paper's estimator is defined for every other value.")
    if (dynamics["sigma"] <= 0).any():
        raise InputError("sigma is the noise's standard deviation, and must be positive.")
    if (dynamics["D"] == 0).any():
        raise InputError("D cannot be 0, since θ would then have no effect on the outcome.")
    return dynamics


def by_series(name: str, value: Any, participants: int, arms: int) -> Floats:
    """The argument called `name`, as a finite array that broadcasts to (participant, arm).

    It may be one number, one for each arm, or one for each participant and arm. An axis that was not given
    keeps length one.
    """
    requirement = (
        f"{name} must be one number, one for each of the {arms} arms, or an array of shape "
        f"({participants}, {arms}) or ({participants}, 1) with a row for each participant"
    )
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{requirement}, not {value!r}.") from None
    table = np.atleast_2d(array)
    if table.ndim > 2 or table.shape[0] not in (1, participants) or table.shape[1] not in (1, arms):
        raise InputError(f"{requirement}; it has shape {array.shape}.")
    if not np.isfinite(table).all():
        raise InputError(f"{name} must be finite, and it holds a missing or infinite value.")
    return table


def _in_order(name: str, value: Any, participants: Sequence[str], arms: Sequence[str]) -> Any:
    """Labelled values in the log's order of participants and arms. Anything else is returned as it is."""
    is_xarray = hasattr(value, "dims") and value.ndim > 0
    if is_xarray:
        value = value.transpose(..., "arm", missing_dims="ignore").to_pandas()
    try:
        if hasattr(value, "columns"):  # a participant × arm DataFrame
            return value.rename(index=str, columns=str).loc[list(participants), list(arms)]
        if isinstance(value, Mapping) or hasattr(value, "loc"):  # a dict or a Series, by arm
            by_arm = {str(arm): entry for arm, entry in value.items()}
            return [by_arm[arm] for arm in arms]
    except KeyError as error:
        raise InputError(
            f"{name} is labelled, but lacks {error.args[0]}. Label it by arm ({', '.join(arms)}), and a "
            "table's rows by participant."
        ) from None
    return value
