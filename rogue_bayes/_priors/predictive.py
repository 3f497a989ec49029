"""What is believed about one participant before their first decision, as one joint normal.

`make.py` gets this from a posterior, and every mode of the policy starts from it. At t decisions after
entry, the linear predictor of arm a (a kind of prompt, or none) is

    η[t] = level_a + d_a·A_a^t + S_a·dose_a[t] + γ'z[t]

    level   the outcome when rested (at zero dose): the arm's mean θ, plus the person's own departure, `rest`
    d       how far from rest the person starts
    A       the share of the arm's state that lasts to the next decision
    S       the change under use at every decision; the dose is recent use, from 0 to 1
    γ, z    the coefficients and values of the terms, such as covariates

The normal is over a vector of these, with logit A for A, and then whatever the outcome's family adds, such
as log σ, the logarithm of the noise's standard deviation. A hurdle family has a second predictor, for the log
odds that the outcome is above zero:

    hurdle_level_a + hurdle_loading·(d_a·A_a^t + S_a·dose_a[t]) + hurdle_gamma'z[t]

In the model the loading multiplies `rest` too, so here loading·rest is counted in `hurdle_level`. An ordinal
family adds the logs of the gaps between its cutpoints, so any draw from the normal has them in order.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import logit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._priors.covariances import moments, pseudo_inverse, symmetric
from rogue_bayes._rogue.classes import class_coords
from rogue_bayes._rogue.families import family_named, parameters_of
from rogue_bayes._rogue.parameters import PERSONAL, PersonalParameter
from rogue_bayes._rogue.population import People, Population, arrays_of

type Layout = dict[str, slice]  # where each block of parameters lies in the vector

# The order of the blocks is part of the priors file's format. Those in which η is linear come first, as
# `filters.py` needs. A block that is not listed goes last.
STORED_ORDER = (
    "level",
    "d",
    "S",
    "gamma",
    "logit_A",
    "log_sigma",
    "log_shape",
    "hurdle_level",
    "hurdle_gamma",
    "hurdle_loading",
)
# For each block that differs between people, the population parameter that is its mean.
_MEAN_OF_BLOCK = {"level": "theta"} | {name: each.mean for name, each in PERSONAL.items() if each.mean}
_A_MARGIN = 1e-12  # keeps the logit finite for a draw of A that has rounded to 0 or 1


@dataclass(frozen=True, eq=False)
class Predictive:
    """A joint normal distribution over one participant's parameters. See `PersonPrior.predictive`.

    The parameters come in named blocks: "level", "d", "S" and "logit_A" by arm, "gamma" by term, and those
    that the outcome's family adds, such as "log_sigma". docs/priors-file.md defines them.

    Attributes:
        layout: For each block's name, the slice of the vector that it fills.
        mean: The mean of the vector.
        covariance: Its covariance, which may be singular.
    """

    layout: Layout
    mean: Floats
    covariance: Floats

    def mean_of(self, name: str) -> Floats:
        """The means of one block, such as each arm's "level"."""
        return self.mean[self.layout[name]]

    def covariance_of(self, name: str) -> Floats:
        """The covariance within one block."""
        return self.covariance[self.layout[name], self.layout[name]]

    def sd_of(self, name: str) -> Floats:
        """The standard deviations of one block."""
        return np.sqrt(np.diag(self.covariance_of(name)))


def layout_of(model: Population | People) -> Layout:
    """Where each block lies in the vector, for this family, arms and terms."""
    layout = {}
    start = 0
    for name, axes in _blocks(model).items():
        size = math.prod(len(labels) for labels in axes)
        layout[name] = slice(start, start + size)
        start += size
    return layout


def parameter_names(model: Population | People) -> list[str]:
    """A name for each entry of the vector, such as "S[walk]" or "log_shape"."""
    return [
        f"{name}[{', '.join(labels)}]" if labels else name
        for name, axes in _blocks(model).items()
        for labels in product(*axes)
    ]


def _blocks(model: Population | People) -> dict[str, list[tuple[str, ...]]]:
    """The blocks in their stored order, each with the labels along its axes.

    Every population parameter but a spread τ gives one: a mean gives the personal parameter that varies
    around it, and any other is the same for everyone and stands for itself.
    """
    labels = {"arm": model.arms, "term": tuple(term.name for term in model.terms)}
    labels |= class_coords(model.classes)
    block_of_mean = {mean: block for block, mean in _MEAN_OF_BLOCK.items()}
    axes = {
        block_of_mean.get(name, name): [labels[dim] for dim in parameter.dims]
        for name, parameter in parameters_of(family_named(model.family)).items()
        if not parameter.is_spread and parameter.part_of is None
    }
    listed = [name for name in STORED_ORDER if name in axes]
    unlisted = [name for name in axes if name not in STORED_ORDER]
    return {name: axes[name] for name in listed + unlisted}


def for_new_participant(population: Population) -> Predictive:
    """The moments of the posterior predictive, from draws of the population.

    Given one draw, a new person's vector is normal with a mean μ and a covariance W between people. So, by
    the law of total variance over the draws:

        mean = E[μ]        covariance = Cov[μ] + E[W]

    The first term is the pilot's doubt about the population, and the second is how much people differ.
    """
    layout = layout_of(population)
    means = {block: getattr(population, mean) for block, mean in _MEAN_OF_BLOCK.items() if block in layout}
    mean, covariance = _moments_over_draws(layout, means, population)
    for (row, column), W in _between_people(population).items():
        if row in layout and column in layout:
            covariance[layout[row], layout[column]] += W.mean(axis=0)
    return Predictive(layout, mean, covariance)


def _between_people(population: Population) -> dict[tuple[str, str], Floats]:
    """The parts of W that are not zero, by the names of their row and column. Each is (draw, arm, arm).

    Personal parameters are independent of each other, except that `rest` enters two blocks:

        level = θ + rest        hurdle_level = (the model's hurdle level) + loading·rest
    """
    by_name = {name: _covariance_across_arms(each, population) for name, each in PERSONAL.items()}
    rest = by_name.pop("rest")
    loading = population.hurdle_loading[:, None, None]
    W = {(name, name): covariance for name, covariance in by_name.items()}
    W["level", "level"] = rest
    W["hurdle_level", "hurdle_level"] = by_name["hurdle_level"] + loading**2 * rest
    W["hurdle_level", "level"] = loading * rest
    W["level", "hurdle_level"] = loading * rest
    return W


def _covariance_across_arms(parameter: PersonalParameter, population: Population) -> Floats:
    """τ_shared²·11' + diag(τ_separate²), as (draw, arm, arm).

    A person has one deviation from the mean that all their arms share, and a separate one for each arm.
    """
    draws, arms = population.theta.shape

    def variance(deviation: str) -> Floats:
        tau = getattr(population, f"tau_{deviation}")  # (draw,) or (draw, arm)
        return tau.reshape(draws, -1, 1) ** 2

    covariance = np.zeros((draws, arms, arms))
    if parameter.shared:
        covariance += variance(parameter.shared) * np.ones((arms, arms))
    if parameter.separate:
        covariance += variance(parameter.separate) * np.eye(arms)
    return covariance


def for_returning_participant(people: People, index: int, population: Population) -> Predictive:
    """The moments of one pilot participant's posterior, from matching draws of `people` and `population`.

    They come back rested, so their starting offset is drawn afresh, as a new participant's is:
    d ~ N(mu_d, τ_d²) for each arm.
    """
    layout = layout_of(people)
    rest = people.rest[:, index]
    personal = {
        "level": people.theta + rest,
        "d": population.mu_d,
        "S": people.S[:, index],
        "logit_A": logit(np.clip(people.A[:, index], _A_MARGIN, 1 - _A_MARGIN)),
        "log_sigma": np.log(people.sigma[:, index]),
        "hurdle_level": people.hurdle_level[:, index] + people.hurdle_loading[:, None] * rest,
    }
    mean, covariance = _moments_over_draws(layout, personal, people)
    covariance[layout["d"], layout["d"]] += np.mean(population.tau_d**2) * np.eye(len(people.arms))
    return Predictive(layout, mean, covariance)


def _moments_over_draws(
    layout: Layout, personal: Mapping[str, Floats], common: Population | People
) -> tuple[Floats, Floats]:
    """The vector's mean and covariance. `personal` has some blocks as (draw, arm), and `common` the rest."""
    columns = []
    for name in layout:
        if name in personal:
            draws = personal[name]
        elif name == "log_shape":
            draws = np.log(common.shape)
        else:
            draws = arrays_of(common)[name]
        columns.append(draws[:, None] if draws.ndim == 1 else draws)
    return moments(np.hstack(columns))


def blend(new: Predictive, returning: Predictive, weight: float) -> Predictive:
    """The normal density that is proportional to new^(1 − w) · returning^w, for the `weight` w.

    It discounts a returning participant's own data. With new = N(m₀, C₀) and returning = N(m₁, C₁), its
    precision is (1 − w)·C₀⁻¹ + w·C₁⁻¹. This form of that needs neither covariance to be invertible:

        G = C₀·(w·C₀ + (1 − w)·C₁)⁻¹        mean = m₀ + w·G·(m₁ − m₀)        covariance = G·C₁
    """
    if weight == 1:
        return returning
    gain = new.covariance @ pseudo_inverse(weight * new.covariance + (1 - weight) * returning.covariance)
    mean = new.mean + weight * gain @ (returning.mean - new.mean)
    return Predictive(new.layout, mean, symmetric(gain @ returning.covariance))
