"""How well a fit predicts outcomes that it has not seen, participant by participant."""

from dataclasses import replace

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from rogue_bayes._checks.probe import grouping
from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.progress import Progress
from rogue_bayes._fitting.result import Fit, posterior_of
from rogue_bayes._logs.trial_log import TrialLog

LOO_DRAWS, FORECAST_DRAWS = 1000, 4000
ROWS_PER_BLOCK = 4000


def leave_one_out(fit: Fit, progress: bool) -> tuple[Floats, Bools]:
    """Each participant's PSIS-LOO log score, and which rows have a Pareto k too high to trust."""
    log, posterior = fit.log, posterior_of(fit)
    chosen = posterior.thinned(LOO_DRAWS)
    person, y = log.person[log.used], log.outcome[log.used]
    scores, pareto_k = np.empty((2, len(y)))
    count = max(1, ROWS_PER_BLOCK // int(log.lengths.max()))
    with Progress("Leaving out each outcome", len(y), progress) as counter:
        for first in range(0, len(log.participants), count):
            rows = slice(*np.searchsorted(person, [first, first + count]))
            if rows.start == rows.stop:
                continue
            people = posterior.people(chosen, slice(first, first + count))
            densities = (
                replace(posterior.setup, log=_part(log, first, count)).law(people).log_density(y[rows])
            )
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
    used, posterior = held_out.used, posterior_of(trained)
    setup = replace(posterior.setup, log=held_out)
    by_person = grouping(held_out.person[used], len(held_out.participants))
    chosen = posterior.thinned(FORECAST_DRAWS)
    totals: list[Floats] = []
    with Progress("Forecasting", len(chosen), progress) as counter:
        for at in setup.in_blocks(chosen):
            law = setup.law(trained.people(at))
            totals.extend(law.log_density(held_out.outcome[used]) @ by_person)
            counter.update(len(totals))
    return logsumexp(totals, axis=0) - np.log(len(totals))
