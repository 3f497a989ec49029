"""Which columns of z, in the predictor θ + x + γ'z, a log and a specification call for.

They come in this order: covariates, moderators, any trend or fade, the logged probabilities, and any curves.
A moderator is a covariate for one arm. A trend is a line in time for all arms, a fade is one for each arm,
and a curve is a bent one for each. The log is the trial's data.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Floats
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.spec import ModelSpec
from rogue_bayes._rogue.regressors import Term, curve_terms, regressor_matrix

# A probability that varies less than this, beyond what the covariates explain, is rounding.
LEAST_VARIATION = 0.005


def terms_for(log: TrialLog, spec: ModelSpec) -> tuple[Term, ...]:
    covariates = []
    if spec.options["covariates"]:
        covariates = [term for name in log.covariates for term in covariate_terms(log, name)]
    moderators = [
        replace(term, arm=arm, two_values=_two_values(log, term))
        for term in covariates
        if term.covariate in log.info.moderators
        for arm in log.arms[1:]
    ]
    terms = [*covariates, *moderators]
    length = float(log.lengths.max())
    if spec.options["fade"]:
        terms += [Term(None, center=0.0, spread=length, arm=arm) for arm in log.arms]
    elif spec.options["trend"]:
        terms.append(Term(None, center=0.0, spread=length))
    # Rates that were drawn at random confound nothing, and allowing for them would hide what they show of
    # dose.
    if not log.info.random_rates:
        terms = _with_probabilities(log, terms)
    if spec.options["curve"]:
        terms += curve_terms(log.arms, int(length))
    return tuple(terms)


def covariate_terms(log: TrialLog, name: str) -> list[Term]:
    """One term for a number, or one for each level of a category after the first."""
    values = log.covariates[name][log.used]
    if values.dtype.kind == "f":
        return [Term(name, center=float(values.mean()), spread=float(values.std()))]
    reference, *levels = sorted(set(values))
    shares = {str(level): float(np.mean(values == level)) for level in levels}
    return [
        Term(name, center=share, spread=math.sqrt(share * (1 - share)), level=level, reference=str(reference))
        for level, share in shares.items()
    ]


def _two_values(log: TrialLog, term: Term) -> tuple[float, ...] | None:
    if term.level is not None:
        return None
    values = np.unique(log.covariates[str(term.covariate)][log.used])
    return tuple(values.tolist()) if len(values) == 2 else None


def _probabilities(log: TrialLog) -> dict[str, Floats]:
    """Each active arm's logged probability at every row, under the name of its term."""
    names = (f"(probability of {arm})" for arm in log.arms[1:])
    return dict(zip(names, log.arm_probabilities.T[1:], strict=True))


def _with_probabilities(log: TrialLog, terms: list[Term]) -> list[Term]:
    """Whatever set the probabilities may also have set the outcome, so they are covariates where they vary.

    They are every active arm's, since that of the arm received would give the arm away. Each enters as its
    residual from a regression on the earlier columns that all arms share, so their coefficients keep their
    meaning, and a probability that a covariate sets adds no column.
    """
    for name, column in _probabilities(log).items():
        known = column[log.used & np.isfinite(column)]
        if known.size == 0 or np.ptp(known) < LEAST_VARIATION:
            continue
        centred = Term(name, center=float(known.mean()), spread=1.0, projection=())
        z = regressors_at_rows(log, (*terms, centred))
        probability = z[:, -1]
        shared_columns = z[:, :-1] * [term.arm is None for term in terms]
        projection = np.linalg.lstsq(shared_columns - shared_columns.mean(axis=0), probability)[0]
        residual = probability - shared_columns @ projection
        if residual.std() >= LEAST_VARIATION:
            term = Term(
                name,
                center=centred.center + float(residual.mean()),
                spread=float(residual.std()),
                projection=tuple(projection.tolist()),
            )
            terms = [*terms, term]
    return terms


def regressors_at_rows(log: TrialLog, terms: tuple[Term, ...]) -> Floats:
    """Every column at the rows used: (row, term). A probability that the log lacks stands at its centre."""
    covariates: dict[str, NDArray[Any]] = dict(log.covariates)
    for term in terms:
        if term.projection is not None and term.covariate:
            covariates[term.covariate] = np.nan_to_num(_probabilities(log)[term.covariate], nan=term.center)
    return regressor_matrix(terms, covariates, log.step)[log.used]
