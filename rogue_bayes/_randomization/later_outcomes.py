"""Outcomes that come after a later decision, for the lagged and windowed effects of WCLS and EMEE.

R[t] is the log's outcome at decision t, A[t] is 1 if a prompt was sent, and p[t] is the probability of that.

    lag k       Y[t] = R[t + k]
    window Δ    Y[t] = max(R[t], …, R[t + Δ − 1]), for an outcome of 0 or 1

A lagged effect lets the decisions in between go as they did in the trial. A windowed one (Qian et al. 2021)
is that of a prompt followed by no other within the window, so each row's weight is multiplied by

    Π_j (1 − A[t + j]) / (1 − p[t + j])        for j = 1 … Δ − 1, stopping after the first event

Stopping there (Bao et al.) wastes less of the log, since what follows an event cannot change Y. The factor is
1 for a decision that was not a draw between a prompt and none, and for one past the participant's last.
"""

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.derived_terms import at_offset
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.chance import comparable_rows
from rogue_bayes._randomization.contrast import Remarks
from rogue_bayes._randomization.probabilities import probability_received
from rogue_bayes._wording import randomization as words


def outcome_and_factor(log: TrialLog, lag: int, window: int) -> tuple[Floats, Floats]:
    """Y, and the factor on the weight, at every row of the log."""
    if lag > 0 and window > 1:
        raise InputError("Give a lag or a window, and not both.")
    longest = int(log.lengths.max())
    if lag >= longest or window > longest:
        raise InputError(words.reaches_past_every_participant(max(lag + 1, window), longest))
    if window > 1:
        return _any_event(log, window)
    return at_offset(log, log.outcome, lag) if lag else log.outcome, np.ones(len(log.outcome))


def _any_event(log: TrialLog, window: int) -> tuple[Floats, Floats]:
    """Y is missing if any outcome in the window is, even after an event, so that events are not favoured."""
    if not np.isin(log.outcome[np.isfinite(log.outcome)], (0, 1)).all():
        raise InputError(words.window_needs_binary_outcome(log.info.outcome_label))
    if not log.info.baseline_is_idle:
        raise InputError(words.window_needs_idle_baseline(log.baseline))
    drawn = comparable_rows(log, arms=range(1, len(log.arms)), against=0)
    own_factor = np.ones(len(log.outcome))
    own_factor[drawn] = (log.arm[drawn] == 0) / probability_received(log, drawn, "EMEE", Remarks(log))

    y = log.outcome
    factor = np.ones(len(y))
    for j in range(1, window):
        factor *= np.where(y == 1, 1.0, np.nan_to_num(at_offset(log, own_factor, j), nan=1.0))
        past_the_end = log.step + j >= log.lengths[log.person]
        y = np.maximum(y, np.where(past_the_end, 0.0, at_offset(log, log.outcome, j)))
    return y, factor
