"""Ways in which a log can read without error and yet give a biased answer.

Availability may be in a column that was not read, or the probabilities may not be of what we assumed. No
later check can tell, so each is looked for here. What is found goes into `LogInfo.warnings`, which every
analysis of the log repeats. `columns/unread_probabilities.py` and `columns/repeats.py` add two more. "Used"
rows are those whose outcome is analysed, and the idle arm sends nothing.
"""

import numpy as np
from scipy.special import bdtr

from rogue_bayes._core.arrays import Bools, Floats, evenly_spaced
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.adapter import Adapter
from rogue_bayes._logs.columns.probability_readings import ROWS_EXAMINED, SENDING, readings_that_fit
from rogue_bayes._logs.columns.values import FLAG_VALUES, label_key
from rogue_bayes._logs.tables.table import Table
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._wording import logs as words

AVAILABILITY_ROWS = 5000  # fewer than for probabilities, since every unread column has to become text
HARDLY_EVER = 0.05  # as a share of the usual rate of prompts
NEARLY_ALWAYS = 0.98
BEYOND_CHANCE = 1e-6  # small, since a log may have hundreds of columns
NOTICEABLE = 0.1  # standard errors between the two readings' estimates


def doubt_about_availability(table: Table, adapter: Adapter, log: TrialLog) -> Finding | None:
    """A warning, if an unread column of two values marks rows that were used but hardly ever got a prompt.

    Such rows swell the baseline with moments unlike the randomized ones. `table` has the rows of `log`, in
    the same order.
    """
    if adapter.available is not None or not log.info.baseline_is_idle:
        return None
    rows = np.flatnonzero(log.used)
    rows = rows[evenly_spaced(len(rows), AVAILABILITY_ROWS)]
    sample = table.select(rows)
    prompted = log.arm[rows] > 0  # arm 0 is the baseline
    for column in sample.columns_apart_from(adapter.column_names()):
        if len(column.texts) != 2:
            continue
        for value in column.texts:
            if _shuts_off_prompts(column.among([value]), prompted):
                value_means_false = FLAG_VALUES.get(label_key(value)) == 0
                return words.availability_not_read(column.name, value, value_means_false)
    return None


def _shuts_off_prompts(marked: Bools, prompted: Bools) -> bool:
    """Whether the `marked` rows got far fewer prompts than the rate of the others would give them."""
    usual_rate = prompted[~marked].mean()
    if usual_rate >= NEARLY_ALWAYS:  # the column only repeats the arm
        return False
    rows = marked.sum()
    prompts = prompted[marked].sum()
    chance_of_so_few = bdtr(prompts, rows, usual_rate)  # the binomial distribution function
    return bool(prompts <= HARDLY_EVER * usual_rate * rows and chance_of_so_few < BEYOND_CHANCE)


def doubt_about_probability(log: TrialLog, idle_arm: str | None, column: str) -> Finding | None:
    """A warning, if `column` could be the probability of sending, and that would change the estimate.

    The log took it as the probability of the arm received.
    """
    if idle_arm is None:
        return None
    idle = log.arms.index(idle_arm)
    rows = np.flatnonzero(log.used & (log.probability > 0) & (log.probability < 1))
    sample = rows[evenly_spaced(len(rows), ROWS_EXAMINED)]
    fitting = readings_that_fit(log.probability[sample], log.arm[sample], idle)
    if SENDING not in fitting:
        return None
    sent = log.arm[rows] != idle
    if sent.all() or not sent.any():
        return None

    p = log.probability[rows]
    outcome = log.outcome[rows]
    # The readings differ only where nothing was sent: one gives such a row the probability p, and one 1 − p.
    as_received = _weighted_effect(outcome, sent, probability=p)
    as_sending = _weighted_effect(outcome, sent, probability=np.where(sent, p, 1 - p))
    standard_error = outcome.std() * np.sqrt(1 / sent.sum() + 1 / (~sent).sum())
    if abs(as_received - as_sending) <= NOTICEABLE * standard_error:
        return None
    return words.probability_reading_unclear(
        column, effect_as_received=as_received, effect_as_sending=as_sending, both_fit=len(fitting) > 1
    )


def _weighted_effect(outcome: Floats, sent: Bools, probability: Floats) -> float:
    """The mean outcome with a prompt minus that without, weighting each row by 1 / its probability.

    This is what weighted and centred least squares (WCLS) gives when it has no control variables.
    """
    with_prompt = np.average(outcome[sent], weights=1 / probability[sent])
    without_prompt = np.average(outcome[~sent], weights=1 / probability[~sent])
    return float(with_prompt - without_prompt)
