"""What is believed about one participant before their first decision, as one joint normal.

The linear predictor of arm a is level_a + d_a·A_a^t + S_a·dose_a + γ'z, where level = θ + rest.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.special import logit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._priors.gaussians import moments, pseudo_inverse, symmetric
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import HIERARCHY, People, Population

type Layout = dict[str, slice]


def layout_of(model: Population | People) -> Layout:
    """Where each parameter lies in the vector. Those in which the predictor is linear come first."""
    arms, terms, family = len(model.arms), len(model.terms), family_named(model.family)
    sizes = {"level": arms, "d": arms, "S": arms, "gamma": terms, "logit_A": arms}
    if family.has_sigma:
        sizes["log_sigma"] = arms
    if family.least_shape is not None:
        sizes["log_shape"] = 1
    if family.two_part:
        sizes |= {"hurdle_level": arms, "hurdle_gamma": terms, "hurdle_loading": 1}
    ends = accumulate(sizes.values())
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


@dataclass(frozen=True, eq=False)
class Predictive:
    layout: Layout
    mean: Floats
    covariance: Floats

    def mean_of(self, name: str) -> Floats:
        return self.mean[self.layout[name]]

    def covariance_of(self, name: str) -> Floats:
        return self.covariance[self.layout[name], self.layout[name]]

    def sd_of(self, name: str) -> Floats:
        return np.sqrt(np.diag(self.covariance_of(name)))


def for_new_participant(population: Population) -> Predictive:
    """The covariance between draws of the population's means, plus the mean spread between its people."""
    layout = layout_of(population)
    means = {name: getattr(population, mean) for name, (mean, *_) in HIERARCHY.items() if mean}
    mean, covariance = _moments(layout, population, level=population.theta, **means)
    for (row, column), block in _between_people(population).items():
        if row in layout and column in layout:
            covariance[layout[row], layout[column]] += block.mean(axis=0)
    return Predictive(layout, mean, covariance)


def _between_people(population: Population) -> dict[tuple[str, str], Floats]:
    arms, within = len(population.arms), {}
    for name, (_, *deviations) in HIERARCHY.items():
        within[name] = np.zeros((len(population.theta), arms, arms))
        for deviation, pattern in zip(deviations, (np.ones((arms, arms)), np.eye(arms)), strict=True):
            if deviation:
                within[name] += (
                    getattr(population, f"tau_{deviation}").reshape(len(within[name]), -1, 1) ** 2 * pattern
                )
    # The policy counts rest as part of each level.
    rest, loading = within.pop("rest"), population.hurdle_loading[:, None, None]
    within |= {"level": rest, "hurdle_level": within["hurdle_level"] + loading**2 * rest}
    across = dict.fromkeys([("hurdle_level", "level"), ("level", "hurdle_level")], loading * rest)
    return {(name, name): block for name, block in within.items()} | across


def for_returning_participant(people: People, index: int, population: Population) -> Predictive:
    """Their own posterior, from matching draws of `people` and `population`.

    They come back rested, so their starting offset d is drawn afresh, as a new participant's is.
    """
    layout = layout_of(people)
    rest = people.rest[:, index]
    mean, covariance = _moments(
        layout,
        people,
        level=people.theta + rest,
        d=population.mu_d,
        S=people.S[:, index],
        logit_A=logit(np.clip(people.A[:, index], 1e-12, 1 - 1e-12)),
        log_sigma=np.log(people.sigma[:, index]),
        hurdle_level=people.hurdle_level[:, index] + people.hurdle_loading[:, None] * rest,
    )
    covariance[layout["d"], layout["d"]] += np.mean(population.tau_d**2) * np.eye(len(people.arms))
    return Predictive(layout, mean, covariance)


def _moments(layout: Layout, shared: Population | People, **draws: Floats) -> tuple[Floats, Floats]:
    draws |= {
        "gamma": shared.gamma,
        "hurdle_gamma": shared.hurdle_gamma,
        "hurdle_loading": shared.hurdle_loading[:, None],
    }
    if "log_shape" in layout:
        draws["log_shape"] = np.log(shared.shape)[:, None]
    return moments(np.hstack([draws[name] for name in layout]))


def blend(new: Predictive, own: Predictive, weight: float) -> Predictive:
    """The density new^(1 − weight) · own^weight, in a form that needs neither covariance to be invertible."""
    if weight == 1:
        return own
    gain = new.covariance @ pseudo_inverse(weight * new.covariance + (1 - weight) * own.covariance)
    mean = new.mean + weight * gain @ (own.mean - new.mean)
    return Predictive(new.layout, mean, symmetric(gain @ own.covariance))
