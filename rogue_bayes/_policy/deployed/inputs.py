"""The checks on what a trial's backend sends: IDs, times, outcomes, covariates and decisions made elsewhere.

What cannot be used raises `InputError` before anything changes. What is only surprising is used, with a
warning, since a running trial should not stop for it.

A value is "raw" if it is as recorded, such as a count of steps, and "on the model's scale" once the pilot's
transform, such as a log, has been applied. A term is one column z of the model's regression γ'z.
"""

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
from rogue_bayes._policy.curves import Curves
from rogue_bayes._policy.deployed.records import Covariates, Record
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.regressors import Term, applies, column_of, moderators_of
from rogue_bayes._wording import policy as words

LATEST_TIME = 10_000_000  # below any date written as YYYYMMDD
_IMPLAUSIBLE_SDS = 8  # from what the pilot leads one to expect
_LARGEST_VALUE = 1e30  # so that its square is far from overflowing
_LARGEST_EXPONENT = 100
_LONGEST_REASON = 10_000  # characters
_ADDS_UP_TO_ONE = 1e-12  # probabilities this close are kept to the last digit, and others are rescaled
_NO_TRANSFORM = Transform()


def participant_id(participant: object) -> str:
    """The ID as text, so that 17 and "17" are one person."""
    is_text_or_whole = isinstance(participant, str | numbers.Integral) and not isinstance(participant, bool)
    if not is_text_or_whole or participant == "":
        raise InputError(f"participant must be an ID as text or a whole number, not {participant!r}.")
    return str(participant)


def decision_time(time: object) -> int:
    index = whole_number("time", time)
    if index > LATEST_TIME:
        raise InputError(
            f"time {index} looks like a date or a timestamp. Number the decision points 0, 1, 2, …"
        )
    return index


def checked_reason(reason: object) -> str:
    is_text = isinstance(reason, str) and reason.strip() != "" and len(reason) <= _LONGEST_REASON
    if not (is_text and is_storable(str(reason))):
        raise InputError(
            f"reason must be text of up to {_LONGEST_REASON:,} characters, for the trial's record."
        )
    return str(reason)


def is_storable(text: str) -> bool:
    """PostgreSQL's text cannot hold NUL, and UTF-8 cannot encode a surrogate."""
    return not any(character == "\0" or "\ud800" <= character <= "\udfff" for character in text)


class Inputs:
    """Checks outcomes and covariates against one set of priors, and turns covariates into regressors.

    A missing covariate takes its pilot mean, and what it would have explained counts as noise. Each warning
    about missing covariates or an unknown level is given once. The covariates of the trial's `earlier` priors
    are still taken, for the log, so that an amendment does not break a backend that sends them.
    """

    def __init__(self, priors: Priors, earlier: Sequence[Priors] = ()) -> None:
        self._priors = priors
        self._family = family_named(priors.family)
        self._curves = Curves(priors.terms)
        self._columns = _columns_by_covariate(priors.terms)
        self._accepted: dict[str, list[Term]] = {}
        self._transforms: dict[str, Transform] = {}
        for each in (*earlier, priors):
            self._accepted |= _columns_by_covariate(each.terms)
            self._transforms |= each.info.covariate_transforms
        self._variance_if_missing = {name: _variance_explained_by(name, priors) for name in self._columns}
        self.plausible_outcomes = self._plausible_outcomes()
        self._warned_missing: set[tuple[str, ...]] = set()
        self._warned_levels: set[tuple[str, str]] = set()

    def outcome(self, value: Any, raw: bool) -> float:
        """The outcome on the model's scale."""
        if _is_missing(value):
            raise InputError(f"The outcome is {value!r}. If it is missing, do not call observe for it.")
        info = self._priors.info
        outcome = _finite_number("The outcome", value, info.outcome_transform if raw else _NO_TRANSFORM)
        if self._family.impossible(np.array(outcome)):
            raise InputError(f"A {self._family.model} outcome is {self._family.support}, not {value!r}.")
        if not self.is_plausible(outcome):
            _warn_implausible(info.outcome_name, outcome, info.outcome_transform, raw)
        return outcome

    def is_plausible(self, outcome: float) -> bool:
        lowest, highest = self.plausible_outcomes
        return bool(lowest <= outcome <= highest)

    def covariates(self, given: Mapping[str, Any] | None, raw: bool, needed: bool) -> Covariates:
        """Those that are not missing, on the model's scale. They are `needed` only to randomize."""
        if not isinstance(given, Mapping | None):
            raise InputError(f"covariates must map names to values, not {given!r}.")
        values: Covariates = {}
        for name, value in (given or {}).items():
            if name not in self._accepted:
                known = (
                    choices(name, self._accepted)
                    if self._accepted
                    else "They were fitted without covariates."
                )
                raise InputError(f"The priors have no covariate {name!r}. {known}")
            if _is_missing(value) or str(value) in ("", "<NA>"):  # the second is pandas' missing value
                continue
            is_categorical = self._accepted[name][0].level is not None
            values[name] = self._level(name, value) if is_categorical else self._number(name, value, raw)
        if needed:
            self._warn_if_any_missing(values)
        return values

    def regressors(self, covariates: Covariates, step: int) -> tuple[Floats, Floats]:
        """z as (term,), and as (arm,) the variance that unknown covariates add to the linear predictor.

        Terms are centred, so an unknown covariate's zero is its pilot mean.
        """
        unknown = [name for name in self._columns if not self._is_known(name, covariates.get(name))]
        z = np.zeros(len(self._curves.other_terms))
        for column, term in enumerate(self._curves.other_terms):
            if term.covariate is None:
                z[column] = column_of(term, step)
            elif term.covariate not in unknown:
                z[column] = column_of(term, covariates[term.covariate])
        extra_variance = np.zeros(len(self._priors.arms))
        for name in unknown:
            extra_variance = extra_variance + self._variance_if_missing[name]
        return self._curves.added_to(z, step), extra_variance

    def _pilot_levels(self, name: str) -> list[str]:
        columns = self._accepted[name]
        return [columns[0].reference or "reference", *(str(term.level) for term in columns)]

    def _is_known(self, name: str, value: float | str | None) -> bool:
        """Whether the covariate has a number, or a level that the pilot saw."""
        if isinstance(value, str):
            return value in self._pilot_levels(name)
        return value is not None

    def _level(self, name: str, value: Any) -> str:
        """A new level is kept for the log, though the policy takes it as missing."""
        level = str(value)
        if not self._is_known(name, level) and (name, level) not in self._warned_levels:
            warn(words.level_not_in_pilot(name, level, self._pilot_levels(name)))
            self._warned_levels.add((name, level))
        return level

    def _number(self, name: str, value: Any, raw: bool) -> float:
        transform = self._transforms.get(name, _NO_TRANSFORM)
        number = _finite_number(name, value, transform if raw else _NO_TRANSFORM)
        (term,) = self._accepted[name]
        if abs(number - term.center) > _IMPLAUSIBLE_SDS * term.spread:
            _warn_implausible(name, number, transform, raw)
        return number

    def _warn_if_any_missing(self, values: Covariates) -> None:
        missing = tuple(name for name in self._columns if name not in values)
        if missing and missing not in self._warned_missing:
            moderators = [name for name in missing if name in moderators_of(self._priors.terms)]
            warn(words.covariates_not_given(list(missing), moderators))
            self._warned_missing.add(missing)

    def _plausible_outcomes(self) -> tuple[float, float]:
        """A generous range for a new participant's outcomes, outside which the units are probably wrong.

        The variance is that of their level, starting offset d, habituation S at full dose, noise and
        covariates, in the arm where it is largest. The range is widened by as far as an arm's curve moves.
        An ordinal outcome may lie beyond the pilot's by as much as they spanned.
        """
        if classes := self._priors.population.classes:
            span = classes.highest[-1] - classes.lowest[0]
            return classes.lowest[0] - span, classes.highest[-1] + span
        prior = self._priors.new.predictive
        variance = sum(prior.sd_of(name) ** 2 for name in ("level", "d", "S")) + prior.mean_of("S") ** 2
        variance += np.exp(2 * prior.mean_of("log_sigma")) if self._family.has_sigma else 1.0
        variance += sum(self._variance_if_missing.values())
        is_piece = np.array([term.piece is not None for term in self._priors.terms], dtype=bool)
        travel = applies(self._priors.terms, self._priors.arms) @ (is_piece * np.abs(prior.mean_of("gamma")))
        margin = _IMPLAUSIBLE_SDS * np.sqrt(variance.max()) + travel.max()
        lowest = prior.mean_of("level").min() - margin
        highest = prior.mean_of("level").max() + margin
        if self._family.linear():
            return lowest, highest
        # Those are on the link's scale. This undoes a log, and lets through both values of a binary outcome.
        return 0.0, max(1.0, math.exp(min(highest, _LARGEST_EXPONENT)))


def _columns_by_covariate(terms: Sequence[Term]) -> dict[str, list[Term]]:
    """One term for a numeric covariate, and one for each level but the first of a categorical one.

    A moderator has the same column again for each arm, and those repeats are left out.
    """
    one_for_each_column = {(term.covariate, term.level): term for term in terms}
    columns: dict[str, list[Term]] = {}
    for term in one_for_each_column.values():
        if term.covariate is not None:
            columns.setdefault(term.covariate, []).append(term)
    return columns


def _variance_explained_by(covariate: str, priors: Priors) -> Floats:
    """For each arm, E[γ'·Cov(z)·γ] = Σ Cov(z)[i, j]·E[γ[i]·γ[j]], over its terms of this covariate."""
    terms = priors.terms
    prior = priors.new.predictive
    is_its_term = np.array([term.covariate == covariate for term in terms])
    included = applies(terms, priors.arms) * is_its_term  # (arm, term)
    covariance_of_z = np.array([[_covariance(one, other) for one in terms] for other in terms])
    gamma = prior.mean_of("gamma")
    second_moment_of_gamma = prior.covariance_of("gamma") + np.outer(gamma, gamma)
    return np.einsum("ai,ij,aj->a", included, covariance_of_z * second_moment_of_gamma, included)


def _covariance(one: Term, other: Term) -> float:
    """Between two columns of one covariate, in the pilot. A level's `center` is its share of the rows."""
    if one.level is None:
        return one.spread**2
    share_with_both = one.center if one.level == other.level else 0.0
    return share_with_both - one.center * other.center


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))


def _finite_number(name: str, value: Any, transform: Transform) -> float:
    if not isinstance(value, numbers.Number | np.bool_) or isinstance(value, complex):
        raise InputError(f"{name} must be a number, not {value!r}.")
    with np.errstate(all="ignore"):
        number = float(transform.apply(float(value)))  # type: ignore[arg-type]
    if not abs(number) < _LARGEST_VALUE:  # written so that NaN fails too
        label = transform.label("value")
        raise InputError(
            f"{name} is {value!r}, but the {label} must be a finite number below {_LARGEST_VALUE:g}."
        )
    return number


def _warn_implausible(name: str, value: float, transform: Transform, raw: bool) -> None:
    may_be_raw = transform != _NO_TRANSFORM and not raw
    warn(words.value_far_from_pilot(name, transform.label(name), value, may_be_raw))


def decision_made_elsewhere(arms: Sequence[str], time: int, arm: object, probabilities: Any) -> Record:
    """The record of a decision that the policy did not make, as yet without its covariates."""
    if not isinstance(arm, str) or arm not in arms:
        raise InputError(f"arm must be the name of an arm, not {arm!r}. {choices(arm, arms)}")
    by_arm = _checked_probabilities(arms, probabilities)
    impossible = [name for name, probability in zip(arms, by_arm, strict=True) if probability == 0]
    if arm in impossible:
        raise InputError(
            f"The probabilities give no chance to {arm!r}, which was delivered. If it was not drawn at "
            f"random, give {{{arm!r}: 1}}."
        )
    # Whatever picked an arm for certain may also have moved the outcome. So that row is unavailable, which
    # to the policy and to every analysis means dose and nothing more.
    randomized = len(arms) - len(impossible) > 1
    if randomized and impossible:
        warn(words.recorded_decision_excludes_arms(impossible))
    return Record(time=time, available=randomized, arm=arms.index(arm), probabilities=by_arm, covariates={})


def _checked_probabilities(arms: Sequence[str], given: Any) -> list[float]:
    """In the order of `arms`. Rounded ones, such as three of 0.33, are rescaled to add up to 1."""
    values = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(given, Mapping):
        unknown = [name for name in given if name not in arms]
        if unknown:
            raise InputError(
                f"probabilities names an unknown arm, {unknown[0]!r}. {choices(unknown[0], arms)}"
            )
        values = [given.get(name, 0.0) for name in arms]
    one_for_each_arm = isinstance(values, list | tuple) and len(values) == len(arms)
    if not (one_for_each_arm and all(_is_probability(value) for value in values)):
        raise InputError(
            f"probabilities must give a number from 0 to 1 for each of {', '.join(arms)}, as a dict or as a "
            f"list in that order, not {given!r}."
        )
    total = math.fsum(values)
    if abs(total - 1) > ROUNDING:
        raise InputError(
            f"The probabilities add up to {total:g}, not 1. Give that of every arm: {', '.join(arms)}."
        )
    divisor = total if abs(total - 1) > _ADDS_UP_TO_ONE else 1
    return [float(value) / divisor for value in values]


def _is_probability(value: object) -> bool:
    return isinstance(value, numbers.Real) and 0 <= float(value) <= 1


def require_same_decision(participant: str, arms: Sequence[str], kept: Record, given: Record) -> None:
    """A decision from elsewhere may be sent twice, but may not contradict the one that is `kept`."""
    if kept.arm == given.arm and np.allclose(kept.probabilities, given.probabilities, rtol=0, atol=SAME):
        return
    if kept.arm == NO_ARM:
        kept_choice = "no arm"
    else:
        kept_choice = f"{arms[kept.arm]!r} with probability {kept.probabilities[kept.arm]:.3g}"
    origin = "recorded" if kept.recorded else "made by the policy"
    raise InputError(
        f"Participant {participant!r} already has another decision at time {kept.time}, {origin} as "
        f"{kept_choice}. A decision cannot be changed. If something else was delivered, keep a note of that "
        "for the analysis. If the first never took place, void it."
    )


def check_retry(participant: str, kept: Record, available: bool, covariates: Covariates) -> None:
    """Compare a call with the record that answers it, which an earlier call may have made."""
    if kept.available != available:
        raise InputError(
            f"Participant {participant!r} was decided at time {kept.time} with available={kept.available}. "
            "A decision cannot be changed; use the next time."
        )
    if covariates and covariates != kept.covariates:
        warn(words.retry_has_other_covariates(participant, kept.time))
