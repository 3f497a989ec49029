"""What a backend sends, checked and brought to the model's scale."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError, choices, warn, whole_number
from rogue_bayes._core.transform import Transform
from rogue_bayes._logs.every_arm import ROUNDING, SAME
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.deployed.records import Covariates, Record
from rogue_bayes._priors.file import Priors
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.regressors import Term, applies, column_of, moderators_of

LATEST_TIME = 10_000_000
_IMPLAUSIBLE = 8  # standard deviations
_LARGEST = 1e30


def participant_id(participant: object) -> str:
    if (
        isinstance(participant, bool)
        or not isinstance(participant, str | numbers.Integral)
        or participant == ""
    ):
        raise InputError(f"participant must be an ID as text or a whole number, not {participant!r}.")
    return str(participant)


def decision_time(time: object) -> int:
    index = whole_number("time", time)
    if index > LATEST_TIME:
        raise InputError(
            f"time {index} looks like a date or a timestamp. Number the decision points 0, 1, 2, …"
        )
    return index


def _number(name: str, value: Any, transform: Transform | None) -> float:
    if not isinstance(value, numbers.Number | np.bool_) or isinstance(value, complex):
        raise InputError(f"{name} must be a number, not {value!r}.")
    with np.errstate(all="ignore"):
        result = float((transform or Transform()).apply(float(value)))  # type: ignore[arg-type]
    if not abs(result) < _LARGEST:
        label = (transform or Transform()).label("value")
        raise InputError(f"{name} is {value!r}, but the {label} must be a finite number below {_LARGEST:g}.")
    return result


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))


class Inputs:
    """The checks that one set of priors implies. Each kind of warning about covariates is given once."""

    def __init__(self, priors: Priors) -> None:
        self._priors, self._belief = priors, priors.new.predictive
        self._terms: dict[str, list[Term]] = {}  # one for each column of a covariate, whatever its arms
        for term in {(term.covariate, term.level): term for term in priors.terms}.values():
            if term.covariate is not None:
                self._terms.setdefault(term.covariate, []).append(term)
        self._plausible = self._plausible_outcomes()
        self._added_variance = {name: self._variance_due_to(name) for name in self._terms}
        self._warned: set[str] = set()

    def outcome(self, value: Any, raw: bool) -> float:
        if _is_missing(value):
            raise InputError(f"The outcome is {value!r}. If it is missing, do not call observe for it.")
        info, family = self._priors.info, family_named(self._priors.family)
        outcome = _number("The outcome", value, info.outcome_transform if raw else None)
        if family.impossible(np.array(outcome)):
            raise InputError(f"A {family.model} outcome is {family.support}, not {value!r}.")
        if not self._plausible[0] <= outcome <= self._plausible[1]:
            warn(_implausible(info.outcome_name, outcome, info.outcome_transform, raw))
        return outcome

    def covariates(self, given: Mapping[str, Any] | None, raw: bool, needed: bool) -> Covariates:
        """The values that are not missing, on the model's scale."""
        if not isinstance(given, Mapping | None):
            raise InputError(f"covariates must map names to values, not {given!r}.")
        values: Covariates = {}
        for name, value in (given or {}).items():
            if name not in self._terms:
                known = choices(name, self._terms) if self._terms else "They were fitted without covariates."
                raise InputError(f"The priors have no covariate {name!r}. {known}")
            if not _is_missing(value) and str(value) not in ("", "<NA>"):
                categorical = self._terms[name][0].level is not None
                values[name] = self._level(name, value) if categorical else self._numeric(name, value, raw)
        if needed and (missing := [name for name in self._terms if name not in values]):
            blind = [name for name in missing if name in moderators_of(self._priors.terms)]
            averaged = f" The choice is averaged over the moderator {', '.join(blind)}." * bool(blind)
            self._warn_once(
                f"No value was given for {', '.join(missing)}, so outcomes count as noisier and learning is "
                f"slower.{averaged} Pass covariates={{name: value}} to decide."
            )
        return values

    def regressors(self, covariates: Covariates, step: int) -> tuple[Floats, Floats]:
        """z, with zero for a covariate that is unknown, and the variance that those add to each arm."""
        unknown = [name for name in self._terms if not self._usable(name, covariates.get(name))]
        z = np.zeros(len(self._priors.terms))
        for column, term in enumerate(self._priors.terms):
            if term.covariate not in unknown:
                z[column] = column_of(term, step if term.covariate is None else covariates[term.covariate])
        return z, sum((self._added_variance[name] for name in unknown), np.zeros(len(self._priors.arms)))

    def _levels(self, name: str) -> list[str]:
        terms = self._terms[name]
        return [terms[0].reference or "reference", *(str(term.level) for term in terms)]

    def _usable(self, name: str, value: float | str | None) -> bool:
        return value in self._levels(name) if isinstance(value, str) else value is not None

    def _level(self, name: str, value: Any) -> str:
        # A trial should not stop because someone is somewhere new.
        if not self._usable(name, str(value)):
            self._warn_once(
                f"The pilot never saw {name} = {str(value)!r}, so it counts as missing. "
                f"{choices(value, self._levels(name))}"
            )
        return str(value)

    def _numeric(self, name: str, value: Any, raw: bool) -> float:
        transform = self._priors.info.covariate_transforms.get(name, Transform())
        number, (term,) = _number(name, value, transform if raw else None), self._terms[name]
        if abs(number - term.center) > _IMPLAUSIBLE * term.spread:
            warn(_implausible(name, number, transform, raw))
        return number

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            warn(message)
            self._warned.add(message)

    def _variance_due_to(self, name: str) -> Floats:
        """For each arm, E[γ'·Cov(z)·γ] over this covariate's columns, under the prior."""
        terms = self._priors.terms
        own = applies(terms, self._priors.arms) * [term.covariate == name for term in terms]
        covariance = np.array([[_covariance(one, other) for one in terms] for other in terms])
        gamma = self._belief.mean_of("gamma")
        second_moment = self._belief.covariance_of("gamma") + np.outer(gamma, gamma)
        return np.einsum("ai,ij,aj->a", own, covariance * second_moment, own)

    def _plausible_outcomes(self) -> tuple[float, float]:
        belief = self._belief
        variance = sum(belief.sd_of(name) ** 2 for name in ("level", "d", "S")) + belief.mean_of("S") ** 2
        variance += np.exp(2 * belief.mean_of("log_sigma")) if "log_sigma" in belief.layout else 1.0
        variance += sum(self._variance_due_to(name) for name in self._terms)
        reach = _IMPLAUSIBLE * np.sqrt(variance.max())
        low, high = belief.mean_of("level").min() - reach, belief.mean_of("level").max() + reach
        if family_named(self._priors.family).linear():
            return low, high
        return 0.0, max(1.0, math.exp(min(high, 100)))


def _covariance(one: Term, other: Term) -> float:
    """Between two columns of one covariate."""
    if one.level is None:
        return one.spread**2
    return one.center * (one.level == other.level) - one.center * other.center


def _implausible(name: str, value: float, transform: Transform, raw: bool) -> str:
    advice = "Check its units."
    if transform != Transform() and not raw:
        advice = f"The model expects {transform.label(name)}: pass raw=True to send {name} as recorded."
    return f"{transform.label(name)} = {value:g} is far from the pilot's values, but is used. {advice}"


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
