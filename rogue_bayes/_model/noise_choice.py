"""Whether participants may each have their own noise σ, decided from the log before any sampling.

With a σ of their own, a participant counts toward the shared coefficients in proportion to 1/σ². That is
efficient if the coefficients really are shared. But often the people whose outcomes vary most also respond
most, as with raw steps or seconds. The quiet ones then speak for everyone, and wear and moderation come out
too small. With one σ for all, everyone counts alike, which is what a mean outcome needs.

For each participant i, with their own means taken from the outcome y and from the regressors X:

    s_i = X_i·β̂           the pattern that the others show: β̂ is least squares without participant i
    b_i = s_i'y_i / s_i's_i       how strongly they follow that pattern
    σ_i                    the standard deviation of y_i − b_i·s_i

X has the arms, the dose of the arm played, and the model's terms. Everyone gets one σ if the σ_i differ
widely, and the b_i clearly rise with them.
"""

import numpy as np
from scipy.special import stdtr

from rogue_bayes._core.arrays import Floats
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.dynamics import doses, indicator

HALF_LIFE = 12.0  # of the dose, in decisions
WIDE_SPREAD = 0.35  # of log σ. A participant one such step from the middle counts twice or half as much.
# Of the one-sided test that responses rise with noise. A miss biases, and a false alarm only costs precision.
LEVEL = 0.05
FEWEST_PARTICIPANTS = 10
FEWEST_ROWS = 15  # for a participant to take part
_RIDGE = 1e-6  # some columns may be collinear
_TINY = 1e-12


def noisy_people_respond_more(log: TrialLog, z: Floats) -> bool:
    """`z` has the terms of the arm played, at the rows used: (row, term)."""
    response, noise, rows = _by_participant(log, z)
    if len(rows) < FEWEST_PARTICIPANTS:
        return False
    # The estimate of log σ from n rows has a variance of about 1/2n, which is no difference between people.
    variance_between = np.log(noise).var(ddof=1) - np.mean(0.5 / rows)
    return bool(variance_between > WIDE_SPREAD**2 and _p_value_of_rise(noise, response) < LEVEL)


def _by_participant(log: TrialLog, z: Floats) -> tuple[Floats, Floats, Floats]:
    """b, σ and the number of rows, for each participant who has enough rows and an outcome that varies."""
    played = indicator(log.arm[log.used], len(log.arms))
    person = log.person[log.used]
    dose = doses(indicator(log.played, len(log.arms)), HALF_LIFE)[person, log.step[log.used]]  # (row, arm)
    columns = np.column_stack([played, played * dose, z, log.outcome[log.used]])
    columns /= columns.std(axis=0) + _TINY
    by_person = np.split(columns[np.argsort(person, kind="stable")], np.bincount(person).cumsum()[:-1])
    centred = [own - own.mean(axis=0) for own in by_person if len(own) >= FEWEST_ROWS and np.ptp(own[:, -1])]
    if not centred:
        return np.zeros(0), np.zeros(0), np.zeros(0)

    rows = np.array([len(own) for own in centred], dtype=float)
    products = np.array([own.T @ own for own in centred])
    XtX = products[:, :-1, :-1]
    Xty = products[:, :-1, -1]
    yty = products[:, -1, -1]
    ridge = _RIDGE * rows.sum() * np.eye(XtX.shape[-1])
    beta = np.linalg.solve(XtX.sum(axis=0) - XtX + ridge, (Xty.sum(axis=0) - Xty)[..., None])[..., 0]
    sty = np.vecdot(beta, Xty)
    sts = np.einsum("ni,nij,nj->n", beta, XtX, beta) + _TINY
    b = sty / sts
    sigma = np.sqrt(np.maximum(yty - b * sty, _TINY) / (rows - 2))
    return b, sigma, rows


def _p_value_of_rise(x: Floats, y: Floats) -> float:
    """One-sided, for Spearman's rank correlation r. With no relation, r·√((n − 2)/(1 − r²)) is about t."""
    r = np.corrcoef(x.argsort().argsort(), y.argsort().argsort())[0, 1]
    freedom = len(x) - 2
    return float(stdtr(freedom, -r * np.sqrt(freedom / max(1 - r**2, _TINY))))
