"""What the owner of a valid log should check: signs of a slip in its times, arms or IDs, or of a rating.

This is the last step of reading. It looks only at the finished `TrialLog`, and refuses nothing. "Used" rows
are those whose outcome is analysed, and the idle arm is the one that sends nothing.
"""

from collections.abc import Iterator

import numpy as np

from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.columns.values import label_key
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._wording import logs as words

# An arm with fewer used rows than both of these may be a misspelling of another.
RARE_ARM_ROWS = 5
RARE_ARM_SHARE = 0.05
MOST_RATINGS = 11  # as a scale from 0 to 10 has
ROWS_PER_RATING = 4  # with fewer, the values may be few only because the rows are
# These are kept as IDs, since NA can be someone's initials.
IDS_THAT_MAY_MEAN_MISSING = frozenset({"NA", "N/A", "NaN", "nan", "NULL", "null", ".", "-99", "-999"})


def notes_on(log: TrialLog, idle_arm: str | None) -> list[Finding]:
    return [*_about_time(log), *_about_arms(log, idle_arm), *_about_outcome(log), *_about_participants(log)]


def _about_time(log: TrialLog) -> Iterator[Finding]:
    entry_times = log.time[log.step == 0]
    if entry_times.min() != entry_times.max():
        yield words.staggered_entry(int(np.ptp(entry_times)))

    stride = int(np.gcd.reduce(log.step))
    if stride > 1:
        yield words.time_moves_in_strides(stride)

    skipped = int(log.lengths.sum()) - len(log.time)
    if skipped:
        jumps = np.diff(log.step)  # never positive from one participant to the next
        yield words.skipped_decisions(
            skipped=skipped,
            taken_as=log.baseline if log.info.baseline_is_idle else None,
            longest_gap=int(jumps.max()) - 1,
            participant=log.participants[log.person[jumps.argmax()]],
        )


def _about_arms(log: TrialLog, idle_arm: str | None) -> Iterator[Finding]:
    arm_is_active = [name != idle_arm for name in log.arms]
    sent = np.array([*arm_is_active, False])[log.arm]  # NO_ARM is −1, and picks the last entry
    sent_while_unavailable = int((sent & ~log.available).sum())
    if sent_while_unavailable:
        yield words.sent_while_unavailable(sent_while_unavailable)

    without_arm = int((log.available & (log.arm == NO_ARM)).sum())
    if without_arm:
        yield words.arm_missing_while_available(without_arm)

    rows_by_arm = np.bincount(log.arm[log.used], minlength=len(log.arms))
    rows_used = rows_by_arm.sum()
    for name, rows in zip(log.arms, rows_by_arm, strict=True):
        if rows < RARE_ARM_ROWS and rows < RARE_ARM_SHARE * rows_used:
            yield words.arm_may_be_mistyped(name, int(rows))

    without_probability = int(np.isnan(log.probability[log.used]).sum())
    if 0 < without_probability < rows_used:
        yield words.probability_missing_on_some_rows(without_probability)


def _about_outcome(log: TrialLog) -> Iterator[Finding]:
    outcomes = log.outcome[log.used]
    adapter_chose_a_model = log.info.model is not None
    if adapter_chose_a_model or (outcomes != np.rint(outcomes)).any():
        return
    values = len(np.unique(outcomes))
    if 2 < values <= min(MOST_RATINGS, len(outcomes) / ROWS_PER_RATING):
        yield words.outcome_has_few_values(log.info.outcome_name, values)


def _about_participants(log: TrialLog) -> Iterator[Finding]:
    if len(log.participants) == 1:
        yield words.only_one_participant_in_log()

    with_used_rows = int(np.count_nonzero(np.bincount(log.person[log.used])))
    if with_used_rows < len(log.participants):
        yield words.participants_without_usable_rows(len(log.participants) - with_used_rows)

    rows_by_person = np.bincount(log.person)
    if rows_by_person.min() == 1 and np.median(rows_by_person) > 1:
        yield words.id_may_be_mistyped(
            participants=int((rows_by_person == 1).sum()),
            participant=log.participants[rows_by_person.argmin()],
        )

    first_spelling: dict[str, str] = {}
    for name in log.participants:
        twin = first_spelling.setdefault(label_key(name).lstrip("0"), name)
        if twin != name:
            yield words.ids_look_alike([twin, name])
            break

    for name in sorted(IDS_THAT_MAY_MEAN_MISSING.intersection(log.participants)):
        yield words.id_may_mean_missing(name)
