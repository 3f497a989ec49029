"""Making the deployment `Priors`, from a pilot's fit or from a population that is taken as known.

    draws of the population → discount → a new participant's predictive → where each mode of a policy starts

A *population* is the model's means and spreads over people. The *predictive* is the joint normal over one
person's parameters, and the discount counts the pilot as a fraction of its size. A `log` is the pilot's table
of decisions, and a *term* is one column of the model's regression, such as a covariate.

The priors are meant to be shared, so they name no participant unless returning ones are asked for.
"""

import numbers
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rogue_bayes._core.arrays import evenly_spaced
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.findings import caution_without_ids
from rogue_bayes._logs.trial_log import LogInfo
from rogue_bayes._priors.filters import PersonPrior, person_prior
from rogue_bayes._priors.json_format import WEAR_KEYS
from rogue_bayes._priors.pilot import Pilot, dose_range, pilot_of
from rogue_bayes._priors.predictive import blend, for_new_participant, for_returning_participant
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.families import every_parameter
from rogue_bayes._rogue.population import Population, arrays_of, as_fields, without_terms
from rogue_bayes._rogue.regressors import has_curves, moderators_of

if TYPE_CHECKING:
    from rogue_bayes._fitting.result import Fit

KEPT_DRAWS = 400  # of the population, for simulating trials. More would mostly swell the file.
_RETURNING_DRAWS = 1000  # for a returning participant's mean and covariance
_NEWER_OPTIONS = ("curve", "choose_dose")  # of the model, which came with version 3 of the file


def make_priors(
    fit: "Fit | Population", *, discount: float = 1.0, returning: bool = False, force: bool = False
) -> Priors:
    """Turn a pilot's fit into what a policy should expect of a new participant.

    A new participant is not the average one. So their prior is the posterior predictive, which holds both the
    pilot's doubt about the population and the spread between people. It is stored as a joint normal
    distribution, so any skew in it is lost.

    Args:
        fit: A fit, or a `Population` that is taken as known.
        discount: The fraction of its size that the pilot should count for, above 0 and at most 1. Lower it if
            the next trial's people may differ. It divides the posterior variance of each population mean, and
            leaves the spread between people as it is.
        returning: Whether also to give each pilot participant their own prior, in case they enrol again. They
            are taken to be rested by then, and any curves in time start again for them. This puts their IDs
            in the priors, which otherwise name nobody.
        force: Whether to accept a fit that has not converged. The priors record that, and the policy warns.

    Returns:
        The `Priors`, for `RogueTS`, `simulate` and the planning functions.

    Examples:
        >>> cautious = rb.make_priors(fit, discount=0.5)
        >>> cautious.discount, cautious.pilot.participants
        (0.5, 16)
        >>> cautious.save("cautious.json")
    """
    if isinstance(fit, Population):
        if returning:
            raise InputError("A Population has no participants to return. Give a fit, or drop returning.")
        return priors_from_population(fit, discount=discount)
    if not hasattr(fit, "population") or not hasattr(fit, "converged"):
        raise InputError(f"make_priors needs a fit, not {type(fit).__name__}. Use rb.fit or rb.load first.")
    if not (fit.converged or force):
        raise InputError(
            "This fit has not converged, so priors made from it could mislead a trial. "
            "Fit again as its verdict advises, or accept it with --force (force=True in Python)."
        )
    priors = priors_from_population(
        fit.population,
        info=fit.log.info,
        pilot=pilot_of(fit.log),
        discount=discount,
        provenance=_provenance(fit),
        shown_spreads_only=fit.noise_was_pooled,
    )
    return replace(
        priors,
        returning=_returning_priors(fit, priors) if returning else {},
        pilot_dose=dose_range(fit.log),
        cautions=tuple(caution_without_ids(caution) for caution in fit.cautions),
        wear=_dose_tests(fit),
    )


def _provenance(fit: "Fit") -> dict[str, Any]:
    """How the fit was made. Priors with no curves keep the earlier versions' list of options."""
    provenance = {**fit.provenance(), "converged": bool(fit.converged)}
    if not has_curves(fit.population.terms):
        options = provenance["options"]
        provenance["options"] = {name: options[name] for name in options if name not in _NEWER_OPTIONS}
    provenance.pop("dose_choice", None)
    if fit.dose_choice is not None:
        provenance["dose_choice"] = asdict(fit.dose_choice)
    return provenance


def _dose_tests(fit: "Fit") -> dict[str, dict[str, Any]]:
    """Each active arm's verdict and figures, marked if they rest on the declaration of random rates."""
    declaration = {"random_rates": True} if fit.log.info.random_rates else {}
    tests = fit.wear.to_dict()
    return {arm: {key: test[key] for key in WEAR_KEYS} | declaration for arm, test in tests.items()}


def priors_from_population(
    population: Population,
    *,
    info: LogInfo | None = None,
    pilot: Pilot | None = None,
    discount: float = 1.0,
    provenance: Mapping[str, Any] | None = None,
    shown_spreads_only: bool = False,
) -> Priors:
    """Priors from draws of the population. A single population counts as one draw."""
    if not isinstance(discount, numbers.Real) or not 0 < discount <= 1:
        raise InputError(f"discount must be above 0 and at most 1 (no discount), not {discount!r}.")
    draws = _for_deployment(population)
    if not draws.batch_shape:
        draws = draws.select(None)  # adds the axis of draws
    draws = _discounted(draws, discount)
    for_the_policy = _with_shown_spreads(draws) if shown_spreads_only else draws
    # What was said about the pilot's log stays behind, since it may name participants.
    info = replace(
        info or LogInfo(),
        notes=(),
        warnings=(),
        dropped={},
        model=None,
        moderators=moderators_of(draws.terms),
    )
    return Priors(
        population=draws.select(evenly_spaced(len(draws.theta), KEPT_DRAWS)),
        new=person_prior(for_new_participant(for_the_policy), draws.family),
        info=info,
        pilot=pilot,
        discount=float(discount),
        provenance=dict(provenance or {}),
    )


def _for_deployment(population: Population) -> Population:
    """Drop the terms made of logged probabilities. They served the fit, and a policy cannot ask for them."""
    return without_terms(population, lambda term: term.projection is not None)


def _discounted(population: Population, discount: float) -> Population:
    """Widen the posterior to that of a pilot with the fraction F = `discount` of the size.

    Such a pilot would leave 1/F times the variance. So each draw μ moves away from the mean of the draws:

        μ ← μ + (1/√F − 1)·(μ − E[μ])

    This is done to the population's means, by arm, and to its coefficients, by term, which include
    the curves in time. The spreads τ between people stay as they are, and so do single numbers such as the
    shape of the noise.
    """
    stretch = discount**-0.5 - 1
    to_widen = [
        name for name, parameter in every_parameter().items() if parameter.dims and not parameter.is_spread
    ]
    arrays = arrays_of(population)
    for name in arrays.keys() & to_widen:
        draws = arrays[name]
        arrays[name] = draws + stretch * (draws - draws.mean(axis=0))
    return replace(population, **as_fields(Population, arrays))


def _with_shown_spreads(population: Population) -> Population:
    """The population with each spread between people, τ, only as large as the pilot showed it to be.

    Where a fit gave people of unequal noise one σ, some of the noisy ones' luck passes for real differences.
    A policy would chase those. The posterior of a τ for which there is no evidence is about half-normal, and
    then E[τ]² = Var[τ]·2/(π − 2). So this is zero for such a τ, and near E[τ] for one that is clear:

        τ² ← max(0, E[τ]² − Var[τ]·2/(π − 2))
    """
    spreads = {name for name, parameter in every_parameter().items() if parameter.is_spread}
    arrays = arrays_of(population)
    for name in arrays.keys() & spreads:
        tau = arrays[name]
        shown = np.maximum(tau.mean(axis=0) ** 2 - tau.var(axis=0) * 2 / (np.pi - 2), 0)
        arrays[name] = np.broadcast_to(np.sqrt(shown), tau.shape)
    return replace(population, **as_fields(Population, arrays))


def _returning_priors(fit: "Fit", priors: Priors) -> dict[str, PersonPrior]:
    """Each pilot participant's posterior, by ID. A discount blends it with a new participant's prior."""
    draws = evenly_spaced(len(fit.population.theta), _RETURNING_DRAWS)
    population = _for_deployment(fit.population.select(draws))
    # The people must lose the same terms as the population.
    people = replace(
        fit.people(draws),
        terms=population.terms,
        gamma=population.gamma,
        hurdle_gamma=population.hurdle_gamma,
    )
    by_id = {}
    for index, participant in enumerate(fit.log.participants):
        posterior = for_returning_participant(people, index, population)
        discounted = blend(priors.new.predictive, posterior, weight=priors.discount)
        by_id[participant] = person_prior(discounted, priors.family)
    return by_id
