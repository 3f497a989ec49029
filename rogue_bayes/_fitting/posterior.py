"""A fit's posterior: made from the sampler's draws, read as NumPy objects, and completed as a PyMC trace.

The sampler works on a standardised scale, with each participant's logit A, rest, d, S and log σ for each arm.
A posterior is in the user's units, and stores the paper's form of those, x[t+1] = A·x[t] + B·π[t] + K:

    B = S·(1 − A)        K = rest·(1 − A)        x0 = rest + d        half_life = log ½ / log A
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from rogue_bayes._core.arrays import Floats, Ints, evenly_spaced
from rogue_bayes._core.seeds import stream
from rogue_bayes._core.threads import in_threads
from rogue_bayes._kernels import collapsed
from rogue_bayes._kernels.jit import call_for_each
from rogue_bayes._model.inputs import ModelInputs
from rogue_bayes._model.setup import Setup
from rogue_bayes._rogue.classes import cutpoints_from
from rogue_bayes._rogue.parameters import BY_SERIES, PERSONAL, STORED_PERSONAL
from rogue_bayes._rogue.population import People, Population, people_of

# Within these bounds, neither A nor 1 − A rounds to zero, so K/(1 − A) can always be recovered.
LOGIT_LIMIT = 30.0
SMALLEST_A = 1e-13
LARGEST_A = np.nextafter(np.float32(1), np.float32(0))
VALUES_PER_BLOCK = 120_000
# A fit is large, and is stored compactly, if each personal parameter has more values than this.
MANY_VALUES = 2_000_000
SHORT_BITS = 14  # four digits, against the 24 bits and seven digits of single precision
# The plain model's free variables that a fit does not store, since `with_raw_variables` can work them out.
RAW_VARIABLES = (
    *(f"{deviation}_raw" for parameter in PERSONAL.values() for deviation in parameter.deviations),
    "mu_S_active",
)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A fit's draws with the model that they belong to. Later stages get it from `posterior_of`.

    Where the priors were changed in PyMC, `own_priors` has each changed term's log density at every draw,
    and `prior_draws` has draws of the population parameters from the priors, if PyMC could make any.
    """

    setup: Setup
    dataset: xr.Dataset
    own_priors: xr.Dataset | None = None
    prior_draws: xr.Dataset | None = None

    def flat(self, name: str) -> Floats:
        """A variable with its chains laid end to end: (draw, ...)."""
        values = self.dataset[name].to_numpy()
        return values.reshape(-1, *values.shape[2:])

    @cached_property
    def population(self) -> Population:
        return self.setup.population({name: self.flat(name) for name in self.setup.parameters})

    def thinned(self, draws: int) -> Ints:
        """The indices of at most this many draws."""
        return evenly_spaced(len(self.population.theta), draws)

    def people(self, draws: Any, participants: slice = slice(None)) -> People:
        """The participants' own parameters at these draws, which is any NumPy index."""

        def stored(name: str) -> Floats:
            return self.flat(name)[draws, participants].astype(float)

        A = stored("A")
        rest = stored("K") / (1 - A)
        by_family = {name: stored(name) for name in ("sigma", "hurdle_level") if name in self.dataset}
        population = self.population.select(draws)
        return people_of(population, A=A, rest=rest, d=stored("x0") - rest, S=stored("S"), **by_family)


def as_group(variables: dict[str, Any]) -> xr.Dataset:
    """An ArviZ group from name → (dims after chain and draw, values)."""
    group = xr.Dataset(
        {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()}
    )
    return group.assign_coords({dim: np.arange(group.sizes[dim]) for dim in ("chain", "draw")})


def labelled(group: xr.Dataset, setup: Setup) -> xr.Dataset:
    """The group with the names of the participants, arms and terms as its coordinates."""
    return group.assign_coords(
        {dim: list(labels) for dim, labels in setup.coords.items() if dim in group.dims}
    )


def complete(
    draws: dict[str, np.ndarray],
    setup: Setup,
    inputs: ModelInputs,
    rng: np.random.Generator,
    cores: int | None,
    progress: bool,
) -> xr.Dataset:
    """The posterior group, from the sampler's `draws`, each (chain, draw, ...).

    The participants' parameters are worked out a block of draws at a time, so that memory is little more than
    the result's. Each block has its own random stream, so the threads do not change the result.
    """
    shape = chains, length, participants, arms = draws["logit_A"].shape
    stored = {
        name: np.empty(shape, _precision(name, setup))
        for name, source in STORED_PERSONAL.items()
        if source in setup.personal_parameters
    }
    per_block = max(1, VALUES_PER_BLOCK // (participants * arms))
    blocks = [
        (chain, slice(first, first + per_block))
        for chain in range(chains)
        for first in range(0, length, per_block)
    ]
    streams = rng.spawn(len(blocks))
    # A σ may be tiny beside the differences between participants. With none, the predictor is a log or a log
    # odds, of which no trial fixes a fifth digit.
    to_shorten = []
    if math.prod(shape) > MANY_VALUES and not setup.family.has_sigma:
        to_shorten = [name for name in ("A", "K", "x0", "S") if stored[name].dtype == np.float32]

    def fill(index: int) -> None:
        block = {name: values[blocks[index]].astype(float, order="C") for name, values in draws.items()}
        # A is rounded first, so that K/(1 − A) still gives the resting state.
        A = expit(block["logit_A"])
        if "A" in to_shorten:
            A = np.where(A < 0.5, _shortened(A), 1 - _shortened(1 - A))
        A = np.clip(A.astype(stored["A"].dtype), SMALLEST_A, LARGEST_A)
        block["logit_A"] = logit(A.astype(float))
        if setup.family.two_part:
            # The chains kept it rounded, so give a participant's arms one deviation again.
            by_arm = block["hurdle_theta"][:, None]
            block["hurdle_level"] = by_arm + (block["hurdle_level"] - by_arm).mean(axis=2, keepdims=True)
        if inputs.structure.method == "collapsed":
            block |= _draw_rest_d_and_S(block, inputs, streams[index])
        at = blocks[index]
        for name, values in in_stored_form(block, setup, setup.spread).items():
            stored[name][at] = _shortened(values) if name in to_shorten and name != "A" else values
        # These two are made from what is stored, so that a file can leave them out.
        for name, values in implied_by(stored["A"][at], stored["S"][at]).items():
            stored[name][at] = values

    in_threads(fill, range(len(blocks)), "Working out participants' parameters", progress, cores)
    population = {
        name: (parameter.dims, setup.in_user_units(name, draws[name].astype(float)))
        for name, parameter in setup.parameters.items()
    }
    if "log_gaps" in population:  # for people to read. Later stages work them out from the gaps.
        population["cutpoints"] = (("cutpoint",), cutpoints_from(population["log_gaps"][1]))
    personal = {name: (BY_SERIES, values) for name, values in stored.items()}
    return labelled(as_group(population | personal), setup)


def _shortened(values: Floats) -> Floats:
    """Rounded to `SHORT_BITS` significant bits. The zeros that follow take no room once compressed."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**SHORT_BITS), exponent - SHORT_BITS)


def implied_by(A: np.ndarray, S: np.ndarray) -> dict[str, np.ndarray]:
    """B and the half-life in single precision, worked out in double a block at a time."""
    B = np.empty(A.size, np.float32)
    half_life = np.empty(A.size, np.float32)
    every_A = A.ravel()
    every_S = S.ravel()
    for first in range(0, A.size, VALUES_PER_BLOCK):
        block = slice(first, first + VALUES_PER_BLOCK)
        some_A = every_A[block].astype(float)
        B[block] = every_S[block] * (1 - some_A)
        half_life[block] = np.log(0.5) / np.log(some_A)
    return {"B": B.reshape(A.shape), "half_life": half_life.reshape(A.shape)}


def _precision(name: str, setup: Setup) -> type[np.floating]:
    """Single, except where a parameter has no deviation for each arm: rounding would seem to give it one."""
    if name not in ("A", "S", "sigma", "hurdle_level"):  # the others combine several parameters
        return np.float32
    separate = PERSONAL[STORED_PERSONAL[name]].separate
    return np.float32 if f"tau_{separate}" in setup.parameters else np.float64


def in_stored_form(draws: dict[str, Floats], setup: Setup, spread: float) -> dict[str, Floats]:
    """`STORED_PERSONAL` from draws of `PERSONAL`, whose rest, d, S and σ are in units of `spread`.

    It overwrites `draws`, since they can be large.
    """
    logit_A = np.clip(draws["logit_A"], -LOGIT_LIMIT, LOGIT_LIMIT, out=draws["logit_A"])
    A = expit(logit_A, out=logit_A)
    rest, d, S = (np.multiply(draws[name], spread, out=draws[name]) for name in ("rest", "d", "S"))
    one_minus_A = 1 - A
    x0 = np.add(rest, d, out=d)
    K = np.multiply(rest, one_minus_A, out=rest)
    B = np.multiply(one_minus_A, S, out=one_minus_A)
    log_A = np.log(A)
    half_life = np.divide(np.log(0.5), log_A, out=log_A)
    stored = {"A": A, "B": B, "K": K, "x0": x0, "S": S, "half_life": half_life}
    if setup.family.has_sigma:
        stored["sigma"] = np.exp(draws["log_sigma"], out=draws["log_sigma"])
        stored["sigma"] *= spread
    if setup.family.two_part:
        stored["hurdle_level"] = draws["hurdle_level"]
    return stored


def _draw_rest_d_and_S(
    draws: dict[str, Floats], inputs: ModelInputs, rng: np.random.Generator
) -> dict[str, Floats]:
    """What the collapsed likelihood integrated out, from its exact normal conditional given each draw."""
    length, participants, arms = draws["logit_A"].shape
    data = inputs.data
    zeros_by_arm = np.zeros((length, arms))
    none = np.zeros((length, 0))
    gamma = np.hstack([draws.get("gamma", none), draws.get("curve", none).reshape(length, -1)])
    parameters = (
        draws["theta"],
        draws.get("mu_d", zeros_by_arm),
        draws.get("mu_S", zeros_by_arm) * data["habituates"],
        np.stack([draws["tau_u"], draws["tau_v"], draws["tau_d"]], axis=-1),
        draws.get("tau_S", np.zeros(length))[:, None] * data["habituates"],
        np.einsum("ajt,dt->daj", data["to_columns"], gamma),  # (draw, arm, column)
        draws["logit_A"],
        draws["log_sigma"],
    )
    tables = (data["moments"][None], data["spline"][None], data["grid"][None])  # the same for every draw
    shared_noise = rng.standard_normal((length, participants))
    # The kernel turns this noise into the draws, in place.
    drawn = {name: rng.standard_normal((length, participants, arms)) for name in ("rest", "d", "S")}
    arguments = [np.ascontiguousarray(each) for each in (*parameters, *tables, shared_noise)]
    call_for_each(collapsed.draw_effects, [*arguments, *drawn.values()])
    return drawn


def with_raw_variables(posterior: Posterior, seed: int, chosen: dict[str, Any]) -> xr.Dataset:
    """The `chosen` chains and draws as a trace of the plain PyMC model, which needs its free variables.

    Those are the ε in value = mean + τ_shared·ε[i] + τ_separate·ε[i, a]. The stored values fix only the sum.
    What they leave open cannot move the outcome, and is drawn from its exact conditional.
    """
    setup = posterior.setup
    trace = posterior.dataset.isel(chosen)
    trace = trace.assign(
        {name: each.astype(float) for name, each in trace.items() if each.dtype == np.float32}
    )

    def noise(name: str) -> xr.DataArray:
        """Standard normal, and the same for a draw whichever others are chosen."""
        dims = ("chain", "draw", "participant")
        shape = [posterior.dataset.sizes[dim] for dim in dims]
        return xr.DataArray(stream(seed, f"raw {name}").standard_normal(shape), dims=dims).isel(chosen)

    raw = {}
    for name, parameter in PERSONAL.items():
        tau_shared = trace.get(f"tau_{parameter.shared}")
        tau_separate = trace.get(f"tau_{parameter.separate}")
        if tau_shared is None and tau_separate is None:
            continue
        deviations = _personal(name, trace, setup) - trace.get(parameter.mean, 0.0)
        if tau_shared is not None:
            # Their mean over arms is τ_shared·ε[i] plus an error, which gives ε[i] a normal posterior.
            error_variance = 0.0 if tau_separate is None else tau_separate**2 / trace.sizes["arm"]
            variance = tau_shared**2 + error_variance
            mean = deviations.mean("arm") * tau_shared / variance
            epsilon = mean + noise(name) * np.sqrt(error_variance / variance)
            raw[f"{parameter.shared}_raw"] = epsilon
            deviations = deviations - tau_shared * epsilon
        if tau_separate is not None:
            epsilon = deviations / tau_separate
            raw[f"{parameter.separate}_raw"] = epsilon.transpose("chain", "draw", *BY_SERIES)
    if "mu_S" in trace and not setup.habituates[0]:
        raw["mu_S_active"] = trace["mu_S"].isel(arm=slice(1, None)).rename(arm="active_arm")
        if "S_raw" in raw:  # the baseline's S is zero whatever its ε
            raw["S_raw"][..., 0] = noise("S").to_numpy()
    return trace.assign(raw)


def _personal(name: str, trace: xr.Dataset, setup: Setup) -> Any:
    """One parameter of `PERSONAL`, from the stored form."""
    if name == "logit_A":
        return logit(trace["A"])
    if name in ("rest", "d"):
        rest = trace["K"] / (1 - trace["A"])
        return rest if name == "rest" else trace["x0"] - rest
    if name == "log_sigma":
        # The stored σ includes any noise floor. Rounding hides one that is below a ten-thousandth of it.
        floor = xr.DataArray(setup.floor.by_series(setup.log), dims=BY_SERIES)
        return 0.5 * np.log(np.maximum(trace["sigma"] ** 2 - floor**2, (floor / 1e4) ** 2))
    return trace[name]
