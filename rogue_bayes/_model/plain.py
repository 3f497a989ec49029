"""The ROGUE model ("reducing or gaining unknown efficacy") in ordinary PyMC, in the user's units.

`log` is the trial's data. At each decision t one arm is played: a prompt, or the baseline, which is arm 0.
Participant i has a state x for each arm a, and its outcome when played is

    y[t] ~ family(θ[a] + x[t] + γ'z[t] + curve[a]'r[t])

    x[0] = rest + d        x[t+1] = A·x[t] + B·π[t] + K        B = S·(1 − A)        K = rest·(1 − A)

π[t] is 1 when the arm is played or, with a shared dose, when any prompt is. z has the covariates, and r[t]
says how much of each piece of the study has passed. Each participant and arm has its own

    A        logit A = μ_A[a] + τ_A·ε               the share of the state that lasts to the next decision
    d        μ_d[a] + τ_d·ε                         how far from rest the state starts
    S        μ_S[a] + τ_S·ε                         its change under constant use, unless that is fixed at 0
    rest     τ_u·ε_i + τ_v·ε                        where it settles with no use
    σ        log σ = μ_σ[a] + τ_w·ε_i + τ_s·ε       the noise, if the family has any

Each ε is its own standard normal variable, named `*_raw`. An ε_i is shared by a participant's arms. The μ, τ,
θ, γ and curves are the population's parameters, which have the specification's priors or the user's own.

`Family.at` forms the predictor and applies the link. A family may add a shape, and a two-part one adds a
second predictor, from `hurdle_level`, for whether the outcome is above zero. An ordinal one adds `cutpoints`,
which average zero and lie exp(`log_gaps`) apart, and observes the number of each outcome's class.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import Transform, _default_transform
from pymc.util import UNSET

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._model.setup import FreeVariable, Setup
from rogue_bayes._rogue.classes import gaps_to_cutpoints
from rogue_bayes._rogue.dynamics import next_state
from rogue_bayes._rogue.families import Family, curve_joined_to
from rogue_bayes._rogue.parameters import BY_SERIES, BY_TERM

type Tensor = Any
type Named = dict[str, Tensor]


def plain_model(setup: Setup, priors: Mapping[str, Any] | None = None) -> pm.Model:
    """`priors` has the user's own PyMC distribution for any population parameter."""
    log = setup.log
    with pm.Model(coords=setup.coords, model=None) as model:
        population = _population_parameters(setup, priors or {})
        if setup.classes:
            population["cutpoints"] = cutpoints(population, gaps_to_cutpoints(len(setup.classes)))
        noise_floor = setup.floor.by_series(log) if setup.floor.series else None
        people = participants(population, setup.family, setup.habituates, noise_floor)
        people = {name: pm.Deterministic(name, value, dims=BY_SERIES) for name, value in people.items()}
        pm.Deterministic("half_life", pt.log(0.5) / pt.log(people["A"]), dims=BY_SERIES)

        # `played` has the arm at every decision, so changing it with pm.do moves the states and the outcomes.
        # It is not pm.Data, which would make it int32 and then refuse NumPy's int64.
        played = pytensor.shared(log.played.astype(np.int64), "played")
        model.register_data_var(played, dims=("participant", "decision"))
        i = pm.Data("person", log.person[log.used], dims="row")
        t = pm.Data("step", log.step[log.used], dims="row")
        a = played[i, t]
        columns = _regressors(setup, a)
        offset = pm.Data("offset", np.zeros(log.used.sum()), dims="row")  # the place for a term of your own
        pi = pt.constant(setup.feeds)[played.T]  # (decision, participant, arm)
        law = outcome_law(population, people, setup.family, pi, rows=(t, i, a), offset=offset, **columns)
        law.observe(setup.observed, dims="row")

    # For from_trace. PyMC's copies of a model keep its variables' tags, and not its own attributes.
    tag = (setup.spec, setup.terms, setup.center, setup.spread, setup.floor, setup.dose_choice, setup.classes)
    for variable in model.named_vars.values():
        variable.tag.rogue_bayes = tag
    return model


def _regressors(setup: Setup, arm: Tensor) -> dict[str, Tensor]:
    """The columns of z and r at each row. A moderator's or a fade's is zero unless its `arm` is played."""
    columns = {}
    if "gamma" in setup.parameters:
        z = pm.Data("z", setup.regressors[:, setup.of_gamma], dims=("row", "term"))
        columns["z"] = z * pt.constant(setup.applies[:, setup.of_gamma])[arm]
    if "curve" in setup.parameters:
        columns["r"] = pm.Data("r", setup.pieces_passed, dims=("row", "piece"))
    return columns


def participants(population: Named, family: type[Family], habituates: Tensor, noise_floor: Tensor) -> Named:
    """Everyone's A, B, K, x[0] and any σ, each (participant, arm). A τ, μ_d or μ_S that is absent is zero.

    `habituates` is 0 for an arm whose S is fixed at zero, and otherwise 1.
    """

    def deviation(name: str, shared: bool = False) -> Tensor:
        """τ·ε, or τ·ε_i if it is `shared` by the arms."""
        if f"tau_{name}" not in population:
            return pt.zeros([pm.modelcontext(None).dim_lengths[dim] for dim in BY_SERIES])
        raw = pm.Normal(f"{name}_raw", dims="participant" if shared else BY_SERIES)
        return population[f"tau_{name}"] * (raw[:, None] if shared else raw)

    def named(name: str, value: Tensor) -> Tensor:
        return pm.Deterministic(name, value, dims=BY_SERIES)

    A = pt.sigmoid(named("logit_A", population["mu_A"] + deviation("A")))
    d = named("d", population.get("mu_d", 0.0) + deviation("d"))
    S = named("S", habituates * (population.get("mu_S", 0.0) + deviation("S")))
    rest = named("rest", deviation("u", shared=True) + deviation("v"))
    people = {"A": A, "B": S * (1 - A), "K": rest * (1 - A), "x0": rest + d}
    if family.has_sigma:
        log_sigma = population["mu_sigma"] + deviation("w", shared=True) + deviation("s")
        people["sigma"] = pt.exp(named("log_sigma", with_noise_floor(log_sigma, noise_floor)))
    if family.two_part:
        named("hurdle_level", population["hurdle_theta"] + deviation("h", shared=True))
    return people


def cutpoints(population: Named, gaps_to_cutpoints: Tensor) -> Tensor:
    """An ordinal outcome's. With two classes there is no gap, and the one cutpoint is zero."""
    gaps = pt.exp(population.get("log_gaps", pt.zeros(0)))
    return pm.Deterministic("cutpoints", (gaps[:, None] * gaps_to_cutpoints).sum(axis=0), dims="cutpoint")


def with_noise_floor(log_sigma: Tensor, floor: Tensor) -> Tensor:
    """log √(σ² + floor²). Only a series that hardly ever varies has a floor: see noise_floor.py."""
    return log_sigma if floor is None else 0.5 * pt.log(pt.exp(2 * log_sigma) + floor**2)


def outcome_law(
    population: Named,
    people: Named,
    family: type[Family],
    pi: Tensor,
    rows: tuple[Tensor, ...],
    offset: Tensor,
    z: Tensor = None,
    r: Tensor = None,
) -> Family:
    """The distribution of each row's outcome.

    `pi` is (decision, participant, arm), and `rows` has each row's place (t, i, a) in it. `z` is (row, term),
    and `r` is (row, piece).
    """
    later_states = pytensor.scan(
        lambda pi_t, x_t, A, B, K: next_state(x_t, pi_t, A, B, K),
        sequences=[pi],
        outputs_info=[people["x0"]],
        non_sequences=[people["A"], people["B"], people["K"]],
        return_updates=False,
    )
    x = pt.concatenate([people["x0"][None], later_states])
    t, i, a = rows

    def regression(gamma_name: str) -> Tensor:
        """γ'z + curve'r, for the outcome's predictor or for a hurdle's."""
        total = 0.0 if z is None else (z * population[gamma_name]).sum(axis=1)
        if r is not None:
            total += (r * population[curve_joined_to(gamma_name)][a]).sum(axis=1)
        return total

    parameters = dict(population)
    if family.has_sigma:
        parameters["sigma"] = people["sigma"][i, a]
    if family.least_shape is not None:
        parameters["shape"] = family.least_shape + pt.exp(population["log_shape"])
    if family.two_part:
        parameters["hurdle_level"] = pm.modelcontext(None)["hurdle_level"][i, a]
    return family.at(x[t, i, a], regression, level=offset + population["theta"][a], **parameters)


def _population_parameters(setup: Setup, users_priors: Mapping[str, Any]) -> Named:
    """Add each to the model in context, with the user's prior or else the specification's."""
    for name in users_priors:
        if name not in setup.parameters:
            raise InputError(
                f"This model has no population parameter {name!r}. {choices(name, setup.parameters)}"
            )
    model = pm.modelcontext(None)
    population = {}
    for name, parameter in setup.parameters.items():
        free = setup.free_variable(name)
        if name in users_priors:
            prior = _sized(name, users_priors[name], free)
        elif parameter.is_spread:
            prior = pm.HalfNormal.dist(free.sd)
        else:
            prior = pm.Normal.dist(free.mean, free.sd)
        transform = UNSET
        is_unbounded = _default_transform(prior.owner.op, prior) is None
        if parameter.dims == BY_TERM and is_unbounded:
            transform = _InUnitsOf(setup.priors[name].factor)
        variable = model.register_rv(prior, free.name, dims=free.dims or None, default_transform=transform)
        if free.dims == ("active_arm",):  # μ_S, where the baseline's is fixed at zero
            variable = pm.Deterministic(name, pt.concatenate([[0.0], variable]), dims="arm")
        population[name] = variable
    return population


def _sized(name: str, prior: Any, free: FreeVariable) -> Any:
    """A copy of the user's prior with the variable's shape, so that one can serve several parameters."""
    op = getattr(getattr(prior, "owner", None), "op", None)
    if not hasattr(op, "ndim_supp"):
        raise InputError(
            f"The prior on {name} must be a PyMC distribution such as pm.Normal.dist(0, 1), not {prior!r}. "
            "To fix the parameter at a value, use pm.do on the model."
        )
    shape = np.shape(free.sd)
    given = tuple(int(size) for size in prior.shape.eval(mode="FAST_COMPILE"))
    if given not in (shape, ()):
        wanted = "one value"
        if len(free.dims) > 1:
            wanted += f", or an array of shape {shape}, by {' and '.join(free.dims)}"
        elif free.dims:
            wanted += f", or {shape[0]}: one for each {free.dims[0].replace('_', ' ')}"
        raise InputError(f"The prior on {name} has the shape {given}. It must describe {wanted}.")
    # A multivariate prior already spans its last axes.
    return change_dist_size(prior, shape[: len(shape) - op.ndim_supp])  # type: ignore[union-attr]


class _InUnitsOf(Transform):
    """Sample a slope on the standardised scale.

    Samplers start up to one unit from the prior's mean. For a slope on a step count, that overflows.
    """

    name = "scaled"

    def __init__(self, unit: Any) -> None:
        self.unit = unit

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / self.unit

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * self.unit

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + np.log(self.unit)
