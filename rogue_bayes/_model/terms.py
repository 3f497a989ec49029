"""Which columns of z a log and a specification call for."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Floats
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.spec import ModelSpec
from rogue_bayes._rogue.regressors import Term, regressor_matrix

# A probability that varies less than this, beyond what the covariates explain, is rounding.
LEAST_VARIATION = 0.005


def terms_for(log: TrialLog, spec: ModelSpec) -> tuple[Term, ...]:
    covariates = [term for name in log.covariates for term in covariate_terms(log, name)]
    terms = covariates * spec.options["covariates"]
    terms += [
        replace(term, arm=arm, two_values=_two_values(log, term))
        for term in terms
        if term.covariate in log.info.moderators
        for arm in log.arms[1:]
    ]
    length = float(log.lengths.max())
    if spec.options["fade"]:
        terms += [Term(None, 0.0, length, arm=arm) for arm in log.arms]
    elif spec.options["trend"]:
        terms.append(Term(None, 0.0, length))
    return _with_probabilities(log, terms)


def covariate_terms(log: TrialLog, name: str) -> list[Term]:
    values = log.covariates[name][log.used]
    if values.dtype.kind == "f":
        return [Term(name, float(values.mean()), float(values.std()))]
    reference, *levels = sorted(set(values))
    shares = {str(level): float(np.mean(values == level)) for level in levels}
    return [Term(name, p, math.sqrt(p * (1 - p)), level, str(reference)) for level, p in shares.items()]


def _two_values(log: TrialLog, term: Term) -> tuple[float, ...] | None:
    if term.level is not None:
        return None
    values = np.unique(log.covariates[str(term.covariate)][log.used])
    return tuple(values.tolist()) if len(values) == 2 else None


def _probabilities(log: TrialLog) -> dict[str, Floats]:
    names = (f"(probability of {arm})" for arm in log.arms[1:])
    return dict(zip(names, log.arm_probabilities.T[1:], strict=True))


def _with_probabilities(log: TrialLog, terms: list[Term]) -> tuple[Term, ...]:
    """Whatever set the probabilities may also have set the outcome, so they are covariates where they vary.

    They are every active arm's, since that of the arm received would give the arm away.
    """
    for name, column in _probabilities(log).items():
        if not (known := column[log.used & np.isfinite(column)]).size or np.ptp(known) < LEAST_VARIATION:
            continue
        plain = Term(name, float(known.mean()), 1.0, projection=())
        z = regressors_at_rows(log, (*terms, plain))
        shared = z[:, :-1] * [term.arm is None for term in terms]
        projection = np.linalg.lstsq(shared - shared.mean(axis=0), z[:, -1])[0]
        left = z[:, -1] - shared @ projection
        if left.std() >= LEAST_VARIATION:
            center = plain.center + float(left.mean())
            terms = [*terms, Term(name, center, float(left.std()), projection=tuple(projection.tolist()))]
    return tuple(terms)


def regressors_at_rows(log: TrialLog, terms: tuple[Term, ...]) -> Floats:
    """Every column at the rows used. A probability that the log lacks stands at its centre."""
    covariates: dict[str, NDArray[Any]] = dict(log.covariates)
    for term in terms:
        if term.projection is not None and term.covariate:
            covariates[term.covariate] = np.nan_to_num(_probabilities(log)[term.covariate], nan=term.center)
    return regressor_matrix(terms, covariates, log.step)[log.used]
