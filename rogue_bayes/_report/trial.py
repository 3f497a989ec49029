"""The report's section "The trial": its size, its arms, and how its file was read.

The figures are those of the standard analysis's description (`_standard/description.py`).
"""

import math

from rogue_bayes._core.display import NO_FIGURE, Table, number
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._report.blocks import Block, Bullets, Fold, Section, Text
from rogue_bayes._standard.description import Description
from rogue_bayes._standard.sentences import about_trial
from rogue_bayes._wording.units import Units

ABOUT_ROWS_SET_ASIDE = "A row that has a participant and a time still moves the states, even with no outcome."


def section(log: TrialLog, description: Description, units: Units) -> Section:
    blocks: list[Block] = [Text(sentence) for sentence in about_trial(description)]
    blocks += [_arms_table(description, units), _rows_set_aside(log)]
    return Section("trial", "The trial", blocks)


def _arms_table(description: Description, units: Units) -> Table:
    mean = _percent if units.binary else number
    rows = [
        [
            arm.arm,
            f"{arm.received:,} ({_percent(arm.share)})",
            _percent(arm.mean_probability),
            mean(arm.mean_outcome),
        ]
        for arm in description.arms
    ]
    outcome = units.name if units.binary else f"mean {units.scale}"
    return Table("The randomized decisions", ["arm", "given", "expected", outcome], rows)


def _percent(share: float) -> str:
    return NO_FIGURE if math.isnan(share) else f"{share:.1%}"


def _rows_set_aside(log: TrialLog) -> Fold:
    """Which of the log's rows the model used, and the notes on how the file was read."""
    counts = log.summary()
    used = f"{counts['rows_used']:,}" if log.set_aside else "all"
    blocks: list[Block] = [Text(f"Of {counts['rows']:,} rows, the model used {used}.")]
    if log.set_aside:
        reasons = [[reason, f"{rows:,}"] for reason, rows in log.set_aside.items()]
        blocks.append(
            Table("Rows set aside, under the first reason that applies", ["reason", "rows"], reasons)
        )
        blocks.append(Text(ABOUT_ROWS_SET_ASIDE, "aside"))
    if log.info.notes:
        blocks.append(Bullets(log.info.notes))
    return Fold("rows", "Rows set aside, and how the file was read", blocks)
