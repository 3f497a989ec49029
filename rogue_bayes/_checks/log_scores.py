"""How well a fit predicts outcomes that it has not seen, and whether one model does so clearly better.

A *log score* is the log of the density that a model gave to what then happened, so higher is better. There
are two ways here to keep outcomes from the fit, `leave_one_out` and `forecast`. Both give a score for each
participant, because participants are the independent units when `difference` compares two models.
`habituation.py` makes the fits and draws the conclusions.

A variable called `log` is no logarithm, but the trial's data, with a row for each decision. A `law` is the
distribution of each row's outcome at each posterior draw.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import logsumexp, stdtrit

from rogue_bayes._checks.individual.base import membership
from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.progress import Progress
from rogue_bayes._fitting.result import Fit, posterior_of
from rogue_bayes._logs.trial_log import TrialLog

LOO_DRAWS = 1000
FORECAST_DRAWS = 4000  # more, since a few draws dominate the joint density of many outcomes
ROWS_PER_BLOCK = 4000  # whose log densities are held at once, for every draw
HIGHEST_PARETO_K = 0.7  # ArviZ's limit, however many draws there are
SMALLEST_DIFFERENCE = 4.0  # the standard error of a smaller difference in log score is itself unreliable
T_TEST_QUANTILE = 0.95  # one-sided, at 5%


def leave_one_out(fit: Fit, progress: bool) -> tuple[Floats, Bools]:
    """Each participant's log score when every outcome in turn is predicted from all the others.

        score[participant] = Σ_i log p(y[i] | every other outcome),    over their rows i

    Nothing is refitted. ArviZ's Pareto-smoothed importance sampling (PSIS-LOO) weights each of the S
    posterior draws φ by about 1/p(y[i] | φ). It is unreliable in a row where the weights' tail has a Pareto k
    above min(1 − 1/log₁₀ S, 0.7).

    Returns:
        The scores, (participant,), and whether each row used is unreliable, (row,).
    """
    log = fit.log
    posterior = posterior_of(fit)
    draws = posterior.thinned(LOO_DRAWS)
    person = log.person[log.used]
    y = log.outcome[log.used]
    row_scores = np.empty(len(y))
    pareto_k = np.empty(len(y))
    people_per_block = max(1, ROWS_PER_BLOCK // int(log.lengths.max()))
    with Progress("Leaving out each outcome", len(y), progress) as counter:
        for first in range(0, len(log.participants), people_per_block):
            block = slice(first, first + people_per_block)
            rows = _rows_of(person, block)
            if rows.start == rows.stop:
                continue
            setup = replace(posterior.setup, log=_log_of(log, block))
            log_densities = setup.law(posterior.people(draws, block)).log_density(y[rows])  # (draw, row)
            as_one_chain = log_densities.T[:, None]
            row_scores[rows], pareto_k[rows], _ = array_stats.loo(as_one_chain)
            counter.update(rows.stop)
    reliable = pareto_k <= min(1 - 1 / np.log10(len(draws)), HIGHEST_PARETO_K)
    return row_scores @ membership(person, len(log.participants)), ~reliable


def _rows_of(person: np.ndarray, participants: slice) -> slice:
    """The rows of a run of participants. `person` has each row's participant, and is sorted."""
    start, stop = np.searchsorted(person, [participants.start, participants.stop])
    return slice(start, stop)


def _log_of(log: TrialLog, participants: slice) -> TrialLog:
    """The log of a run of participants alone."""
    rows = _rows_of(log.person, participants)
    return replace(
        log,
        participants=log.participants[participants],
        person=log.person[rows] - participants.start,
        time=log.time[rows],
        arm=log.arm[rows],
        outcome=log.outcome[rows],
        available=log.available[rows],
        probability=log.probability[rows],
        covariates={name: values[rows] for name, values in log.covariates.items()},
    )


def last_fifth(log: TrialLog) -> Bools:
    """Which of the log's rows are in the last fifth of their participant's usable outcomes, rounded down."""
    person = log.person[log.used]
    place_from_end = np.searchsorted(person, person, side="right") - np.arange(len(person))  # the last is 1
    held_out = np.zeros(len(log.person), dtype=bool)
    held_out[log.used] = place_from_end <= np.bincount(person)[person] // 5
    return held_out


def without_outcomes(log: TrialLog, rows: Bools) -> TrialLog:
    """The log with these rows' outcomes missing. Their arms stay, so they still move the later states."""
    return replace(log, outcome=np.where(rows, np.nan, log.outcome))


def forecast(trained: Fit, held_out: TrialLog, progress: bool) -> Floats:
    """Each participant's log score for the outcomes in `held_out`, which the fit `trained` has not seen.

        score[participant] = log (1/S) Σ_s Π_i p(y[i] | φ[s]),    over S posterior draws and their rows i

    The outcomes are scored jointly, which equals the sum of one-step-ahead forecasts. So no later arm can
    reveal the outcome that is being predicted, even if arms were chosen adaptively.
    """
    posterior = posterior_of(trained)
    setup = replace(posterior.setup, log=held_out)
    y = held_out.outcome[held_out.used]
    by_participant = membership(held_out.person[held_out.used], len(held_out.participants))
    draws = posterior.thinned(FORECAST_DRAWS)
    joint_log_densities: list[Floats] = []  # (draw, participant)
    with Progress("Forecasting", len(draws), progress) as counter:
        for block in setup.in_blocks(draws):
            law = setup.law(trained.people(block))
            joint_log_densities.extend(law.log_density(y) @ by_participant)
            counter.update(len(joint_log_densities))
    return logsumexp(joint_log_densities, axis=0) - np.log(len(draws))


def difference(by_participant: Floats) -> tuple[Estimate, bool]:
    """The difference between two models' log scores, from the n participants' differences d.

        Δ = Σ d        se = √n · sd(d)

    Returns:
        Δ with its standard error, and whether it is *clear*: |Δ| is over 4, and over se times the 95%
        quantile of Student's t with n − 1 degrees of freedom.
    """
    n = len(by_participant)
    total = float(by_participant.sum())
    se = float(by_participant.std(ddof=1) * np.sqrt(n))
    clear = abs(total) > max(SMALLEST_DIFFERENCE, stdtrit(n - 1, T_TEST_QUANTILE) * se)
    return Estimate(value=total, se=se), bool(clear)


def rank(
    scores: Mapping[str, Mapping[str, Floats]], methods: Sequence[str]
) -> tuple[pd.DataFrame, str | None]:
    """Set several models against the best of them. `scores[model][method]` has each participant's score.

    Returns:
        A table of each model's `difference` from the best, its `se` and whether it is `clearly_worse`, by
        method and model, which users know as an "account". And the preferred model, if there is one: it is
        clearly better than all the others by some method, and clearly worse than the best by none.
    """
    rows = {}
    winners = []
    for method in methods:
        best = max(scores, key=lambda model: scores[model][method].sum())
        for model in scores:
            shortfall, clear = difference(scores[model][method] - scores[best][method])
            rows[method, model] = {"difference": shortfall.value, "se": shortfall.se, "clearly_worse": clear}
        if all(rows[method, model]["clearly_worse"] for model in scores if model != best):
            winners.append(best)
    rejected = {model for (_, model), row in rows.items() if row["clearly_worse"]}
    preferred = next((model for model in winners if model not in rejected), None)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["method", "account"]), preferred
