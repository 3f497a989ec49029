"""The hierarchy in NumPy: a `Population`, and the `People` drawn from it. Everything is in the user's units.

A population has the means μ and the spreads τ, and `parameters.PERSONAL` says how a participant's parameters
are drawn from them. Both classes may carry leading batch axes, written "...", for posterior draws or for
replications. A "law" is the outcome's distribution given those parameters: an instance of a `Family`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.display import Tabulated
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._rogue.classes import Classes, cutpoints_from, rating_scale
from rogue_bayes._rogue.families import DEFAULT_FAMILY, Family, every_parameter, family_named
from rogue_bayes._rogue.parameters import BY_ARM, BY_TERM, PERSONAL
from rogue_bayes._rogue.regressors import Term, applies


@dataclass(frozen=True, eq=False)
class _Shared(Tabulated):
    """What all participants have in common."""

    family: str
    arms: tuple[str, ...]  # the baseline first
    terms: tuple[Term, ...]
    theta: Floats  # (..., arm)
    gamma: Floats  # (..., term)
    shape: Floats  # (...): Student-t degrees of freedom, or a negative binomial's or a gamma's shape
    hurdle_gamma: Floats  # (..., term)
    hurdle_loading: Floats  # (...): how far the state moves the log-odds of a positive outcome
    shared_dose: bool = field(default=False, kw_only=True)  # any prompt adds to every active arm's dose
    family_parameters: Mapping[str, Floats] = field(default_factory=dict, kw_only=True)
    classes: Classes | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if family_named(self.family).has_classes != (self.classes is not None):  # it refuses an unknown one
            raise InputError(
                f"Only an ordinal outcome has classes, and it must have them, but this one is {self.family}. "
                "Start from Population.example with the family that you want."
            )
        for term in self.terms:
            if term.arm is not None and term.arm not in self.arms:
                raise InputError(f"A term names the unknown arm {term.arm!r}. {choices(term.arm, self.arms)}")

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of every array: `(draws,)` for a posterior, and `()` for one population."""
        return self.theta.shape[:-1]

    @property
    def cutpoints(self) -> Floats:
        """An ordinal outcome's cutpoints on the logit scale, which average zero. Other families have none."""
        if self.classes is None:
            return np.empty((*self.batch_shape, 0))
        return cutpoints_from(self.family_parameters["log_gaps"])

    def select(self, index: Any) -> Self:
        """Keep the draws at `index`, which is any NumPy index of the leading axes. None adds such an axis."""
        chosen = {name: np.asarray(values[index]) for name, values in arrays_of(self).items()}
        return replace(self, **as_fields(type(self), chosen))


@dataclass(frozen=True, eq=False)
class People(_Shared):
    """Participants' own parameters, from `Fit.people`, `Population.draw_people` or `Simulation.truth`.

    An arm's state after t decisions is x[t] = rest + d·A^t + S·dose[t], where the dose is its recent use,
    from 0 to 1. The outcome's level is the arm's `theta` plus that state. Each of a participant's own
    parameters is an array by participant and arm, with any posterior draws on a first axis.

    `family`, `arms`, `terms`, `shared_dose`, `theta`, `gamma`, `shape`, `hurdle_gamma`, `hurdle_loading`,
    `family_parameters` and `classes` are the same for everyone, and are as in `Population`.

    Attributes:
        A: The share of the state that lasts to the next decision.
        rest: Where the state settles with no use.
        d: How far from rest the participant starts.
        S: The change in the state under use at every decision. It is negative for habituation.
        sigma: The standard deviation of the noise.
        hurdle_level: In a hurdle family, the rested log odds that the outcome is above zero.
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
        """What every decision point adds to the next state."""
        return self.rest * (1 - self.A)

    @property
    def x0(self) -> Floats:
        """The state at entry."""
        return self.rest + self.d

    @property
    def half_life(self) -> Floats:
        """How many decisions wear, or recovery, takes to get halfway."""
        return np.log(0.5) / np.log(self.A)


def law_at(people: People, person: Ints, arm: Ints, state: Floats, z: Floats) -> Family:
    """The outcome's law at some rows of a log, with the predictor η = θ[arm] + state + γ'z: (..., row).

    `person` and `arm` are (row,), `state` is (..., row) and `z` is (row, term). `z` is that of the arm
    played, so it is zero in the terms of other arms.
    """
    return family_named(people.family).at(
        state,
        regression=lambda gamma_name: getattr(people, gamma_name) @ z.T,
        level=people.theta[..., arm],
        sigma=people.sigma[..., person, arm],
        shape=people.shape[..., None],
        hurdle_level=people.hurdle_level[..., person, arm],
        hurdle_loading=people.hurdle_loading[..., None],
        cutpoints=people.cutpoints[..., None, :],
        classes=people.classes,
    )


def law_of_every_arm(people: People, state: Floats, z: Floats) -> Family:
    """The law that each arm would give each participant at one decision: (..., participant, arm).

    `state` is (..., participant, arm) and `z` is (..., participant, term).
    """
    term_applies = applies(people.terms, people.arms).T  # (term, arm)
    return family_named(people.family).at(
        state,
        regression=lambda gamma_name: z @ (getattr(people, gamma_name)[..., None] * term_applies),
        level=people.theta[..., None, :],
        sigma=people.sigma,
        shape=people.shape[..., None, None],
        hurdle_level=people.hurdle_level,
        hurdle_loading=people.hurdle_loading[..., None, None],
        cutpoints=people.cutpoints[..., None, None, :],
        classes=people.classes,
    )


# A three-arm pilot in which prompts help at first and wear off with a half-life of about 14 decisions.
# A parameter that is not listed is zero.
_EXAMPLE: dict[str, ArrayLike] = {
    "theta": (0.0, 0.6, 0.3),
    "mu_A": 3.0,
    "mu_S": (0.0, -0.9, -0.5),
    "tau_S": 0.2,
    "tau_u": 0.5,
    "tau_v": 0.15,
    "tau_d": 0.2,
    "tau_A": 0.4,
    "tau_w": 0.2,
    "tau_s": 0.08,
    "shape": 5.0,
    "hurdle_theta": 0.4,
    "hurdle_loading": 1.0,
    "tau_h": 0.4,
}
_EXAMPLE_CUTPOINTS = (-2.5, -1.5, -0.5, 0.5, 1.5, 2.5)


@dataclass(frozen=True, eq=False)
class Population(_Shared):
    """A population in the ROGUE model: its typical participant, and how much people differ.

    Build one to simulate from with `Population.example`. `Fit.population` holds a posterior, so each of its
    arrays has the draws on a first axis. Levels and changes are in the outcome's units, or in log odds or
    logs for a binary or ordinal outcome, a count or an amount. Each `tau_` is a standard deviation between
    people.

    Attributes:
        family: The outcome's distribution, as in `ModelSpec`.
        arms: The arms' names, with the baseline first.
        terms: A `Term` for each covariate and moderator, and for any trend or fade.
        shared_dose: Whether any prompt adds to the dose of every active arm.
        theta: Each arm's level when rested. An arm's rested effect is its level less the baseline's.
        gamma: The coefficient of each of the `terms`.
        mu_S: Each arm's mean change under use at every decision. It is negative for habituation.
        mu_A: Each arm's mean logit of A, the share of its state that lasts to the next decision. Values of 2,
            3 and 4 give half-lives of about 5, 14 and 38 decisions.
        mu_d: How far from rest each arm starts, on average.
        mu_sigma: Each arm's mean log of the noise's standard deviation.
        tau_u: The spread of the level that a participant's arms share.
        tau_v: The spread of each arm's level around that.
        tau_S: The spread of the change under constant use, for each arm.
        tau_A: The spread of logit A.
        tau_d: The spread of the starting distance from rest.
        tau_w: The spread of the log noise that a participant's arms share.
        tau_s: The spread of each arm's log noise around that.
        shape: The degrees of freedom of a Student-t outcome, or the shape of a negative binomial or gamma
            one.
        hurdle_theta: In a hurdle family, each arm's rested log odds that the outcome is above zero.
        hurdle_gamma: The coefficient of each of the `terms` in those log odds.
        hurdle_loading: How far one unit of the state moves those log odds.
        tau_h: The spread of those log odds.
        family_parameters: Any further parameter that the family declares, by name. An ordinal outcome has
            `log_gaps`, the logs of the distances between its `cutpoints`.
        classes: An ordinal outcome's `Classes`, and otherwise None.

    Examples:
        >>> posterior = fit.population
        >>> posterior.theta.shape
        (..., 3)
        >>> rested_effect_of_walk = posterior.theta[:, 1] - posterior.theta[:, 0]
    """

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
        """The built-in population, with any parameter changed.

        Its two prompts have rested effects of 0.6 and 0.3, against noise with a standard deviation near 1.
        Constant use would take away 0.9 and 0.5, with a half-life of about 14 decisions.

        Args:
            family: The outcome's distribution: "gaussian", "student_t", "bernoulli", "negative_binomial",
                "hurdle", "gamma_hurdle" or "ordinal".
            arms: Two or more names, with the baseline first. Arms past the third repeat the two prompts.
            terms: A `Term` for each covariate, moderator, trend or fade. Give their coefficients as `gamma`.
            shared_dose: Whether any prompt adds to the dose of every active arm.
            **changes: New values for any of the parameters that `Population` lists. One that differs by arm
                takes one number for all arms, or one for each. An ordinal outcome is a rating from 1 to 7.
                For another, give rising `cutpoints`, one fewer than the ratings. Their mean is taken from
                them and from `theta`, which changes no outcome.

        Returns:
            A `Population`, for `simulate`, `make_priors` and the planning functions.

        Examples:
            Here is one prompt that raises the outcome by 0.4, and never wears off for anyone.

            >>> steady = rb.Population.example(arms=("none", "prompt"), theta=[0, 0.4], mu_S=0, tau_S=0)
            >>> rb.simulate(steady, participants=20, decisions=60, seed=1).effects["prompt"]["rested"]
            0.4
        """
        if len(set(arms)) != len(arms) or len(arms) < 2:
            raise InputError(f"arms must be two or more different names, the baseline first, not {arms!r}.")
        has_classes = family_named(family).has_classes
        cutpoints = _checked_cutpoints(changes.pop("cutpoints", _EXAMPLE_CUTPOINTS)) if has_classes else None
        shapes = field_shapes(arms, terms)
        for name in changes:
            if name not in shapes:
                raise InputError(f"A population has no parameter {name!r}. {choices(name, shapes)}")
        values: dict[str, Any] = {}
        for name, shape in shapes.items():
            given = changes[name] if name in changes else _example_value(name, len(arms))
            values[name] = _checked_array(name, given, shape)
        if values["shape"] <= (family_named(family).least_shape or 0):
            raise InputError(
                "shape must be positive, and above 2 for Student-t so that its variance is finite."
            )
        if cutpoints is not None:
            values["theta"] -= cutpoints.mean()
            values["family_parameters"] = {"log_gaps": np.log(np.diff(cutpoints))}
            values["classes"] = rating_scale(1, len(cutpoints) + 1)
        return cls(
            family=family, arms=tuple(arms), terms=tuple(terms), shared_dose=bool(shared_dose), **values
        )

    def draw_people(self, participants: int, rng: np.random.Generator) -> People:
        """Draw new participants from the population, or from each draw of a posterior.

        Args:
            participants: How many to draw.
            rng: A NumPy random generator.

        Returns:
            Their parameters, as `People`.

        Examples:
            >>> import numpy as np
            >>> people = rb.Population.example().draw_people(100, np.random.default_rng(1))
            >>> people.half_life.shape
            (100, 3)
        """
        batch = self.batch_shape
        arms = len(self.arms)

        def deviation(name: str, width: int) -> Floats:
            """τ·ε: (..., participant, width), where a width of 1 is shared by the arms."""
            tau = getattr(self, f"tau_{name}").reshape(*batch, 1, -1)
            return tau * rng.standard_normal((*batch, participants, width))

        drawn = {}
        for name, parameter in PERSONAL.items():
            drawn[name] = np.zeros((*batch, participants, arms))
            if parameter.mean:
                drawn[name] += getattr(self, parameter.mean)[..., None, :]
            if parameter.shared:
                drawn[name] += deviation(parameter.shared, width=1)
            if parameter.separate:
                drawn[name] += deviation(parameter.separate, width=arms)
        A = expit(drawn.pop("logit_A"))
        sigma = np.exp(drawn.pop("log_sigma"))
        return people_of(self, A=A, sigma=sigma, **drawn)


def people_of(population: Population, **personal: Any) -> People:
    """People who share a population's θ and γ, and have the given parameters of their own.

    A family with no σ, or no hurdle, may leave those out.
    """
    unused = {"sigma": np.ones_like(personal["A"]), "hurdle_level": np.zeros_like(personal["A"])}
    shared = {each.name: getattr(population, each.name) for each in fields(_Shared)}
    return People(**shared, **(unused | personal))


def without_terms(population: Population, unwanted: Callable[[Term], bool]) -> Population:
    """The population less some of its terms, and their coefficients."""
    kept = [index for index, term in enumerate(population.terms) if not unwanted(term)]
    return replace(
        population,
        terms=tuple(population.terms[index] for index in kept),
        gamma=population.gamma[..., kept],
        hurdle_gamma=population.hurdle_gamma[..., kept],
    )


def array_names(kind: type[_Shared]) -> list[str]:
    """The fields of `Population` or of `People` that are arrays."""
    return [each.name for each in fields(kind) if each.type is Floats]


def arrays_of(holder: _Shared) -> dict[str, Floats]:
    """Every array of a population or of people, by name. `as_fields` is its inverse."""
    return {name: getattr(holder, name) for name in array_names(type(holder))} | {**holder.family_parameters}


def as_fields(kind: type[_Shared], arrays: Mapping[str, Floats]) -> dict[str, Any]:
    """Keywords for `kind`, in which an array with no field of its own is among `family_parameters`."""
    with_field = array_names(kind)
    keywords: dict[str, Any] = {name: values for name, values in arrays.items() if name in with_field}
    keywords["family_parameters"] = {name: values for name, values in arrays.items() if name not in keywords}
    return keywords


def field_shapes(
    arms: Sequence[str], terms: Sequence[Term], classes: Classes | None = None
) -> dict[str, tuple[int, ...]]:
    """The shape of each array of one `Population`.

    It follows the table of parameters, with two exceptions. A population holds `shape` and not its log, and
    has a τ_S for each arm, so that it can be zero for the baseline alone.
    """
    dims = {name: parameter.dims for name, parameter in every_parameter().items()}
    dims |= {"shape": (), "tau_S": BY_ARM}
    shapes = {(): (), BY_ARM: (len(arms),), BY_TERM: (len(terms),)}
    of_family = {} if classes is None else {"log_gaps": (len(classes) - 2,)}
    return {name: shapes[dims[name]] for name in array_names(Population)} | of_family


def half_life_at(logit_A: Floats) -> Floats:
    """log ½ / log A, in decisions. As −log A = log(1 + exp(−logit A)), it keeps its digits near A = 1."""
    return np.log(2) / np.logaddexp(0, -logit_A)


def _example_value(name: str, arms: int) -> ArrayLike:
    listed = np.asarray(_EXAMPLE.get(name, 0.0))
    if listed.ndim == 0:
        return listed
    baseline, prompts = listed[0], listed[1:]
    return np.append(baseline, np.resize(prompts, arms - 1))  # further arms repeat the prompts


def _checked_cutpoints(given: ArrayLike) -> Floats:
    cutpoints = _checked_array("cutpoints", given, (np.size(np.asarray(given, dtype=object)),))
    if not cutpoints.size or (np.diff(cutpoints) <= 0).any():
        raise InputError(f"cutpoints must be one or more numbers, each above the last, not {given!r}.")
    return cutpoints


def _checked_array(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), shape).copy()
    except (TypeError, ValueError):
        wanted = f"one number, or {shape[0]} of them" if shape else "one number"
        raise InputError(f"{name} must be {wanted}, not {value!r}.") from None
    parameter = every_parameter().get(name)
    negative_spread = parameter is not None and parameter.is_spread and (array < 0).any()
    if negative_spread or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, and a spread cannot be negative; got {value!r}.")
    return array
