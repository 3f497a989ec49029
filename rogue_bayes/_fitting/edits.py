"""How a user's PyMC model differs from the plain one, found by comparing densities at some of their draws.

Whatever is not shown to be the same counts as changed.
"""

import numpy as np
import pymc as pm
from pymc.printing import str_for_dist, str_for_potential_or_deterministic
from scipy import stats

from rogue_bayes._core.arrays import Floats
from rogue_bayes._fitting.evaluation import Draws, evaluate, sources
from rogue_bayes._fitting.posterior import Posterior, as_group, own_parameters
from rogue_bayes._fitting.raw import DEVIATIONS
from rogue_bayes._model.plain import plain_model
from rogue_bayes._model.setup import CELL, Setup, dims_of, is_tau
from rogue_bayes._model.spec import LIKELIHOOD, PARTICIPANTS, PRIORS
from rogue_bayes._rogue.population import HIERARCHY


def own_names(setup: Setup) -> list[str]:
    """The participants' variables that this model has."""
    present = {"log_sigma": setup.family.has_sigma, "hurdle_level": setup.family.two_part}
    return [name for name in HIERARCHY if present.get(name, True)]


def same(first: Floats, second: Floats, unit: float = 1.0) -> bool:
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-7, atol=1e-7 * unit)


def find_edits(model: pm.Model, setup: Setup, values: Draws, densities: Draws) -> dict[str, dict[str, str]]:
    """`values` has the free variables and all parameters, and `densities` each term of the log density."""
    raws = {f"{name}_raw" for name in DEVIATIONS if f"tau_{name}" in setup.priors}
    free, needs = (
        {each.name for each in model.free_RVs},
        {name: sources(model, name) for name in model.named_vars},
    )
    population = free & set().union(*(needs[name] for name in setup.priors))
    personal = (free & set().union(*(needs[name] for name in own_names(setup)))) - population | raws
    stated = {setup.free_variable(name)[0] for name in setup.priors}
    # A free variable that nothing depends on, such as a prediction, changes nothing.
    felt = population.union(personal, *(needs[name] for name in densities if name not in free))
    added = [name for name in densities if name in felt - {*raws, *stated, "outcome"}]

    found: dict[str, list[str]] = {PRIORS: [], PARTICIPANTS: [], LIKELIHOOD: []}
    if not same(densities["outcome"], _likelihood(setup, values)):
        new = needs["outcome"] & free - population - personal
        found[LIKELIHOOD] = ["outcome", *sorted(new)]
    found[PARTICIPANTS] = sorted(raws & population) + _unlike_the_hierarchy(setup, raws, values, densities)
    # Added terms that share a variable with the population's priors, even through one another, are priors.
    linked = set(population)
    for _ in added:
        linked = linked.union(*(needs[name] & free for name in added if needs[name] & linked))
    for name in added:
        if needs[name] & {"outcome", "played"} and name not in free:
            found[LIKELIHOOD].append(name)
        elif needs[name] & personal:
            found[PARTICIPANTS].append(name)
        elif needs[name] & linked:
            found[PRIORS].append(name)
    # A Potential or an observation changes the prior of whatever it bears on.
    bound = set().union(*(needs[name] & free for name in found[PRIORS] if name not in free))
    changed = [
        name for name in setup.priors if needs[name] & bound or not _as_stated(setup, name, values, densities)
    ]
    found[PRIORS] = changed + found[PRIORS]
    return {part: {name: _describe(model, name) for name in names} for part, names in found.items() if names}


def _likelihood(setup: Setup, values: Draws) -> Floats:
    own = own_parameters({name: values[name].copy() for name in own_names(setup)}, setup, 1.0)
    variables = {name: (dims_of(name), values[name][None]) for name in setup.priors}
    posterior = Posterior(setup, as_group(variables | {name: (CELL, own[name][None]) for name in own}))
    with np.errstate(all="ignore"):
        return setup.law(posterior.people(slice(None))).log_density(setup.log.outcome[setup.log.used])


def _unlike_the_hierarchy(setup: Setup, raws: set[str], values: Draws, densities: Draws) -> list[str]:
    """The deviations that are not standard normal, or else the parameters that do not follow from them."""
    plain, draws = plain_model(setup), len(values["theta"])
    unlike = [
        name
        for name in sorted(raws)
        if name not in densities
        or values[name].shape != (draws, *(len(setup.coords[dim]) for dim in plain.named_vars_to_dims[name]))
        or not same(densities[name], stats.norm.logpdf(values[name]))
    ]
    if unlike:
        return unlike
    given = [plain[name] for name in (*setup.priors, *raws)]
    expected = evaluate(given, {name: plain[name] for name in own_names(setup)}, values)
    return [name for name, each in expected.items() if not same(values[name], each, np.abs(each).max())]


def _as_stated(setup: Setup, name: str, values: Draws, densities: Draws) -> bool:
    free, _, mean, sd = setup.free_variable(name)
    if free not in densities or free not in values:
        return False
    law = stats.halfnorm(0, sd) if is_tau(name) else stats.norm(mean, sd)
    passed_on = free == name or same(values[name][:, 1:], values[free], setup.spread)
    return passed_on and same(densities[free], law.logpdf(values[free]))


def _describe(model: pm.Model, name: str) -> str:
    """In PyMC's words."""
    if name not in model.named_vars:
        return "absent"
    if name == "mu_S" and "mu_S_active" in sources(model, name):
        name = "mu_S_active"
    if model[name] in model.basic_RVs:
        return str_for_dist(model[name])
    if model[name] in (*model.potentials, *model.deterministics):
        kind = "Potential" if model[name] in model.potentials else "Deterministic"
        return str_for_potential_or_deterministic(model[name], dist_name=kind)
    return f"fixed at {np.array2string(model[name].eval(mode='FAST_COMPILE'), precision=4, threshold=12)}"
