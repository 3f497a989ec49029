"""Simulation-based calibration: draw a population from the model's prior, simulate a log, and fit it.

A true value's rank is the number of posterior draws below it. If the fit is right, that rank is uniform over
such replications (Talts et al. 2018), and intervals cover as often as they say. These are the experiments
"calibration" and "family-calibration".

A log is a trial's data. Among the quantities ranked, θ is an arm's level with no recent use, S its change
under constant use, and A the share of that change that lasts a decision. μ marks a mean over people, and τ a
spread.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import stats

from rogue_bayes._core.arrays import Floats, Ints, against_baseline, evenly_spaced
from rogue_bayes._core.display import Table, number
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.seeds import stream
from rogue_bayes._experiments.machinery import figures
from rogue_bayes._experiments.machinery.fits import (
    convergence_note,
    convergence_record,
    convergence_summary,
    quiet_fit,
)
from rogue_bayes._experiments.machinery.monte_carlo import column_means, rate_of
from rogue_bayes._experiments.machinery.study import Result, Study, StudyOutput, seeds
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import load_model
from rogue_bayes._rogue.families import DEFAULT_FAMILY, FAMILIES, family_named, parameters_of
from rogue_bayes._rogue.population import People, Population, arrays_of
from rogue_bayes._simulation.simulate import simulate
from rogue_bayes._wording import simulation as words
from rogue_bayes._wording.simulation import plus_or_minus

SIZE = {"participants": 20, "decisions": 100}
SAMPLER = {"chains": 2, "tune": 400, "draws": 1000, "retry": False}
RANKS = 200  # from 199 evenly spaced draws, so that 50% and 90% intervals end exactly on a rank
BINS = 10  # of a histogram of ranks
DEGREE = 4  # of the test of uniformity, whose polynomials see shift, width, skew and tails
LEVEL = 0.05  # for all the quantities together, by Bonferroni's correction
# The quantities, in the table's order. Each pools the ranks of several values, such as one for each arm.
LABELS = {
    "theta_contrast": "θ contrasts",
    "mu_S": "μ_S",
    "A": "individual A",
    "B": "individual B",
    "sigma": "individual σ",
    "as_delivered": "as-delivered effects",
    "mu_A": "μ_A",
    "mu_sigma": "μ_σ",
    "curve": "the curves in time",
    "tau": "the τs",
    "shape": "the shape",
    "log_gaps": "the gaps between cutpoints",
    "hurdle": "the zeros' level and loading",
}
_POOLED_AS = {"hurdle_theta": "hurdle", "hurdle_loading": "hurdle"}
_UNIFORMITY = {True: "passes", False: "FAILS", None: "too few fits"}


def run(study: Study) -> StudyOutput:
    return _calibrate(study, part="fits", family=DEFAULT_FAMILY)


def run_families(study: Study, worlds: Sequence[str] = tuple(FAMILIES)) -> StudyOutput:
    """`worlds` names the families."""
    names = [family_named(name).name for name in worlds]  # refuses an unknown one before any is run
    outputs = {name: _calibrate(study, part=name, family=name) for name in names}
    return StudyOutput(
        results={"families": {name: output.results for name, output in outputs.items()}},
        tables=[output.tables[0] for output in outputs.values()],
        figures={f"ranks_{name}": output.figures["ranks"] for name, output in outputs.items()},
        notes=[words.notes_on_a_family(name, output.notes) for name, output in outputs.items()],
    )


def fit_one(
    index: int, seed: int, *, family: str, participants: int, decisions: int, sampler: Result
) -> Result:
    """The task: the rank of every true value among the thinned draws of one fit."""
    trial_seed, fit_seed = seeds(seed, 2)
    simulate_from = partial(
        simulate, participants=participants, decisions=decisions, seed=trial_seed, progress=False
    )
    # With a fixed scale the prior does not depend on the outcomes, so any log of this size can define it.
    # Ranks are uniform only if the fitted model is the one that made the log, so the fit is left no choice of
    # dose or noise.
    spec = load_model(
        family=family,
        scale={"center": 0, "spread": 1},
        options={"shared_dose": False},
        vary={"sigma": True},
        priors={"log_gaps": {"mean": 0, "sd": 0.5}},
    )
    setup = Setup.resolve(simulate_from(Population.example(family)).log, spec)
    rng = stream(seed, "prior")
    while True:
        population = setup.draw_prior(1, rng).select(0)
        trial = simulate_from(population)
        # A class that nobody chose would change the model. Choosing logs by their data keeps ranks uniform.
        if not setup.classes or len(np.unique(trial.log.outcome[trial.log.used])) == len(setup.classes):
            break
    true_delivered = np.array([effect["as_delivered"] for effect in trial.effects.values()])
    truth = _quantities(setup, population, trial.truth, true_delivered)

    fit = quiet_fit(trial.log, fit_seed, model=spec, **sampler)
    kept = evenly_spaced(len(fit.population.theta), RANKS - 1)
    delivered = fit.effect_draws()["as_delivered"].to_numpy().reshape(-1, len(population.arms) - 1)
    draws = _quantities(setup, fit.population.select(kept), fit.people(kept), delivered[kept])
    ranks = {name: (draws[name] < truth[name]).sum(axis=0).ravel() for name in truth}
    return convergence_record(fit) | {"ranks": ranks}


def _quantities(
    setup: Setup, population: Population, people: People, as_delivered: Floats
) -> dict[str, Floats]:
    """The values to rank, for the truth or, along a first axis, for the posterior's draws."""
    quantities = {
        "theta_contrast": against_baseline(population.theta),
        "as_delivered": as_delivered,
        "mu_S": population.mu_S,
        "mu_A": population.mu_A,
        "A": people.A,
        "B": people.B,
    }
    if setup.family.has_sigma:
        quantities["sigma"] = people.sigma

    # The table of parameters gives the rest: every τ, the curves, and whatever the family adds.
    population = replace(population, tau_S=population.tau_S[..., -1])  # one value, stored for each arm
    pooled = defaultdict(list)
    for name, parameter in parameters_of(setup.family).items():
        if name not in setup.priors:
            continue
        if parameter.part_of is not None:  # a population holds the curves among the terms' coefficients
            pooled["curve"].append(getattr(population, parameter.part_of)[..., setup.of_curves])
            continue
        if name == "log_shape":  # a population holds the shape itself, which has the same rank
            name = "shape"
        values = arrays_of(population)[name].reshape(*population.batch_shape, -1)
        if parameter.is_spread:
            pooled["tau"].append(values)
        elif parameter in setup.family.parameters:
            pooled[_POOLED_AS.get(name, name)].append(values)
    return quantities | {name: np.concatenate(parts, axis=-1) for name, parts in pooled.items()}


def uniformity_p_value(ranks: Ints) -> float | None:
    """Neyman's smooth test on (fit, value) ranks, or None if there are too few fits.

    Under uniformity, each of the first k Legendre polynomials of the rank has mean zero. One fit's ranks are
    correlated, so the n fits are the units. Each has a vector s of its means of those polynomials, and by
    Hotelling's test,

        T² = n · mean(s)' cov(s)⁻¹ mean(s)        T²·(n − k)/(k·(n − 1)) ~ F(k, n − k)
    """
    n = len(ranks)
    k = DEGREE
    if n <= 2 * k:
        return None
    positions = (2 * np.arange(RANKS) + 1) / RANKS - 1  # each rank's, in (−1, 1)
    polynomials = legvander(positions, k)[:, 1:]
    centred = polynomials - polynomials.mean(axis=0)  # ranks are discrete, so the means are not quite zero
    s = centred[ranks].mean(axis=1)
    mean = s.mean(axis=0)
    t_squared = n * mean @ np.linalg.solve(np.cov(s.T), mean)
    return float(stats.f.sf(t_squared * (n - k) / (k * (n - 1)), k, n - k))


def coverage(ranks: Ints, interval: float) -> Estimate:
    """How often the equal-tailed interval held the truth, from (fit, value) ranks."""
    tail = round(RANKS * (1 - interval) / 2)
    return rate_of((ranks >= tail) & (ranks < RANKS - tail))


def _calibrate(study: Study, part: str, family: str) -> StudyOutput:
    fits = study.run(part, partial(fit_one, family=family, **SIZE, sampler=SAMPLER))
    ranked = fits[0]["ranks"]
    labels = {name: label for name, label in LABELS.items() if name in ranked}
    labels |= {name: name for name in ranked if name not in LABELS}

    quantities = {}
    rows = []
    for name, label in labels.items():
        ranks = np.array([fit["ranks"][name] for fit in fits])
        summary = _summary(ranks, level=LEVEL / len(labels))
        quantities[name] = summary
        rows.append(
            [
                label,
                str(ranks.shape[1]),
                plus_or_minus(summary["coverage_90"]),
                plus_or_minus(summary["coverage_50"]),
                number(summary["p_value"], 2),
                _UNIFORMITY[summary["uniform"]],
            ]
        )
    header = ["quantity", "values a fit", "90% interval covers", "50% interval covers", "p", "uniformity"]
    title = f"Calibration over {len(fits)} {family} fits of {SIZE['participants']} × {SIZE['decisions']}"
    histograms = {label: quantities[name]["rank_shares"] for name, label in labels.items()}
    diagnostics = convergence_summary(fits)
    return StudyOutput(
        results={"size": SIZE, "sampler": SAMPLER, "quantities": quantities, "diagnostics": diagnostics},
        tables=[Table(title, header, rows)],
        figures={"ranks": figures.rank_histograms(title, histograms)},
        notes=[words.when_calibration_fails(LEVEL, len(labels)), convergence_note(SAMPLER, diagnostics)],
    )


def _summary(ranks: Ints, level: float) -> Result:
    """One quantity's entry in results.json, from its (fit, value) ranks."""
    p_value = uniformity_p_value(ranks)
    in_bin = ranks[..., None] * BINS // RANKS == np.arange(BINS)  # (fit, value, bin)
    return {
        "coverage_90": coverage(ranks, 0.9),
        "coverage_50": coverage(ranks, 0.5),
        "p_value": p_value,
        "uniform": None if p_value is None else p_value >= level,
        "rank_shares": column_means(in_bin.mean(axis=1)),
    }
