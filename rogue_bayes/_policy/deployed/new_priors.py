"""Whether priors can take the place of a running trial's, given that its records stay as they are.

The records hold arms by position, and outcomes and covariates on the model's scale. New priors must mean the
same by all of those. They may have other covariates, terms and dynamics.
"""

from collections.abc import Iterator

from rogue_bayes._core.errors import InputError, warn
from rogue_bayes._core.transform import Transform
from rogue_bayes._policy.deployed.inputs import Inputs
from rogue_bayes._policy.deployed.options import PolicyOptions, require_priors
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.families import family_named
from rogue_bayes._wording import trial as words

_OTHER_UNITS = 30  # a ratio of spreads that no refit gives, and that hours for minutes would


def require_same_trial(options: PolicyOptions, new: Priors) -> None:
    """Refuse priors that would misread the records, and warn of those that may."""
    require_priors(new)
    old = options.priors
    differences = list(_outcome_differences(old, new))
    for earlier in options.all_priors:
        differences += _covariate_differences(earlier, new)
    if not differences:
        differences += _unit_differences(options.inputs, Inputs(new), old.family)
    if differences:
        raise InputError(
            f"These priors do not suit the trial: {'; '.join(dict.fromkeys(differences))}. Make them from a "
            "log that is read and fitted as the pilot's was, or start another trial."
        )
    if new.info.outcome_name != old.info.outcome_name:
        warn(words.new_priors_rename_outcome(old.info.outcome_name, new.info.outcome_name))


def _outcome_differences(old: Priors, new: Priors) -> Iterator[str]:
    if new.arms != old.arms:
        yield f"their arms are {', '.join(new.arms)}, and not {', '.join(old.arms)} in that order"
    if new.info.baseline_is_idle != old.info.baseline_is_idle:
        yield "they disagree on whether the baseline sends something"
    if new.family != old.family:
        yield f"their family is {new.family}, and not {old.family}"
    elif new.population.classes != old.population.classes:
        yield "their outcome has other classes"
    if new.info.outcome_transform != old.info.outcome_transform:
        yield f"their outcome's scale is {new.info.outcome_label}, and not {old.info.outcome_label}"
    if new.info.lower_is_better != old.info.lower_is_better:
        yield "they disagree on whether a lower outcome is better"


def _covariate_differences(old: Priors, new: Priors) -> Iterator[str]:
    old_scales = _covariate_scales(old)
    for name, scale in _covariate_scales(new).items():
        if old_scales.get(name, scale) != scale:
            yield f"their covariate {name!r} is on another scale"


def _covariate_scales(priors: Priors) -> dict[str, Transform | None]:
    """Each covariate's transform, or None if it is categorical."""
    transforms = priors.info.covariate_transforms
    return {
        term.covariate: transforms.get(term.covariate, Transform()) if term.level is None else None
        for term in priors.terms
        if term.covariate is not None
    }


def _unit_differences(old: Inputs, new: Inputs, family: str) -> Iterator[str]:
    """No file states its outcome's units, but the range that priors expect gives them away."""
    old_lowest, old_highest = old.plausible_outcomes
    new_lowest, new_highest = new.plausible_outcomes
    ratio = (new_highest - new_lowest) / (old_highest - old_lowest)
    other_spread = family_named(family).linear() and not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS
    no_overlap = new_lowest > old_highest or new_highest < old_lowest
    if other_spread or no_overlap:
        yield (
            f"they expect outcomes from {new_lowest:.3g} to {new_highest:.3g}, and not from {old_lowest:.3g} "
            f"to {old_highest:.3g}, so they seem to be on another scale"
        )
