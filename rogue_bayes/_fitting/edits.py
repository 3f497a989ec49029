"""How a user's PyMC model differs from the plain one, found by evaluating it at some of their draws.

Each difference falls in one of three parts: the priors of the population's parameters, the hierarchy that
gives participants' parameters from those, or the likelihood. Later steps refuse a fit whose edits they would
overlook, so whatever is not shown to be the same counts as changed.

A "term" is one summand of the model's log density: a free variable's prior, an observation or a Potential.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.printing import str_for_dist, str_for_potential_or_deterministic
from pytensor.graph import ancestors, graph_replace
from scipy import stats

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.progress import Progress
from rogue_bayes._fitting.posterior import Posterior, as_group, in_stored_form
from rogue_bayes._model.plain import plain_model
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import LIKELIHOOD, PARTICIPANTS, PRIORS
from rogue_bayes._rogue.parameters import BY_SERIES, PERSONAL

# Compiling would take far longer than the few evaluations do.
UNCOMPILED = pytensor.compile.Mode(linker="py", optimizer=None)

type Draws = dict[str, Floats]  # each (draw, ...)


def find_edits(model: pm.Model, setup: Setup, values: Draws, densities: Draws) -> dict[str, dict[str, str]]:
    """For each part that differs, the variables that do, each with PyMC's description of it.

    `values` has the free variables and all parameters at some draws, and `densities` each term there.
    """
    sources = {name: _sources(model, name) for name in model.named_vars}
    free = {each.name for each in model.free_RVs}

    def free_behind(names: Iterable[str]) -> set[str]:
        return free & set().union(*(sources[name] for name in names))

    # Which part each free variable serves. The plain model's `raws` are its standard normal deviations.
    deviations = [name for parameter in PERSONAL.values() for name in parameter.deviations]
    raws = {f"{name}_raw" for name in deviations if f"tau_{name}" in setup.parameters}
    population = free_behind(setup.parameters)
    personal = (free_behind(setup.personal_parameters) - population) | raws

    # The terms that the plain model lacks. A free variable that nothing depends on, such as a prediction,
    # changes nothing.
    plain_terms = {"outcome", *raws, *(setup.free_variable(name).name for name in setup.parameters)}
    data_terms = [name for name in densities if name not in free]
    relevant = population | personal | free_behind(data_terms) | set(data_terms)
    added = [name for name in densities if name in relevant - plain_terms]

    edits: dict[str, list[str]] = {PRIORS: [], PARTICIPANTS: [], LIKELIHOOD: []}
    if not same(densities["outcome"], _plain_likelihood(setup, values)):
        edits[LIKELIHOOD] = ["outcome", *sorted(free_behind(["outcome"]) - population - personal)]
    edits[PARTICIPANTS] = sorted(raws & population) + _unlike_the_hierarchy(setup, raws, values, densities)

    # Added terms that share a variable with the population's priors, even through one another, are priors.
    linked = set(population)
    for _ in added:  # a chain of them is no longer than their number
        linked |= free_behind([name for name in added if sources[name] & linked])
    for name in added:
        if name not in free and sources[name] & {"outcome", "played"}:
            edits[LIKELIHOOD].append(name)
        elif sources[name] & personal:
            edits[PARTICIPANTS].append(name)
        elif sources[name] & linked:
            edits[PRIORS].append(name)

    # A Potential or an observation changes the prior of whatever it bears on.
    reweighted = free_behind(name for name in edits[PRIORS] if name not in free)
    changed_priors = [
        name
        for name in setup.parameters
        if sources[name] & reweighted or not _has_stated_prior(setup, name, values, densities)
    ]
    edits[PRIORS] = changed_priors + edits[PRIORS]
    return {part: {name: _describe(model, name) for name in names} for part, names in edits.items() if names}


def same(first: Floats, second: Floats, unit: float = 1.0) -> bool:
    """Equal to about seven digits, or to seven digits of `unit` near zero."""
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-7, atol=1e-7 * unit)


def _plain_likelihood(setup: Setup, values: Draws) -> Floats:
    """The log density that the plain model gives each outcome at these parameters: (draw, row)."""
    personal = {name: values[name].copy() for name in setup.personal_parameters}
    one_chain = {name: (each.dims, values[name][None]) for name, each in setup.parameters.items()}
    for name, stored in in_stored_form(personal, setup, spread=1.0).items():
        one_chain[name] = (BY_SERIES, stored[None])
    with np.errstate(all="ignore"):
        people = Posterior(setup, as_group(one_chain)).people(slice(None))
        return setup.law(people).log_density(setup.log.outcome[setup.log.used])


def _unlike_the_hierarchy(setup: Setup, raws: set[str], values: Draws, densities: Draws) -> list[str]:
    """The deviations that are not standard normal, or else the parameters that do not follow from them."""
    plain = plain_model(setup)

    def is_standard_normal(name: str) -> bool:
        shape = tuple(len(setup.coords[dim]) for dim in plain.named_vars_to_dims[name])
        if name not in densities or values[name].shape[1:] != shape:
            return False
        return same(densities[name], stats.norm.logpdf(values[name]))

    unlike = [name for name in sorted(raws) if not is_standard_normal(name)]
    if unlike:
        return unlike
    inputs = [plain[name] for name in (*setup.parameters, *raws)]
    expected = evaluate(inputs, {name: plain[name] for name in setup.personal_parameters}, values)
    return [name for name, each in expected.items() if not same(values[name], each, np.abs(each).max())]


def _has_stated_prior(setup: Setup, name: str, values: Draws, densities: Draws) -> bool:
    free = setup.free_variable(name)
    if free.name not in densities or free.name not in values:
        return False
    if free.name != name and not same(values[name][:, 1:], values[free.name], setup.spread):
        return False  # the active arms' values are not that variable's
    stated = (
        stats.halfnorm(0, free.sd) if setup.parameters[name].is_spread else stats.norm(free.mean, free.sd)
    )
    return same(densities[free.name], stated.logpdf(values[free.name]))


def _describe(model: pm.Model, name: str) -> str:
    """In PyMC's words."""
    if name not in model.named_vars:
        return "absent"
    if name == "mu_S" and "mu_S_active" in _sources(model, name):
        name = "mu_S_active"
    if model[name] in model.basic_RVs:
        return str_for_dist(model[name])
    if model[name] in (*model.potentials, *model.deterministics):
        kind = "Potential" if model[name] in model.potentials else "Deterministic"
        return str_for_potential_or_deterministic(model[name], dist_name=kind)
    return f"fixed at {np.array2string(model[name].eval(mode='FAST_COMPILE'), precision=4, threshold=12)}"


def _sources(model: pm.Model, name: str) -> set[str]:
    """The named variables that one depends on, with itself."""
    names = {variable: each for each, variable in model.named_vars.items()}
    return {names[variable] for variable in ancestors([model[name]]) if variable in names}


def evaluate(inputs: list[Any], outputs: Mapping[str, Any], draws: Draws, progress: bool = False) -> Draws:
    """The outputs at each draw of the named variables in `inputs`."""
    if not outputs:
        return {}
    function = pytensor.function(inputs, list(outputs.values()), mode=UNCOMPILED, on_unused_input="ignore")
    count = len(next(iter(draws.values())))
    results: Draws = {}
    with Progress("Evaluating the model", count, progress) as counter, np.errstate(all="ignore"):
        for draw in range(count):
            arguments = [np.asarray(draws[each.name][draw], each.dtype) for each in inputs]
            for name, value in zip(outputs, function(*arguments), strict=True):
                if name not in results:
                    results[name] = np.empty((count, *np.shape(value)))
                results[name][draw] = value
            counter.update(draw)
    return results


def log_densities(model: pm.Model, names: list[str], jacobian: bool = False) -> dict[str, Any]:
    """The named terms, elementwise, as functions of the free variables, not of their transformed values."""
    if not names:
        return {}
    replacements = {}
    for variable in model.free_RVs:
        transform = model.rvs_to_transforms[variable]
        value = variable if transform is None else transform.forward(variable, *variable.owner.inputs)
        replacements[model.rvs_to_values[variable]] = value
    terms = model.logp([model[name] for name in names], jacobian=jacobian, sum=False)
    return dict(zip(names, graph_replace(terms, replacements, strict=False), strict=True))
