"""A specification resolved against one log: its regressors, its scale, and each prior as numbers.

The model is sampled on a standardised scale, on which the linear predictor is (η − center)/spread and each
column of z has a spread of 1. The priors are stated there. Everything that users see is in their own units.
The log is the trial's data, and "rows" are those of its rows that the fit uses. A term is one column of z.
`parameters.py` lists the parameters, such as μ_S, an arm's mean change under constant use.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._model.dose_choice import DoseChoice, choose_dose
from rogue_bayes._model.noise_choice import noisy_people_respond_more
from rogue_bayes._model.noise_floor import NoiseFloor, noise_floor
from rogue_bayes._model.spec import ModelSpec, edited, may_pool_noise, setting_of
from rogue_bayes._model.terms import regressors_at_rows, terms_for
from rogue_bayes._rogue.classes import Classes, class_coords, classes_of, cutpoints_of_shares
from rogue_bayes._rogue.dynamics import indicator, walk
from rogue_bayes._rogue.families import Family, every_parameter, family_named, parameters_of
from rogue_bayes._rogue.parameters import AUTO, BY_TERM, PERSONAL, Parameter, Scale
from rogue_bayes._rogue.population import People, Population, as_fields, field_shapes, law_at
from rogue_bayes._rogue.regressors import Term, applies, column_name, kind_of, scale_of

VALUES_PER_BLOCK = 500_000
# An arm of a hurdle model with fewer positive amounts than this borrows from the others, by a narrow prior.
FEWEST_AMOUNTS = 8
BORROWED_SD = 0.25
# This prior on μ_A spans half-lives from one decision to the length of a log of 210.
REFERENCE_LENGTH = 210
REFERENCE_MU_A_MEAN = 2.5
REFERENCE_MU_A_SD = 1.5


@dataclass(frozen=True)
class Prior:
    """A parameter's prior on the standardised scale: normal, or half-normal for a spread τ.

    `mean` and `sd` have the parameter's shape. The user sees shift + factor·value.
    """

    mean: Floats
    sd: Floats
    shift: float
    factor: Floats | float


@dataclass(frozen=True)
class FreeVariable:
    """The variable of the plain PyMC model that has a parameter's prior, in the user's units."""

    name: str
    dims: tuple[str, ...]
    mean: Floats
    sd: Floats


@dataclass(frozen=True, eq=False)
class Setup:
    """All that defines the model of one log. A saved fit holds these fields, and the rest follows."""

    log: TrialLog
    spec: ModelSpec
    terms: tuple[Term, ...]
    center: float
    spread: float
    floor: NoiseFloor
    dose_choice: DoseChoice | None = None  # None unless the log decided `spec.options["shared_dose"]`
    classes: Classes | None = None  # of an ordinal outcome
    noise_was_pooled: bool = False  # whether the log decided `spec.vary["sigma"]`

    @classmethod
    def resolve(cls, log: TrialLog, spec: ModelSpec) -> "Setup":
        if spec.edits:
            raise InputError(
                f"The model {spec.name!r} cannot be built or fitted again, since it was changed in PyMC: "
                f"{edited(spec)}. Sample your own model and pass it to from_trace, or name an unchanged one."
            )
        if spec.options["trend"] or spec.options["fade"]:  # either takes the curves' place
            spec = replace(spec, options={**spec.options, "curve": False})
        family = family_named(spec.family)
        classes = classes_of(log.outcome[log.used]) if family.has_classes else None
        center, spread = family.center_and_spread(_observed(log, classes))
        if spec.scale["center"] != AUTO:
            center = float(spec.scale["center"])
        if spec.scale["spread"] != AUTO:
            spread = float(spec.scale["spread"])
        setup = cls(
            log, spec, terms_for(log, spec), center, spread, noise_floor(log, family), classes=classes
        )
        several_prompts = log.info.baseline_is_idle and len(log.arms) > 2
        if several_prompts and spec.options["habituation"] and spec.options["choose_dose"]:
            setup = setup._with_dose_chosen()
        if family.has_sigma and family.linear() and may_pool_noise(spec):
            setup = setup._with_noise_chosen()
        return setup

    def _with_noise_chosen(self) -> "Setup":
        if not noisy_people_respond_more(self.log, self.z):
            return self
        spec = replace(self.spec, vary={**self.spec.vary, "sigma": False})
        return replace(self, spec=spec, noise_was_pooled=True)

    def _with_dose_chosen(self) -> "Setup":
        """The specification then states the kind of dose, so that fitting it again gives the same model."""
        logged_probabilities = sum(term.projection is not None for term in self.terms)  # γ's last terms
        covariates, _ = self.distinct_columns(slice(self.of_gamma.stop - logged_probabilities))
        prior_precision = np.zeros(covariates.shape[1])
        if "curve" in self.priors:
            prior_precision = np.append(prior_precision, self.priors["curve"].sd[0] ** -2)
        choice = choose_dose(self.log, np.hstack([covariates, self.pieces_passed]), prior_precision)
        options = {**self.spec.options, "shared_dose": choice.shared, "choose_dose": False}
        return replace(self, spec=replace(self.spec, options=options), dose_choice=choice)

    @property
    def family(self) -> type[Family]:
        return family_named(self.spec.family)

    @property
    def observed(self) -> np.ndarray:
        """What the PyMC models observe at each row: the outcome, or the number of its class."""
        return _observed(self.log, self.classes)

    @cached_property
    def coords(self) -> dict[str, Any]:
        """The labels of the plain model's dimensions."""
        log = self.log
        return {
            "participant": log.participants,
            "arm": log.arms,
            "term": tuple(term.name for term in self.terms[self.of_gamma]),
            "piece": tuple(dict.fromkeys(term.piece[0] for term in self.terms if term.piece)),
            "active_arm": log.arms[1:],
            "decision": np.arange(log.played.shape[1]),
            "row": np.flatnonzero(log.used),
            **class_coords(self.classes),
        }

    @property
    def of_gamma(self) -> slice:
        """The terms whose coefficients are the parameter γ."""
        return slice(sum(term.piece is None for term in self.terms))

    @property
    def of_curves(self) -> slice:
        """The other terms, which come last. Their coefficients are the parameter `curve`, arm by arm."""
        return slice(self.of_gamma.stop, None)

    @property
    def feeds(self) -> Floats:
        """π, whose doses a play feeds: (arm played, arm). The last row, for no arm played, is zero."""
        arms = len(self.log.arms)
        return indicator(np.array([*range(arms), NO_ARM]), arms, self.spec.options["shared_dose"])

    @cached_property
    def regressors(self) -> Floats:
        """Every term's column, in the user's units: (row, term)."""
        return regressors_at_rows(self.log, self.terms)

    @property
    def pieces_passed(self) -> Floats:
        """How much of each piece of the curves has passed, from 0 to 1: (row, piece)."""
        return self.regressors[:, self.of_curves][:, : len(self.coords["piece"])]

    @property
    def applies(self) -> Floats:
        """(arm, term): 1 where the term moves the arm's outcome."""
        return applies(self.terms, self.log.arms)

    @cached_property
    def z(self) -> Floats:
        """The regressors of the arm played, which are zero in the other arms' terms: (row, term)."""
        return self.regressors * self.applies[self.log.arm[self.log.used]]

    def law(self, people: People) -> Family:
        """The outcome's law at the rows used, under the arms that were really given: (..., row)."""
        log = self.log
        person = log.person[log.used]
        arm = log.arm[log.used]
        step = log.step[log.used]
        # The states are walked through time once, and each step fills in its own rows.
        by_step = np.argsort(step, kind="stable")
        rows_by_step = np.split(by_step, np.searchsorted(step[by_step], range(1, log.played.shape[1])))
        states = np.empty((*people.batch_shape, len(step)))
        for state, rows in zip(walk(people, log.played), rows_by_step, strict=True):
            states[..., rows] = state[..., person[rows], arm[rows]]
        return law_at(people, person, arm, states, self.z)

    def in_blocks(self, draws: Ints) -> Iterator[Ints]:
        """Few enough draws at a time that memory does not grow with their number."""
        size = max(1, VALUES_PER_BLOCK // len(self.z))
        return (draws[first : first + size] for first in range(0, len(draws), size))

    @cached_property
    def term_scales(self) -> Floats:
        """What each column of z is divided by on the standardised scale."""
        return np.array([scale_of(term) for term in self.terms])

    def distinct_columns(self, chosen: slice) -> tuple[Floats, Floats]:
        """Terms that differ only in their arm share a column, whose coefficient then differs by arm.

        For the `chosen` terms, this returns those columns on the standardised scale, (row, column), and the
        map (arm, column, term) that takes the terms' coefficients to theirs.
        """
        names = [column_name(term) for term in self.terms[chosen]]
        _, first_term, column_of_term = np.unique(names, return_index=True, return_inverse=True)
        columns = self.regressors[:, chosen][:, first_term] / self.term_scales[chosen][first_term]
        term_has_column = column_of_term == np.arange(len(first_term))[:, None]
        return columns, self.applies[:, None, chosen] * term_has_column

    @cached_property
    def habituates(self) -> Floats:
        """1 for each arm whose S is free, 0 for one whose S is fixed at zero."""
        free = np.full(len(self.log.arms), float(self.spec.options["habituation"]))
        if not self.spec.options["baseline_habituates"]:
            free[0] = 0.0
        return free

    @property
    def lacks_amounts(self) -> Bools:
        """The arms in which a two-part outcome is hardly ever positive.

        A vague prior for their amounts would give a mean without bound, so it is held near the others'.
        """
        log = self.log
        amounts = np.bincount(log.arm[log.used], log.outcome[log.used] > 0, len(log.arms))
        return self.family.two_part & (amounts < FEWEST_AMOUNTS)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The population parameters that this model has: its family's, less those that are turned off."""

        def is_present(parameter: Parameter) -> bool:
            if not all(self.coords[dim] for dim in parameter.dims):  # such as γ with no terms
                return False
            return all(setting_of(self.spec, setting) for setting in parameter.needs)

        return {name: each for name, each in parameters_of(self.family).items() if is_present(each)}

    @property
    def personal_parameters(self) -> list[str]:
        """The names in `PERSONAL` that this model's family has."""
        possible = {None, *parameters_of(self.family)}
        return [name for name, parameter in PERSONAL.items() if parameter.mean in possible]

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """The prior of each of the `parameters`."""
        return {name: self._prior(parameter) for name, parameter in self.parameters.items()}

    def _prior(self, parameter: Parameter) -> Prior:
        mean, sd = self._mean_and_sd(parameter.name)
        shift, factor = {
            Scale.LEVEL: (self.center, self.spread),
            Scale.DIFFERENCE: (0.0, self.spread),
            Scale.LOG_DIFFERENCE: (math.log(self.spread), 1.0),
            Scale.PER_DIFFERENCE: (0.0, 1 / self.spread),
            Scale.UNITLESS: (0.0, 1.0),
        }[parameter.scale]
        shape = tuple(len(self.coords[dim]) for dim in parameter.dims)
        return Prior(
            mean=np.full(shape, mean, dtype=float),
            sd=np.full(shape, sd, dtype=float),
            shift=shift,
            factor=factor / self.term_scales[self.of_gamma] if parameter.dims == BY_TERM else factor,
        )

    def _mean_and_sd(self, name: str) -> tuple[Any, Any]:
        """What the specification states, with what depends on the log filled in."""
        if name == "gamma":
            by_term = [self.spec.priors[kind_of(term)] for term in self.terms[self.of_gamma]]
            return [prior["mean"] for prior in by_term], [prior["sd"] for prior in by_term]
        mean: Any = self.spec.priors[name].get("mean", 0.0)
        sd: Any = self.spec.priors[name]["sd"]
        if name == "mu_A":
            # logit A grows as the log of the half-life, so the prior stretches with the log of the length.
            stretch = math.log(self.log.lengths.max()) / math.log(REFERENCE_LENGTH)
            if mean == AUTO:
                mean = REFERENCE_MU_A_MEAN * stretch
            if sd == AUTO:
                sd = REFERENCE_MU_A_SD * max(1.0, stretch)
        if name == "log_gaps" and mean == AUTO:
            mean = np.log(np.diff(cutpoints_of_shares(self.observed)))
        if name in ("theta", "mu_sigma"):
            sd = np.where(self.lacks_amounts, min(sd, BORROWED_SD), sd)
        return mean, sd

    def free_variable(self, name: str) -> FreeVariable:
        """It is the parameter itself, except for μ_S where the baseline's is fixed at zero."""
        prior = self.priors[name]
        mean = prior.shift + prior.factor * prior.mean
        sd = prior.factor * prior.sd
        if name == "mu_S" and not self.habituates[0]:
            return FreeVariable("mu_S_active", ("active_arm",), mean[1:], sd[1:])
        return FreeVariable(name, self.parameters[name].dims, mean, sd)

    def in_user_units(self, name: str, standardised: Floats) -> Floats:
        prior = self.priors[name]
        values = prior.shift + prior.factor * standardised
        return values * self.habituates if name == "mu_S" else values

    def population(self, values: dict[str, Floats]) -> Population:
        """The Population with these values of the `parameters`, in the user's units. The others are zero."""
        batch = values["tau_u"].shape
        shapes = field_shapes(self.log.arms, self.terms[self.of_gamma], self.classes)
        arrays = {name: np.zeros((*batch, *shape)) for name, shape in shapes.items()}
        for name, parameter in self.parameters.items():
            # A user's own prior may let a τ be negative, and its sign does nothing.
            arrays[name] = np.abs(values[name]) if parameter.is_spread else values[name]
        for name, parameter in every_parameter().items():
            if parameter.part_of is not None:
                curves = arrays.pop(name, np.zeros((*batch, len(self.terms[self.of_curves]))))
                joined = [arrays[parameter.part_of], curves.reshape(*batch, -1)]
                arrays[parameter.part_of] = np.concatenate(joined, axis=-1)
        if "tau_S" in self.parameters:
            arrays["tau_S"] = arrays["tau_S"][..., None] * self.habituates
        arrays["mu_S"] = arrays["mu_S"] * self.habituates
        log_shape = arrays.pop("log_shape", np.zeros(batch))
        arrays["shape"] = (self.family.least_shape or 0.0) + np.exp(log_shape)
        return Population(
            family=self.spec.family,
            arms=self.log.arms,
            terms=self.terms,
            shared_dose=self.spec.options["shared_dose"],
            classes=self.classes,
            **as_fields(Population, arrays),
        )

    def prior_values(self, draws: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Draws of the `parameters` from their priors, in the user's units: each (draw, ...)."""
        values = {}
        for name, prior in self.priors.items():
            drawn = rng.normal(prior.mean, prior.sd, (draws, *prior.mean.shape))
            if self.parameters[name].is_spread:
                drawn = np.abs(drawn)
            values[name] = self.in_user_units(name, drawn)
        return values

    def draw_prior(self, draws: int, rng: np.random.Generator) -> Population:
        return self.population(self.prior_values(draws, rng))


def _observed(log: TrialLog, classes: Classes | None) -> np.ndarray:
    y = log.outcome[log.used]
    return y if classes is None else classes.index(y)
