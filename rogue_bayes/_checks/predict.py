"""`predict`: simulated outcomes at the rows of a log, laid out as ArviZ expects.

The *log* is the trial's data, with a row for each decision. Every prediction keeps its arms (what was sent)
and covariates, and draws an outcome for each row that a fit uses, from its distribution, or `law`. The three
kinds differ in where the parameters come from:

                                  the population        the participants
    posterior, same participants  posterior draws       the same posterior draws
    posterior, new participants   posterior draws       drawn afresh from that population
    prior                         the model's priors    drawn afresh from that population

The population includes each arm's curve in time, which new participants share with the log's own.

A *group* is one dataset in ArviZ's tree, such as `posterior_predictive`.
"""

import numpy as np
import xarray as xr

from rogue_bayes._core.arrays import Floats, Ints, evenly_spaced
from rogue_bayes._core.errors import InputError, choices, whole_number
from rogue_bayes._core.progress import Progress
from rogue_bayes._core.seeds import resolve_seed, stream
from rogue_bayes._fitting.posterior import Posterior, as_group, labelled
from rogue_bayes._fitting.result import ANYONE, THESE_PEOPLE, Fit, posterior_of, require_fit, trace_of
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.prepare import prepare
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import ModelLike, edited
from rogue_bayes._rogue.families import parameters_of
from rogue_bayes._rogue.population import Population

KINDS = ("posterior", "prior")
PARTICIPANTS = ("same", "new")
# By default there are as many draws as keep a group within DEFAULT_VALUES (160 MB), between these limits.
FEWEST_DEFAULT_DRAWS, MOST_DEFAULT_DRAWS = 100, 1000
DEFAULT_VALUES = 20_000_000
MOST_VALUES = 500_000_000  # 4 GB
OUTCOME_GROUPS = ("observed_data", "posterior_predictive", "prior_predictive")

type Groups = dict[str, xr.Dataset]


def predict(
    fit: Fit | TrialLog,
    *,
    kind: str = "posterior",
    participants: str = "same",
    draws: int | None = None,
    seed: int | None = None,
    model: ModelLike | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Simulate the outcome at every row used, for ArviZ's plots and model comparisons.

    Predictions keep the log's own arms and covariates. To run a policy afresh, use `simulate`. Compare two
    fits with `az.compare` only if they have the same rows and transform, and never a continuous family with a
    discrete one. Under the ordinal family each outcome, simulated or observed, is the value of its class.

    Args:
        fit: A fit. For `kind="prior"`, a log that has not been fitted will also do.
        kind: Whether to predict from the "posterior" or the "prior". The default priors are scaled by the
            log's outcomes, so they are not blind to their mean and spread. Unless the model states the kind
            of dose, that is chosen from them too, as in a fit.
        participants: Give "same" for the log's own people, or "new" for others from the fitted population.
            Under the prior there is no difference.
        draws: The most draws to make in all. The default is 1,000, or fewer for a log of over 20,000 rows.
        seed: By default the fit's own seed is used, or a fresh one for a log. The result's `attrs` record it.
        model: The model to use with a log, as for `fit`.
        progress: Whether to show progress on standard error, if the work is long.

    Returns:
        An ArviZ DataTree whose variable `outcome` runs over `row`. It has `observed_data`, `constant_data`
        (each row's participant, arm and step), and either `prior` and `prior_predictive`, or `posterior` and
        `posterior_predictive`. For the same participants it also has `log_likelihood`, for `az.loo`.

    Examples:
        >>> predicted = rb.predict(fit, draws=100)
        >>> dict(predicted["posterior_predictive"]["outcome"].sizes)
        {'chain': 4, 'draw': 25, 'row': 960}

        Before fitting, see which outcomes the priors allow.

        >>> before = rb.predict(log, kind="prior", model="robust", draws=100, seed=1)
        >>> usual_range = before["prior_predictive"]["outcome"].quantile([0.025, 0.975])
    """
    if kind not in KINDS:
        raise InputError(f"kind is {kind!r}. {choices(kind, KINDS)}")
    if participants not in PARTICIPANTS:
        raise InputError(f"participants is {participants!r}. {choices(participants, PARTICIPANTS)}")
    same_people = kind == "posterior" and participants == "same"
    if isinstance(fit, TrialLog):
        if kind != "prior":
            raise InputError("A log has no posterior. Fit it first, or pass kind='prior'.")
        setup = prepare(fit, model)[0]
        seed = resolve_seed(seed)
    else:
        # A hierarchy that was changed in PyMC still describes its own participants, but not new ones.
        relies_on = THESE_PEOPLE if same_people else ANYONE
        require_fit(fit, "This prediction", relies_on)
        if model is not None:
            raise InputError("A fit has its own model. For another's prior, pass fit.log with model=.")
        setup = posterior_of(fit, relies_on).setup
        seed = resolve_seed(fit.seed if seed is None else seed)
    rng = stream(seed, f"predict {kind}")
    draws = _number_of_draws(draws, rows=int(setup.log.used.sum()))

    if isinstance(fit, Fit) and kind == "posterior":
        groups = _posterior_groups(fit, same_people=same_people, draws=draws, rng=rng, progress=progress)
    elif isinstance(fit, Fit) and setup.spec.edits:
        groups = _prior_groups(setup, _stored_prior_draws(posterior_of(fit), draws), rng, progress)
    else:
        groups = _prior_groups(setup, setup.prior_values(draws, rng), rng, progress)
    observed = np.take(setup.classes.values, setup.observed) if setup.classes else setup.observed
    groups |= _data_groups(setup.log, observed)
    if setup.family.discrete and (observed == observed.round()).all():  # ArviZ's plots go by the type
        for name in groups.keys() & OUTCOME_GROUPS:
            groups[name] = groups[name].astype(np.int64)
    attrs = {"seed": seed, "participants": "same" if same_people else "new"}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def _number_of_draws(asked: int | None, rows: int) -> int:
    if asked is None:
        return int(np.clip(DEFAULT_VALUES // rows, FEWEST_DEFAULT_DRAWS, MOST_DEFAULT_DRAWS))
    if whole_number("draws", asked, 1) * rows > MOST_VALUES:
        raise InputError(
            f"{asked:,} draws of {rows:,} rows would fill memory. Ask for at most {MOST_VALUES // rows:,}."
        )
    return asked


def _posterior_groups(
    fit: Fit, *, same_people: bool, draws: int, rng: np.random.Generator, progress: bool
) -> Groups:
    """Predictions from at most `draws` draws, evenly spaced and at the same places in every chain."""
    posterior = posterior_of(fit, THESE_PEOPLE)
    chain_length = posterior.dataset.sizes["draw"]
    chains = min(posterior.dataset.sizes["chain"], draws)
    within_chain = evenly_spaced(chain_length, draws // chains)
    chosen = (chain_length * np.arange(chains)[:, None] + within_chain).ravel()  # with chains end to end
    trace = trace_of(fit, chain=slice(chains), draw=within_chain)
    trace = trace.assign_coords(draw=np.arange(len(within_chain)))
    if same_people:
        outcomes, log_densities = _outcomes_of_same_people(fit, chosen, rng, progress)
        return {
            "posterior": trace,
            "posterior_predictive": _outcome_group(outcomes, chains, fit.log),
            "log_likelihood": _outcome_group(log_densities, chains, fit.log),
        }
    outcomes = _outcomes_of_new_people(posterior.setup, fit.population.select(chosen), rng, progress)
    return {
        "posterior": trace.drop_dims("participant"),
        "posterior_predictive": _outcome_group(outcomes, chains, fit.log),
    }


def _prior_groups(
    setup: Setup, values: dict[str, Floats], rng: np.random.Generator, progress: bool
) -> Groups:
    """Predictions from prior draws of the population's parameters. Each of `values` is (draw, ...)."""
    parameters = parameters_of(setup.family)
    one_chain = as_group({name: (parameters[name].dims, drawn[None]) for name, drawn in values.items()})
    outcomes = _outcomes_of_new_people(setup, setup.population(values), rng, progress)
    return {
        "prior": labelled(one_chain, setup),
        "prior_predictive": _outcome_group(outcomes, chains=1, log=setup.log),
    }


def _stored_prior_draws(posterior: Posterior, draws: int) -> dict[str, Floats]:
    """Only PyMC can draw from priors that were changed there, so the fit keeps some draws of them."""
    if posterior.prior_draws is None:
        raise InputError(
            f"There is no prior prediction for this fit, since PyMC cannot draw from "
            f"{edited(posterior.setup.spec)}. That needs proper priors, with no Potential or observation."
        )
    return {name: posterior.prior_draws[name].to_numpy()[0, :draws] for name in posterior.setup.priors}


def _outcomes_of_same_people(
    fit: Fit, chosen: Ints, rng: np.random.Generator, progress: bool
) -> tuple[Floats, Floats]:
    """At the chosen posterior draws, simulated outcomes and the real ones' log densities: (draw, row)."""
    setup = posterior_of(fit, THESE_PEOPLE).setup
    y = fit.log.outcome[fit.log.used]
    outcomes = np.empty((len(chosen), len(y)))
    log_densities = np.empty_like(outcomes)
    with Progress("Predicting", len(chosen), progress) as counter:
        for block in setup.in_blocks(np.arange(len(chosen))):
            law = setup.law(fit.people(chosen[block]))
            outcomes[block] = law.draw(rng)
            log_densities[block] = law.log_density(y)
            counter.update(int(block[-1]) + 1)
    return outcomes, log_densities


def _outcomes_of_new_people(
    setup: Setup, population: Population, rng: np.random.Generator, progress: bool
) -> Floats:
    """(draw, row). Each draw of the population puts a new person in the place of each participant."""
    log = setup.log
    draws = len(population.theta)
    outcomes = np.empty((draws, int(log.used.sum())))
    # A wild prior draw may overflow on the log scale, and infinity is then the honest prediction.
    with Progress("Predicting", draws, progress) as counter, np.errstate(over="ignore"):
        for block in setup.in_blocks(np.arange(draws)):
            people = population.select(block).draw_people(len(log.participants), rng)
            outcomes[block] = setup.law(people).draw(rng)
            counter.update(int(block[-1]) + 1)
    return outcomes


def _outcome_group(values: Floats, chains: int, log: TrialLog) -> xr.Dataset:
    """From (draw, row), with the chains end to end, to the variable `outcome` by (chain, draw, row)."""
    by_chain = values.reshape(chains, -1, values.shape[-1])
    return as_group({"outcome": (("row",), by_chain)}).assign_coords(_row_labels(log))


def _data_groups(log: TrialLog, outcomes: Floats) -> Groups:
    observed = {"outcome": ("row", outcomes)}
    constant = {
        "participant": ("row", np.array(log.participants)[log.person[log.used]]),
        "arm": ("row", np.array(log.arms)[log.arm[log.used]]),
        "step": ("row", log.step[log.used]),
    }
    return {
        "observed_data": xr.Dataset(observed, _row_labels(log)),
        "constant_data": xr.Dataset(constant, _row_labels(log)),
    }


def _row_labels(log: TrialLog) -> dict[str, np.ndarray]:
    """A row is labelled by its position in the whole log, where the rows set aside count too."""
    return {"row": np.flatnonzero(log.used)}
