"""A column that was not read, though its values say that it records availability."""

import numpy as np
from scipy.special import bdtr

from rogue_bayes._core.arrays import Bools, evenly_spaced
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.adapter import Adapter
from rogue_bayes._logs.table import Column, Table
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._logs.values import FLAGS, label_key
from rogue_bayes._wording import logs as words

ROWS_EXAMINED = 5000


def unread_availability(table: Table, adapter: Adapter, log: TrialLog) -> tuple[Finding, ...]:
    """A warning, if some two-valued column marks rows that were used but hardly ever got a prompt.

    Such rows swell the baseline with moments unlike the randomized ones, and no later check can tell.
    `table` has the rows of `log`, in the same order.
    """
    if adapter.available is not None or not log.info.baseline_is_idle:
        return ()
    rows = np.flatnonzero(log.used)
    rows = rows[evenly_spaced(len(rows), ROWS_EXAMINED)]
    sample, prompted = table.select(rows), log.arm[rows] > 0
    read = {at for name in adapter.column_names() for at in table.positions(name)}
    for at in sorted(set(range(len(table.header))) - read):
        column = Column(table.header[at].strip(), sample.cells(at), sample)
        codes, texts = column.distinct
        for code, text in enumerate(texts if len(texts) == 2 else ()):
            if _shuts_off_prompts(codes == code, prompted):
                return (words.availability_not_read(column.name, text, FLAGS.get(label_key(text)) == 0),)
    return ()


def _shuts_off_prompts(marked: Bools, prompted: Bools) -> bool:
    usual, sent = prompted[~marked].mean(), prompted[marked].sum()
    # A column that only repeats the arm has a prompt on every other row.
    return bool(
        usual < 0.98 and sent <= 0.05 * usual * marked.sum() and bdtr(sent, marked.sum(), usual) < 1e-6
    )
