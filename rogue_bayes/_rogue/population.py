"""The hierarchy in NumPy: a population, and the people drawn from it. Everything is in the user's units.

Both classes may carry leading batch axes, for posterior draws or for replications.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._rogue.families import FAMILIES, OutcomeLaw
from rogue_bayes._rogue.regressors import Term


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


def law_at(people: People, person: Ints, arm: Ints, state: Floats, z: Floats) -> OutcomeLaw:
    """The law at some rows: `person` and `arm` are (row,), `state` (..., row), `z` (row, term)."""
    eta = people.theta[..., arm] + state + people.gamma @ z.T
    hurdle_eta: Floats | float = 0.0
    if people.family == "hurdle":
        moved = people.hurdle_loading[..., None] * state + people.hurdle_gamma @ z.T
        hurdle_eta = people.hurdle_level[..., person, arm] + moved
    return OutcomeLaw(people.family, eta, people.sigma[..., person, arm], people.shape[..., None], hurdle_eta)


def law_of_every_arm(people: People, state: Floats, z: Floats) -> OutcomeLaw:
    """The law at one decision: `state` is (..., participant, arm) and `z` is (..., participant, term)."""
    eta = people.theta[..., None, :] + state + z @ people.gamma[..., None]
    hurdle_eta: Floats | float = 0.0
    if people.family == "hurdle":
        moved = people.hurdle_loading[..., None, None] * state + z @ people.hurdle_gamma[..., None]
        hurdle_eta = people.hurdle_level + moved
    return OutcomeLaw(people.family, eta, people.sigma, people.shape[..., None, None], hurdle_eta)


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
        family: str = "gaussian",
        arms: tuple[str, ...] = ("none", "walk", "stand"),
        terms: tuple[Term, ...] = (),
        **changes: ArrayLike,
    ) -> "Population":
        """The built-in population, with any parameter changed: `Population.example(mu_S=0, tau_S=0)`.

        A parameter that differs by arm takes one number for all arms, or one for each.
        """
        if family not in FAMILIES:
            raise InputError(f"Unknown family {family!r}. {choices(family, FAMILIES)}")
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
        if values["shape"] <= (2 if family == "student_t" else 0):
            raise InputError(
                "shape must be positive, and above 2 for Student-t so that its variance is finite."
            )
        return cls(family=family, arms=tuple(arms), terms=tuple(terms), **values)

    def draw_people(self, participants: int, rng: np.random.Generator) -> People:
        """New participants, for each population in the batch."""
        batch, arms = self.batch_shape, len(self.arms)

        def by_person(tau: Floats) -> Floats:
            return tau[..., None, None] * rng.standard_normal((*batch, participants, 1))

        def by_arm(tau: Floats) -> Floats:
            scale = tau[..., None, None] if tau.ndim == len(batch) else tau[..., None, :]
            return scale * rng.standard_normal((*batch, participants, arms))

        return people_of(
            self,
            A=expit(self.mu_A[..., None, :] + by_arm(self.tau_A)),
            rest=by_person(self.tau_u) + by_arm(self.tau_v),
            d=self.mu_d[..., None, :] + by_arm(self.tau_d),
            S=self.mu_S[..., None, :] + by_arm(self.tau_S),
            sigma=np.exp(self.mu_sigma[..., None, :] + by_person(self.tau_w) + by_arm(self.tau_s)),
            hurdle_level=self.hurdle_theta[..., None, :] + by_person(self.tau_h),
        )


def people_of(population: Population, **own: Any) -> People:
    """People who share a population's θ and γ, and have the given parameters of their own."""
    return People(**{field.name: getattr(population, field.name) for field in fields(_Batched)}, **own)


def arrays_of(batched: _Batched) -> dict[str, Floats]:
    names = (field.name for field in fields(batched) if field.name not in ("family", "arms", "terms"))
    return {name: getattr(batched, name) for name in names}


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
