"""How well a fit predicts outcomes that it has not seen, participant by participant."""

from dataclasses import replace

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from rogue_bayes._checks.draws import in_blocks, law_at_rows
from rogue_bayes._checks.probe import grouping
from rogue_bayes._core.arrays import Bools, Floats, evenly_spaced
from rogue_bayes._core.progress import Progress
from rogue_bayes._fitting.posterior import people_at
from rogue_bayes._fitting.result import Fit
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.regressors import regressor_matrix

LOO_DRAWS, FORECAST_DRAWS = 1000, 4000
ROWS_PER_BLOCK = 4000


def leave_one_out(fit: Fit, progress: bool) -> tuple[Floats, Bools]:
    """Each participant's PSIS-LOO log score, and which rows have a Pareto k too high to trust."""
    log, chosen = fit.log, evenly_spaced(len(fit.population.theta), LOO_DRAWS)
    person, y = log.person[log.used], log.outcome[log.used]
    scores, pareto_k = np.empty((2, len(y)))
    count = max(1, ROWS_PER_BLOCK // int(log.lengths.max()))
    with Progress("Leaving out each outcome", len(y), progress) as counter:
        for first in range(0, len(log.participants), count):
            rows = slice(*np.searchsorted(person, [first, first + count]))
            if rows.start == rows.stop:
                continue
            some = fit._posterior.isel(participant=slice(first, first + count))
            people = people_at(some, fit.population, chosen)
            densities = law_at_rows(people, _part(log, first, count), fit._setup.z[rows]).log_density(y[rows])
            scores[rows], pareto_k[rows], _ = array_stats.loo(densities.T[:, None])
            counter.update(rows.stop)
    trusted = pareto_k <= min(1 - 1 / np.log10(len(chosen)), 0.7)
    return scores @ grouping(person, len(log.participants)), ~trusted


def _part(log: TrialLog, first: int, count: int) -> TrialLog:
    rows = slice(*np.searchsorted(log.person, [first, first + count]))
    columns = {
        name: getattr(log, name)[rows] for name in ("time", "arm", "outcome", "available", "probability")
    }
    return replace(
        log,
        participants=log.participants[first : first + count],
        person=log.person[rows] - first,
        covariates={name: values[rows] for name, values in log.covariates.items()},
        **columns,
    )


def last_fifth(log: TrialLog) -> Bools:
    """The last fifth of each participant's usable outcomes, rounded down."""
    person = log.person[log.used]
    from_end = np.searchsorted(person, person, side="right") - np.arange(len(person))
    held_out = np.zeros(len(log.person), dtype=bool)
    held_out[log.used] = from_end <= np.bincount(person)[person] // 5
    return held_out


def without_outcomes(log: TrialLog, rows: Bools) -> TrialLog:
    """The same decisions, so that the rows still count as dose."""
    return replace(log, outcome=np.where(rows, np.nan, log.outcome))


def forecast(trained: Fit, held_out: TrialLog, progress: bool) -> Floats:
    """The log density of each participant's outcomes in `held_out`, taken together.

    That is the sum of one-step-ahead forecasts, in which no arm can reveal the outcome being predicted.
    """
    used = held_out.used
    covariates = {name: values[used] for name, values in held_out.covariates.items()}
    z = regressor_matrix(trained._setup.terms, covariates, held_out.step[used])
    by_person = grouping(held_out.person[used], len(held_out.participants))
    chosen = evenly_spaced(len(trained.population.theta), FORECAST_DRAWS)
    totals: list[Floats] = []
    with Progress("Forecasting", len(chosen), progress) as counter:
        for at in in_blocks(chosen, held_out):
            law = law_at_rows(trained.people(at), held_out, z)
            totals.extend(law.log_density(held_out.outcome[used]) @ by_person)
            counter.update(len(totals))
    return logsumexp(totals, axis=0) - np.log(len(totals))
