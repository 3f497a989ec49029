"""The hierarchy in NumPy: a population, and the people drawn from it. Everything is in the user's units.

Both classes may carry leading batch axes, for posterior draws or for replications.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._rogue.families import DEFAULT_FAMILY, Family, family_named
from rogue_bayes._rogue.regressors import Term, applies

# Each participant's parameter is a mean for the arm, plus a normal deviation that all their arms share, plus
# one for each arm. These are the names of the mean and of the two deviations, whose sds are tau_<name>.
HIERARCHY: dict[str, tuple[str | None, str | None, str | None]] = {
    "logit_A": ("mu_A", None, "A"),
    "rest": (None, "u", "v"),
    "d": ("mu_d", None, "d"),
    "S": ("mu_S", None, "S"),
    "log_sigma": ("mu_sigma", "w", "s"),
    "hurdle_level": ("hurdle_theta", "h", None),
}


@dataclass(frozen=True, eq=False)
class _Batched:
    family: str
    arms: tuple[str, ...]  # the baseline first
    terms: tuple[Term, ...]
    theta: Floats  # (..., arm)
    gamma: Floats  # (..., term)
    shape: Floats  # (...): Student-t degrees of freedom, or the negative binomial's shape
    hurdle_gamma: Floats  # (..., term)
    hurdle_loading: Floats  # (...): how far the state moves the log-odds of a positive outcome
    shared_dose: bool = field(default=False, kw_only=True)  # any prompt adds to every active arm's dose

    def __post_init__(self) -> None:
        family_named(self.family)
        for arm in {term.arm for term in self.terms} - {None, *self.arms}:
            raise InputError(f"A term names the unknown arm {arm!r}. {choices(arm, self.arms)}")

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of every array: `(draws,)` for a posterior, and `()` for one population."""
        return self.theta.shape[:-1]

    def select(self, index: Any) -> Self:
        """Index the leading batch axes. `select(None)` adds one."""
        chosen: dict[str, Any] = {name: np.asarray(value[index]) for name, value in arrays_of(self).items()}
        return replace(self, **chosen)


@dataclass(frozen=True, eq=False)
class People(_Batched):
    """Participants' own parameters, each (..., participant, arm): x[t] = rest + d·A^t + S·dose[t].

    Get them from `Fit.people`, `Population.draw_people` or `Simulation.truth`. docs/model.md defines each.
    """

    A: Floats
    rest: Floats
    d: Floats
    S: Floats
    sigma: Floats
    hurdle_level: Floats

    @property
    def B(self) -> Floats:
        """What one use adds to the next state."""
        return self.S * (1 - self.A)

    @property
    def K(self) -> Floats:
        """What every decision point adds to it."""
        return self.rest * (1 - self.A)

    @property
    def x0(self) -> Floats:
        """The state at entry."""
        return self.rest + self.d

    @property
    def half_life(self) -> Floats:
        """In decisions."""
        return np.log(0.5) / np.log(self.A)


def law_at(people: People, person: Ints, arm: Ints, state: Floats, z: Floats) -> Family:
    """The law at some rows: `person` and `arm` are (row,), `state` (..., row), `z` (row, term).

    `z` is that of the arm played, so it is zero in the terms of other arms.
    """
    return family_named(people.family).at(
        state,
        lambda name: getattr(people, name) @ z.T,
        level=people.theta[..., arm],
        sigma=people.sigma[..., person, arm],
        shape=people.shape[..., None],
        hurdle_level=people.hurdle_level[..., person, arm],
        hurdle_loading=people.hurdle_loading[..., None],
    )


def law_of_every_arm(people: People, state: Floats, z: Floats) -> Family:
    """The law at one decision: `state` is (..., participant, arm) and `z` is (..., participant, term)."""
    by_arm = applies(people.terms, people.arms).T
    return family_named(people.family).at(
        state,
        lambda name: z @ (getattr(people, name)[..., None] * by_arm),
        level=people.theta[..., None, :],
        sigma=people.sigma,
        shape=people.shape[..., None, None],
        hurdle_level=people.hurdle_level,
        hurdle_loading=people.hurdle_loading[..., None, None],
    )


# A three-arm pilot in which prompts help at first and wear off with a half-life of about 14 decisions.
_EXAMPLE_BY_ARM: dict[str, ArrayLike] = {
    "theta": (0.0, 0.6, 0.3),
    "mu_A": 3.0,
    "mu_S": (0.0, -0.9, -0.5),
    "mu_d": 0.0,
    "mu_sigma": 0.0,
    "tau_S": 0.2,
    "hurdle_theta": 0.4,
}
_EXAMPLE_BY_TERM: dict[str, ArrayLike] = {"gamma": 0.0, "hurdle_gamma": 0.0}
_EXAMPLE_SHARED: dict[str, ArrayLike] = {
    "tau_u": 0.5,
    "tau_v": 0.15,
    "tau_d": 0.2,
    "tau_A": 0.4,
    "tau_w": 0.2,
    "tau_s": 0.08,
    "tau_h": 0.4,
    "shape": 5.0,
    "hurdle_loading": 1.0,
}


@dataclass(frozen=True, eq=False)
class Population(_Batched):
    """The population parameters of the ROGUE model. Build one to simulate from with `Population.example`."""

    mu_A: Floats  # (..., arm), on the logit scale
    mu_S: Floats  # (..., arm)
    mu_d: Floats  # (..., arm)
    mu_sigma: Floats  # (..., arm), on the log scale
    tau_S: Floats  # (..., arm), so that it can be zero for the baseline alone
    hurdle_theta: Floats  # (..., arm)
    tau_u: Floats
    tau_v: Floats
    tau_d: Floats
    tau_A: Floats
    tau_w: Floats
    tau_s: Floats
    tau_h: Floats

    @classmethod
    def example(
        cls,
        family: str = DEFAULT_FAMILY,
        arms: tuple[str, ...] = ("none", "walk", "stand"),
        terms: tuple[Term, ...] = (),
        shared_dose: bool = False,
        **changes: ArrayLike,
    ) -> "Population":
        """The built-in population, with any parameter changed: `Population.example(mu_S=0, tau_S=0)`.

        A parameter that differs by arm takes one number for all arms, or one for each. `gamma` has one
        for each of the `terms`, which are `Term`s: covariates, moderators, a trend or fade.
        """
        if len(set(arms)) != len(arms) or len(arms) < 2:
            raise InputError(f"arms must be two or more different names, the baseline first, not {arms!r}.")
        groups = [(_EXAMPLE_BY_ARM, (len(arms),)), (_EXAMPLE_BY_TERM, (len(terms),)), (_EXAMPLE_SHARED, ())]
        values: dict[str, Floats] = {}
        for defaults, shape in groups:
            for name, default in defaults.items():
                if np.ndim(default):  # arms past the third repeat the two active ones
                    listed = np.asarray(default)
                    default = np.append(listed[0], np.resize(listed[1:], len(arms) - 1))
                values[name] = _parameter(name, changes.get(name, default), shape)
        for name in changes.keys() - values.keys():
            raise InputError(f"A population has no parameter {name!r}. {choices(name, values)}")
        if values["shape"] <= (family_named(family).least_shape or 0):
            raise InputError(
                "shape must be positive, and above 2 for Student-t so that its variance is finite."
            )
        return cls(
            family=family, arms=tuple(arms), terms=tuple(terms), shared_dose=bool(shared_dose), **values
        )

    def draw_people(self, participants: int, rng: np.random.Generator) -> People:
        """New participants, for each population in the batch."""
        batch, own = self.batch_shape, {}
        for name, (mean, *deviations) in HIERARCHY.items():
            own[name] = np.zeros((*batch, participants, len(self.arms)))
            own[name] += getattr(self, mean)[..., None, :] if mean else 0.0
            for deviation, width in zip(deviations, (1, len(self.arms)), strict=True):
                if deviation:
                    tau = getattr(self, f"tau_{deviation}").reshape(*batch, 1, -1)
                    own[name] += tau * rng.standard_normal((*batch, participants, width))
        return people_of(self, A=expit(own.pop("logit_A")), sigma=np.exp(own.pop("log_sigma")), **own)


def people_of(population: Population, **own: Any) -> People:
    """People who share a population's θ and γ, and have the given parameters of their own."""
    own = {"sigma": np.ones_like(own["A"]), "hurdle_level": np.zeros_like(own["A"])} | own
    return People(**{each.name: getattr(population, each.name) for each in fields(_Batched)}, **own)


def without_terms(population: Population, unwanted: Callable[[Term], bool]) -> Population:
    kept = [at for at, term in enumerate(population.terms) if not unwanted(term)]
    return replace(
        population,
        terms=tuple(population.terms[at] for at in kept),
        gamma=population.gamma[..., kept],
        hurdle_gamma=population.hurdle_gamma[..., kept],
    )


def array_names(kind: type[_Batched]) -> list[str]:
    return [each.name for each in fields(kind) if each.type is Floats]


def arrays_of(batched: _Batched) -> dict[str, Floats]:
    return {name: getattr(batched, name) for name in array_names(type(batched))}


def half_life_at(logit_A: Floats) -> Floats:
    """In decisions. It keeps its digits where A would round to 1."""
    return np.log(2) / np.logaddexp(0, -logit_A)


def _parameter(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), shape).copy()
    except (TypeError, ValueError):
        wanted = f"one number, or {shape[0]} of them" if shape else "one number"
        raise InputError(f"{name} must be {wanted}, not {value!r}.") from None
    if not np.isfinite(array).all() or (name.startswith("tau") and (array < 0).any()):
        raise InputError(f"{name} must be finite, and a spread cannot be negative; got {value!r}.")
    return array
