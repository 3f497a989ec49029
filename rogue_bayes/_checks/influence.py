"""`prior_influence`: which of a fit's estimates the data decided, and which the model's priors did.

The priors here are those on the population's parameters φ, and not the `Priors` that a policy is given. The
spread of participants around the population counts as part of the model, and is not varied.

*Contraction* is how far the data narrowed the prior of a quantity q:

    contraction = 1 − Var(q | y) / Var(q)

*Power-scaling* (Kallioinen et al.) raises the prior to a power α, so the posterior is p(y | φ)·p(φ)^α, up to
a constant. That needs no refit: the draws are weighted by p(φ)^(α − 1). And at α = 1, for any f,

    d E(f | y) / dα = Cov(f, log p(φ) | y)

With s the draws of q, standardised to mean 0 and variance 1, this gives three more measures:

    shift       =  Cov(s, log p)     how fast q's mean moves with α, in posterior standard deviations
    prior share = −Cov(s², log p)    how fast log Var(q | y) falls with α
    sensitivity                      how fast q's whole distribution moves with log₂ α, by ArviZ's distance

A normal posterior's precision is α·(the prior's) + (the data's), so the second is the prior's share of it.

An *active* arm is any but the baseline, arm 0, against which effects are measured. The quantities are each
one's *rested* effect, θ[arm] − θ[0], which is before any use, and its *as-delivered* effect, which is its
average in this trial. Then come each arm's half-life, log ½ / log A, where A is the share of its habituation
that outlasts one decision, and the population's other parameters. `fit.log` is the trial's data.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Displayed, Part, Table
from rogue_bayes._core.findings import Finding
from rogue_bayes._fitting.posterior import Posterior
from rogue_bayes._fitting.result import Fit, posterior_of, require_fit
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import PRIORS
from rogue_bayes._rogue.families import parameters_of
from rogue_bayes._wording import checks as words

# The verdicts.
DATA, SENSITIVE, MOSTLY_PRIOR = "data", "sensitive", "mostly prior"
# The quantities that are printed, and warned about.
RESTED, AS_DELIVERED, HALF_LIFE = "rested", "as_delivered", "half_life"
MAIN_QUANTITIES = (RESTED, AS_DELIVERED, HALF_LIFE)
# A half-life is measured by logit A, which ranks as it does and is the scale on which its prior is normal.
HALF_LIFE_PARAMETER = "mu_A"

# The powers α and the threshold of Kallioinen et al., as ArviZ has them.
POWERS = (0.99, 1.01)
SENSITIVITY_LIMIT = 0.05
# At this contraction or share, the priors give as much of the posterior's precision as the data do.
EQUAL_SHARE = 0.5
HALF_NORMAL_VARIANCE = 1 - 2 / np.pi  # when its scale is 1


@dataclass(frozen=True, eq=False, repr=False)
class PriorInfluence(Displayed):
    """How much each estimate owes to the priors. Get one from `prior_influence`.

    Attributes:
        warnings: A `Finding` for each effect and half-life whose verdict is not "data". It names the prior to
            vary, where that would help. A baseline that sends nothing gets none, since no finding rests on
            its half-life.
        notes: Reasons to distrust the table itself, such as a fit that has not converged.
    """

    _frame: pd.DataFrame
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    _idle_arm: str | None = None

    @property
    def headline(self) -> str:
        """The result in one sentence."""
        if self.warnings:
            return words.model_priors_matter()
        return words.data_decided_estimates()

    def to_frame(self) -> pd.DataFrame:
        """A table with one row for each quantity and label, where a label is an arm, a term or "".

        A curve in time has a row for each arm and piece, such as "walk, piece 1", which starts at entry.

        The quantities are `rested`, `as_delivered`, `half_life` and then the population's parameters. These
        are the columns:

        - `contraction` is the share of the prior's variance that the data removed.
        - `prior_share` is roughly the part of the posterior's precision that all the priors give together.
        - `sensitivity` is ArviZ's measure of how the posterior changes when the priors are made stronger.
        - `shift` is about how many posterior standard deviations the estimate would move if the priors were
          twice as strong.
        - `verdict` is "mostly prior" if contraction is under 0.5, or if sensitivity is at least 0.05 with a
          prior share over 0.5. Otherwise it is "sensitive" if sensitivity is at least 0.05, or else "data".
        """
        return self._frame.copy()

    def _parts(self) -> list[Part]:
        return [self.headline, *self.notes, *self.warnings, table_of_main_quantities(self)]


def _is_main(quantity: str, label: str, idle_arm: str | None) -> bool:
    return quantity in MAIN_QUANTITIES and label != idle_arm


def main_quantities(influence: PriorInfluence) -> pd.DataFrame:
    """The rows of `to_frame` for the effects, and for the half-life of each arm that sends something."""
    frame = influence.to_frame()
    return frame[[_is_main(quantity, label, influence._idle_arm) for quantity, label in frame.index]]


def table_of_main_quantities(influence: PriorInfluence) -> Table:
    frame = main_quantities(influence).reset_index()
    rows = []
    for quantity, label, *measures, verdict in frame.itertuples(index=False):
        figures = ["–" if np.isnan(value) else f"{value:z.2f}" for value in measures]
        rows.append([quantity, label, *figures, verdict])
    return Table("Influence of the model's priors", [str(column) for column in frame.columns], rows)


def prior_influence(fit: Fit) -> PriorInfluence:
    """Find out which estimates the data decided, and which lean on the priors.

    It measures how far the data narrowed each prior, and how far each estimate would move if the priors were
    a little stronger. Nothing is refitted. Only the priors of the population's parameters are varied. Expect
    the half-life of an arm that does not habituate to be mostly prior.

    Args:
        fit: The fit to examine.

    Returns:
        A `PriorInfluence`. Print it for the effects and half-lives, or call its `to_frame` for every
        population parameter.

    Examples:
        >>> table = rb.prior_influence(fit).to_frame()
        >>> table.loc["as_delivered", "verdict"].to_dict()
        {'walk': 'data', 'stand': 'data'}
    """
    require_fit(fit, "prior_influence")
    log_priors = _log_priors(posterior_of(fit))
    log_prior = np.sum(list(log_priors.values()), axis=0)
    weights = _power_scaling_weights(log_prior)
    each_prior = _EachPrior(log_priors)
    idle_arm = fit.log.baseline if fit.log.info.baseline_is_idle else None
    rows = {}
    warnings = []
    for quantity in itertools.chain(_effects(fit), _parameters(posterior_of(fit))):
        if np.ptp(quantity.draws) == 0:  # the model holds it fixed
            continue
        measures = _measure(quantity, log_prior, weights)
        rows[quantity.name, quantity.label] = asdict(measures) | {"verdict": measures.verdict}
        if _is_main(quantity.name, quantity.label, idle_arm) and measures.verdict != DATA:
            warnings.append(_warning(quantity, measures, each_prior))
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["quantity", "label"])
    notes = () if fit.converged else (words.influence_of_unconverged_fit(),)
    return PriorInfluence(table, tuple(warnings), notes, idle_arm)


@dataclass(frozen=True, eq=False)
class _Quantity:
    """One number whose posterior is examined."""

    name: str
    label: str  # its arm, term, or arm and piece of a curve, or "" for a scalar
    draws: Floats
    prior_variance: float  # on the scale of the draws, or NaN if it is unknown


@dataclass(frozen=True)
class _Measures:
    """The figures in a quantity's row of the table."""

    contraction: float
    prior_share: float
    sensitivity: float
    shift: float

    @property
    def verdict(self) -> str:
        sensitive = self.sensitivity >= SENSITIVITY_LIMIT
        if self.contraction < EQUAL_SHARE or (sensitive and self.prior_share > EQUAL_SHARE):
            return MOSTLY_PRIOR
        return SENSITIVE if sensitive else DATA


def _measure(quantity: _Quantity, log_prior: Floats, weights: list[Floats]) -> _Measures:
    draws = quantity.draws
    s = (draws - draws.mean()) / draws.std()
    variance_left = draws.var() / quantity.prior_variance
    # The quantity's own prior gives the share `variance_left`. In a skewed posterior the derivative can miss
    # even that, so the larger is taken.
    prior_share = np.fmax(-np.cov(s**2, log_prior)[0, 1], variance_left)
    return _Measures(
        contraction=float(1 - variance_left),
        prior_share=float(np.clip(prior_share, 0, 1)),
        sensitivity=_sensitivity(draws, weights),
        shift=float(np.cov(s, log_prior)[0, 1]),
    )


def _power_scaling_weights(log_prior: Floats) -> list[Floats]:
    """For each α in `POWERS`, ArviZ's smoothed weights p(φ)^(α − 1), which sum to 1: (1 chain, draw)."""
    by_power = []
    for power in POWERS:
        try:
            log_weights = array_stats.power_scale_lw(log_prior[None], alpha=power, axis=(0, 1))
        except ValueError:  # a chain that is stuck repeats one draw, which leaves no tail to smooth
            log_weights = (power - 1) * log_prior[None]
        weights = np.exp(log_weights - log_weights.max())
        by_power.append(weights / weights.sum())
    return by_power


def _sensitivity(draws: Floats, weights: list[Floats]) -> float:
    """The mean over the two powers of distance / |log₂ α|.

    That is the cumulative Jensen–Shannon distance between the draws as they are and as α's weights make them.
    """
    weaker, stronger = weights
    return float(array_stats.power_scale_sense(draws[None], weaker, stronger, *POWERS))


@dataclass(frozen=True, eq=False)
class _EachPrior:
    """The priors one at a time. Their weights are slow, so they are made once, and only for a warning."""

    log_priors: Mapping[str, Floats]

    @cached_property
    def weights(self) -> dict[str, list[Floats]]:
        """By parameter, the weights that scale its prior alone."""
        return {
            parameter: _power_scaling_weights(log_prior)
            for parameter, log_prior in self.log_priors.items()
            if np.ptp(log_prior) > 0
        }


def _warning(quantity: _Quantity, measures: _Measures, each_prior: _EachPrior) -> Finding:
    name = quantity.name
    arm = quantity.label
    if measures.contraction < EQUAL_SHARE:
        return words.prior_hardly_narrowed(name, arm, measures.contraction)
    parameter = _prior_to_vary(quantity, each_prior)
    if measures.verdict == MOSTLY_PRIOR:
        return words.precision_mostly_from_priors(name, arm, measures.prior_share, parameter)
    return words.sensitive_to_priors(
        name, arm, measures.sensitivity, limit=SENSITIVITY_LIMIT, parameter=parameter
    )


def _prior_to_vary(quantity: _Quantity, each_prior: _EachPrior) -> str:
    """A half-life's own parameter or, for an effect, the one whose prior moves it most when scaled alone."""
    if quantity.name == HALF_LIFE:
        return HALF_LIFE_PARAMETER
    weights = each_prior.weights
    return max(weights, key=lambda parameter: _sensitivity(quantity.draws, weights[parameter]))


def _effects(fit: Fit) -> Iterator[_Quantity]:
    """Each active arm's effects. The rested one is θ[arm] − θ[0], and only it has a known prior variance."""
    posterior = posterior_of(fit)
    theta_prior = posterior.setup.priors["theta"]
    sd = theta_prior.sd * theta_prior.factor  # in the user's units
    theta_covariance = _prior_covariance(posterior, "theta") * np.outer(sd, sd)
    effect_draws = fit.effect_draws()
    for effect in (RESTED, AS_DELIVERED):
        for a, arm in enumerate(fit.log.arms[1:], start=1):
            prior_variance = np.nan
            if effect == RESTED:
                prior_variance = theta_covariance[0, 0] + theta_covariance[a, a] - 2 * theta_covariance[0, a]
            yield _Quantity(effect, arm, effect_draws[effect].sel(arm=arm).to_numpy().ravel(), prior_variance)


def _parameters(posterior: Posterior) -> Iterator[_Quantity]:
    """Every element of every population parameter, with the half-lives first."""
    others = [name for name in posterior.setup.priors if name != HALF_LIFE_PARAMETER]
    for parameter in (HALF_LIFE_PARAMETER, *others):
        name = HALF_LIFE if parameter == HALF_LIFE_PARAMETER else parameter
        labels = _element_labels(posterior.setup, parameter)
        draws = _prior_z_scores(posterior, parameter)
        prior_variances = np.diag(_prior_covariance(posterior, parameter))
        for element, label in enumerate(labels):
            yield _Quantity(name, label, draws[:, element], prior_variances[element])


def _element_labels(setup: Setup, parameter: str) -> list[str]:
    """A label for each element, from the parameter's dimensions. A scalar has the one label ""."""
    coords = setup.coords | {"piece": [f"piece {number}" for number in setup.coords["piece"]]}
    labels_by_dim = [coords[dim] for dim in parameters_of(setup.family)[parameter].dims]
    return [", ".join(map(str, labels)) for labels in itertools.product(*labels_by_dim)]


def _prior_z_scores(posterior: Posterior, parameter: str) -> Floats:
    """Posterior draws as (value − mean)/sd of the specification's prior: (draw, element).

    For a half-normal prior, the mean is taken as 0 and the sd as its scale.
    """
    prior = posterior.setup.priors[parameter]
    standardised = (posterior.flat(parameter) - prior.shift) / prior.factor  # from the user's units
    z = (standardised - prior.mean) / prior.sd
    if parameter == "mu_S":
        z = z * posterior.setup.habituates  # an S that is fixed at zero has no prior
    return z.reshape(len(z), -1)


def _log_priors(posterior: Posterior) -> dict[str, Floats]:
    """Each prior's log density at every draw, up to a constant.

    The specification's are normal or half-normal, and so give −½ Σ z². Those that the user changed in PyMC
    were evaluated when the fit was made.
    """
    log_priors = {
        parameter: -0.5 * np.square(_prior_z_scores(posterior, parameter)).sum(axis=1)
        for parameter in posterior.setup.priors
        if not _changed_in_pymc(posterior, parameter)
    }
    for name, log_density in (posterior.own_priors or {}).items():
        log_priors[str(name)] = log_density.to_numpy().ravel()
    return log_priors


def _prior_covariance(posterior: Posterior, parameter: str) -> Floats:
    """The covariance of `_prior_z_scores` under the prior: (element, element).

    For a prior that was changed in PyMC it is estimated from draws, and is NaN if PyMC could make none.
    """
    prior = posterior.setup.priors[parameter]
    elements = prior.sd.size
    if not _changed_in_pymc(posterior, parameter):
        half_normal = parameters_of(posterior.setup.family)[parameter].is_spread
        return np.eye(elements) * (HALF_NORMAL_VARIANCE if half_normal else 1.0)
    if posterior.prior_draws is None:
        return np.full((elements, elements), np.nan)
    scaled = posterior.prior_draws[parameter].to_numpy()[0] / prior.factor / prior.sd
    return np.atleast_2d(np.cov(scaled.reshape(-1, elements), rowvar=False))


def _changed_in_pymc(posterior: Posterior, parameter: str) -> bool:
    return parameter in posterior.setup.spec.edits.get(PRIORS, {})
