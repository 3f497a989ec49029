"""A fit from the user's own sampling of the plain model, changed or not.

The trace is checked against the model and the log, the model is compared with the plain one (edits.py), and
the draws are then stored as those of any other fit. A "term" is one summand of the model's log density.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from rogue_bayes._core.arrays import Ints, evenly_spaced
from rogue_bayes._core.errors import InputError, warn
from rogue_bayes._core.findings import Caution
from rogue_bayes._core.seeds import resolve_seed, stream
from rogue_bayes._fitting.cautions import drift_cautions
from rogue_bayes._fitting.edits import UNCOMPILED, Draws, evaluate, find_edits, log_densities, same
from rogue_bayes._fitting.posterior import RAW_VARIABLES, Posterior, as_group, in_stored_form, labelled
from rogue_bayes._fitting.result import ANYONE, Fit, limits, warn_of_disagreement
from rogue_bayes._fitting.sampling.convergence import Diagnostics, diagnose, verdict
from rogue_bayes._fitting.storage import (
    ATTRIBUTE,
    OWN_PRIORS,
    PRIOR_DRAWS,
    SAMPLED_BY_USER,
    record_of,
    tree_of,
)
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.prepare import notes_on, prepare, spec_for
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import LIKELIHOOD, PRIORS, ModelLike, ModelSpec, edited, load_model
from rogue_bayes._rogue.parameters import BY_SERIES, STORED_PERSONAL
from rogue_bayes._wording import model as words

COMPARED_DRAWS = 12  # at which the user's model is compared with the plain one
DRAWS_OF_PRIOR = 1000
FEWEST_DRAWS = 10
# A trace does not say how it was tuned. These serve for advice and for refits.
ASSUMED_TUNING = {"tune": 1000, "target_accept": 0.8}
PLAIN = 'fit.model or rb.build_model(log, method="plain")'
NOT_ITS_TRACE = "These draws are not from this model"
SAME_MODEL = "Pass the very model that was sampled, with the data that it had then."


def from_trace(
    log: TrialLog,
    idata: xr.DataTree,
    model: pm.Model,
    *,
    spec: ModelLike | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> Fit:
    """Make a `Fit` from your own sampling of the plain PyMC model.

    Your model's densities are compared with the plain model's, and the fit's `spec.edits` lists what differs.
    If you changed only the priors of population parameters, everything works that does not fit again. If you
    changed how participants vary, you keep the as-delivered effects and each participant's parameters. If you
    changed the likelihood or the mean, you keep only the draws, their diagnostics and the dose test. A step
    that would use the wrong model raises an `InputError` that names the change.

    Args:
        log: The log that the model was built from.
        idata: What `pm.sample` returned. Draws whose recorded density is not this model's are refused.
        model: The `pm.Model` that was sampled.
        spec: The specification that the model follows. Give it only for a model that you wrote from scratch
            with the plain model's names.
        seed: The seed for the fit's checks and predictions. Without it, one is drawn and recorded.
        progress: Whether to show progress on standard error, if the work is long.

    Returns:
        A `Fit`, whose convergence is judged by the same limits as any other's.

    Examples:
        `pm.sample` is far slower than `fit`, so expect to wait some minutes.

        >>> import pymc as pm
        >>> model = rb.build_model(log, method="plain", priors={"tau_S": pm.Gamma.dist(2, 8)})
        >>> idata = pm.sample(model=model, target_accept=0.95, random_seed=1, progressbar=False)
        >>> mine = rb.from_trace(log, idata, model)
        >>> list(mine.spec.edits["priors"])
        ['tau_S']
    """
    seed = resolve_seed(seed)
    setup, cautions = _setup_of(log, model, spec)
    posterior, statistics = _groups_of(idata, model, setup)
    chains = posterior.sizes["chain"]
    length = posterior.sizes["draw"]
    draws = {str(name): each.to_numpy().reshape(-1, *each.shape[2:]) for name, each in posterior.items()}
    compared = evenly_spaced(chains * length, COMPARED_DRAWS)
    values, densities = _at_draws(model, setup, {name: each[compared] for name, each in draws.items()})
    edits = find_edits(model, setup, values, densities)
    if edits:
        setup = replace(setup, spec=replace(setup.spec, name=f"{setup.spec.name}, edited", edits=edits))

    made_by_fit = ATTRIBUTE in idata.attrs and record_of(idata)["method"] != SAMPLED_BY_USER
    if made_by_fit:
        if load_model(ModelSpec(**record_of(idata)["spec"])) != setup.spec:
            raise InputError(f"{NOT_ITS_TRACE}: rb.fit made them from another. Sample it with pm.sample.")
        statistics = statistics.drop_vars("lp", errors="ignore")  # it is a fast model's
    else:
        cautions += _confirm_its_trace(model, statistics, draws, compared)

    posterior = _completed(posterior, draws, model, setup, progress)
    groups = {"posterior": posterior, "sample_stats": statistics}
    if edited(setup.spec, ANYONE):
        caution = Caution("edited_model", limits(setup.spec))
        cautions.append(caution)
        warn(caution.text)
    else:
        cautions += drift_cautions(Posterior(setup, posterior))
        if edits:  # only to the priors
            groups |= _users_priors(model, setup, draws, chains, seed, progress)

    diagnostics = _diagnose(posterior, statistics, model, setup, progress)
    sampler = {"draws": length, "chains": chains, "thin": 1, **ASSUMED_TUNING, "assumed": [*ASSUMED_TUNING]}
    if not diagnostics.converged:
        warn(verdict(diagnostics, sampler))
    record = {
        "seed": seed,
        "method": SAMPLED_BY_USER,
        "retried": False,
        "cautions": cautions,
        "notes": notes_on(setup),
        "timing": {"compile_seconds": None, "sample_seconds": None},
        "sampler": sampler,
        "diagnostics": asdict(diagnostics),
    }
    return warn_of_disagreement(Fit(tree_of(setup, groups, record), progress=progress, model=model))


def _setup_of(log: TrialLog, model: pm.Model, spec: ModelLike | None) -> tuple[Setup, list[Caution]]:
    """The setup that the user's model started from. A model that is not of this log is refused."""
    if not isinstance(model, pm.Model):
        raise InputError(f"from_trace needs the pm.Model that you sampled, not a {type(model).__name__}.")
    # The plain model tags its variables with the fields of its setup, all but the log.
    tags = (getattr(variable.tag, "rogue_bayes", None) for variable in model.named_vars.values())
    tag = next(filter(None, tags), None)
    if not tag and {"center", "spread"} <= model.named_vars.keys():
        raise InputError(f"This model is on the standardised scale. Start from {PLAIN}.")
    if tag and spec is None:
        tagged_spec, tagged_terms, *_ = tag
        setup, cautions = prepare(log, tagged_spec)
        covariates = {term.covariate for term in tagged_terms if term.projection is None} - {None}
        if covariates <= setup.log.covariates.keys():  # an earlier release may have chosen other terms
            setup = Setup(setup.log, *tag)
    else:
        stated = spec_for(log, spec)
        options = {
            "curve": stated.options["curve"] and "curve" in model.named_vars,
            "choose_dose": stated.options["choose_dose"] and bool(tag),  # only build_model chooses
        }
        setup, cautions = prepare(log, load_model(stated, options=options))

    if "outcome" not in [variable.name for variable in model.observed_RVs]:
        raise InputError(f"The model has no observed variable named outcome. Start from {PLAIN}.")
    observed = model.rvs_to_values[model["outcome"]].eval(mode=UNCOMPILED)
    if not np.array_equal(observed, setup.observed):
        raise InputError("The model's outcomes are not this log's. Pass the log that it was built from.")
    absent = [
        name for name in (*setup.parameters, *setup.personal_parameters) if name not in model.named_vars
    ]
    if absent:
        raise InputError(
            f"The model lacks {', '.join(absent)}, which the model {setup.spec.name!r} has. Start from "
            f"{PLAIN} and keep its names, or say which specification yours follows with spec=."
        )
    return setup, cautions


def _groups_of(idata: xr.DataTree, model: pm.Model, setup: Setup) -> tuple[xr.Dataset, xr.Dataset]:
    """The trace's posterior, with its dimensions in the model's order, and the same draws' statistics."""
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError("from_trace needs what pm.sample returns: a DataTree with a posterior group.")
    posterior = idata["posterior"].to_dataset()
    if absent := [variable.name for variable in model.free_RVs if variable.name not in posterior]:
        raise InputError(
            f"The trace lacks the model's {', '.join(absent)}. {SAME_MODEL} Keep every free variable, and "
            "open a fit.nc with rb.load."
        )
    if "chain" not in posterior.dims or posterior.sizes.get("draw", 0) < FEWEST_DRAWS:
        raise InputError(f"The trace needs the dimensions chain and draw, with {FEWEST_DRAWS} draws or more.")
    for dim in (*BY_SERIES, "term"):
        for owner, coords in (("model", model.coords), ("trace", posterior.indexes)):
            if dim in coords and coords[dim] is not None and tuple(coords[dim]) != setup.coords[dim]:
                raise InputError(
                    f"The {owner}'s labels for {dim} are not this log's, in this order. Pass the log that "
                    "the model was built from, and the whole trace."
                )
    posterior = posterior[[name for name, each in posterior.items() if {"chain", "draw"} <= {*each.dims}]]
    posterior = posterior.transpose("chain", "draw", *BY_SERIES, ..., missing_dims="ignore").copy(deep=True)
    for name, dims in model.named_vars_to_dims.items():
        if name in posterior and {*dims} == {*posterior[name].dims[2:]}:
            posterior[name] = posterior[name].transpose("chain", "draw", *dims)
    if broken := [each.name for each in model.free_RVs if not np.isfinite(posterior[each.name]).all()]:
        raise InputError(f"Some draws of {', '.join(broken)} are not finite. Sample again, to the end.")
    statistics = idata["sample_stats"].to_dataset() if "sample_stats" in idata.children else xr.Dataset()
    # The user may have thinned the posterior alone.
    kept_draws = {dim: posterior[dim] for dim in ("chain", "draw") if dim in statistics.dims}
    try:
        statistics = statistics.sel(kept_draws)
    except (KeyError, ValueError, IndexError) as error:
        raise InputError("The trace's sample_stats and posterior are not of the same draws.") from error
    return _storable(posterior), _storable(statistics.transpose("chain", "draw", ..., missing_dims="ignore"))


def _storable(group: xr.Dataset) -> xr.Dataset:
    """Without samplers' messages and settings that netCDF cannot hold."""
    kept = group[[name for name, each in group.items() if each.dtype.kind in "biuf"]].drop_encoding()
    kept.attrs = {key: value for key, value in group.attrs.items() if type(value) in (str, int, float)}
    return kept


def _term_names(model: pm.Model) -> list[str]:
    return [each.name for each in (*model.basic_RVs, *model.potentials)]


def _at_draws(model: pm.Model, setup: Setup, draws: Draws) -> tuple[Draws, Draws]:
    """The model's variables and its terms at these draws, which must agree with the trace's own values."""
    dims = {name: parameter.dims for name, parameter in setup.parameters.items()}
    dims |= dict.fromkeys(setup.personal_parameters, BY_SERIES)
    names = {*dims, *STORED_PERSONAL, *(each.name for each in model.free_RVs)} & model.named_vars.keys()
    try:
        values = evaluate(model.free_RVs, {name: model[name] for name in names}, draws)
        densities = evaluate(model.free_RVs, log_densities(model, _term_names(model)), draws)
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"{NOT_ITS_TRACE}: {str(error).splitlines()[0]} {SAME_MODEL}") from error
    for name, wanted in dims.items():
        if values[name].shape[1:] != tuple(len(setup.coords[dim]) for dim in wanted):
            raise InputError(f"A fit needs {name} to have the dimensions {wanted}, as in the plain model.")
    for name in sorted((names & draws.keys()) - {"half_life"}):  # which magnifies A's rounding
        if not same(draws[name], values[name], np.abs(values[name]).max()):
            raise InputError(f"{NOT_ITS_TRACE}: it gives other values of {name}. {SAME_MODEL}")
    if impossible := [name for name, each in densities.items() if not np.isfinite(each).all()]:
        raise InputError(f"{NOT_ITS_TRACE}: they are impossible under {impossible[0]}. {SAME_MODEL}")
    return values, densities


def _confirm_its_trace(
    model: pm.Model, statistics: xr.Dataset, draws: Draws, compared: Ints
) -> list[Caution]:
    """The sampler's own log density must be the model's, up to a constant. Nothing else shows what it ran.

    A trace that shows another model is refused, and one that has no such record gets a caution.
    """
    recorded = statistics.get("lp", statistics.get("logp"))
    if recorded is None or recorded.ndim != 2 or model.discrete_value_vars or "diverging" not in statistics:
        finding = words.unconfirmed_trace()
        warn(finding)
        return [Caution("unconfirmed_trace", finding)]
    terms = log_densities(model, _term_names(model), jacobian=True)
    totals = {name: term.sum() for name, term in terms.items()}
    some_draws = {name: each[compared] for name, each in draws.items()}
    by_model = sum(evaluate(model.free_RVs, totals, some_draws).values())
    by_sampler = recorded.to_numpy().ravel()[compared]
    mismatch = min(np.ptp(by_model - by_sampler), np.ptp(by_model + by_sampler))  # some record the negative
    if not mismatch < 1e-4 + 1e-9 * np.abs(by_sampler).max():
        raise InputError(f"{NOT_ITS_TRACE}: the sampler recorded other log densities. {SAME_MODEL}")
    return []


def _completed(
    posterior: xr.Dataset, draws: Draws, model: pm.Model, setup: Setup, progress: bool
) -> xr.Dataset:
    """With every variable that a fit stores, even one that was fixed or left out of the trace."""
    # Under another likelihood, participants' parameters need not mean what ours do.
    personal = [] if LIKELIHOOD in setup.spec.edits else setup.personal_parameters
    absent = {name: model[name] for name in (*setup.parameters, *personal) if name not in draws}
    draws = draws | evaluate(model.free_RVs, absent, draws, progress)
    variables = {name: (parameter.dims, draws[name]) for name, parameter in setup.parameters.items()}
    if personal:
        stored = in_stored_form({name: draws[name].copy() for name in personal}, setup, spread=1.0)
        variables |= {name: (BY_SERIES, values) for name, values in stored.items()}
    chains_and_draws = (posterior.sizes["chain"], posterior.sizes["draw"])
    by_chain = {
        name: (("chain", "draw", *dims), values.reshape(*chains_and_draws, *values.shape[1:]))
        for name, (dims, values) in variables.items()
    }
    return labelled(posterior.drop_vars(list(variables), errors="ignore").assign(by_chain), setup)


def _users_priors(
    model: pm.Model, setup: Setup, draws: Draws, chains: int, seed: int, progress: bool
) -> dict[str, xr.Dataset]:
    """The groups that later steps need in place of the user's priors, since a file cannot hold the model.

    One has each changed term's log density at every draw, and the other has draws from the priors.
    """
    changed = {
        setup.free_variable(name).name if name in setup.parameters else name
        for name in setup.spec.edits[PRIORS]
    }
    names = [name for name in _term_names(model) if name in changed]
    totals = {name: term.sum() for name, term in log_densities(model, names).items()}
    densities = evaluate(model.free_RVs, totals, draws, progress)
    groups = {}
    if densities:
        by_chain = {name: ((), values.reshape(chains, -1)) for name, values in densities.items()}
        groups[OWN_PRIORS] = as_group(by_chain)
    if not all(model[name] in model.free_RVs for name in names):
        return groups  # drawing would ignore a Potential or an observation
    variables = [model[name] for name in setup.parameters]
    rng = stream(seed, "own priors")
    try:
        drawn = pm.draw(variables, DRAWS_OF_PRIOR, random_seed=rng, mode="FAST_COMPILE")
    except NotImplementedError:  # an improper prior, or one with only a density
        return groups
    one_chain = {
        parameter.name: (parameter.dims, values[None])
        for parameter, values in zip(setup.parameters.values(), drawn, strict=True)
    }
    groups[PRIOR_DRAWS] = labelled(as_group(one_chain), setup)
    return groups


def _diagnose(
    posterior: xr.Dataset, statistics: xr.Dataset, model: pm.Model, setup: Setup, progress: bool
) -> Diagnostics:
    """Over what `fit` judges, and the variables that the user added."""
    free = {each.name for each in model.free_RVs}
    wanted = {*setup.parameters, *STORED_PERSONAL} | (free - {*RAW_VARIABLES})
    judged: dict[str, Any] = {}
    for name in posterior.keys() & wanted:
        values = posterior[name].to_numpy()
        if name not in free:
            # What the model holds fixed is not stuck, and `diagnose` passes over zeros.
            varies = np.ptp(values, axis=(0, 1)) > 0
            values = np.where(varies, values, 0.0)
        judged[str(name)] = values
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
    return diagnose(judged, divergences, progress)[0]
