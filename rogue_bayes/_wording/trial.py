"""The words of what befalls a running trial: wrong times, corrections, amendments and alarms."""

from collections.abc import Sequence

from rogue_bayes._core.display import counted
from rogue_bayes._core.findings import worded

# While it runs


@worded
def time_jumps(participant: str, time: int, nearest: int) -> str:
    return (
        f"Participant {participant!r} jumps from time {nearest} to {time}, which is used. If either is a "
        "mistake, strike it out with policy.void, since no decision can be made before their latest."
    )


@worded
def new_priors_rename_outcome(old: str, new: str) -> str:
    return (
        f"The new priors call the outcome {new!r}, and the trial calls it {old!r}. Check that it is the same "
        "measure, in the same units."
    )


# Notes on its log


@worded
def outcomes_corrected(corrected: int, withdrawn: int, column: str) -> str:
    return (
        f"The trial corrected {counted(corrected, 'outcome')} and withdrew {withdrawn:,}. The log has the "
        f"final values, and marks them in the column {column!r}."
    )


@worded
def decisions_voided(decisions: int) -> str:
    return f"The log leaves out {counted(decisions, 'decision')} that the trial voided."


@worded
def participants_erased(participants: int) -> str:
    return f"The log leaves out {counted(participants, 'participant')} whom the trial erased."


@worded
def trial_amended(number: int, made_at: str, changed: Sequence[str], decisions: int) -> str:
    return (
        f"Amendment {number} changed {' and '.join(changed)} ({made_at}), and was the latest at "
        f"{counted(decisions, 'decision')}."
    )


# The notes on a policy's log that a paper's methods must carry.
CHANGES_TO_A_TRIAL = (trial_amended, outcomes_corrected, decisions_voided, participants_erased)


@worded
def covariates_of_only_some_priors(covariates: Sequence[str]) -> str:
    return (
        f"Only some of the trial's priors had {', '.join(covariates)}. The log has the values as plain "
        "columns, so that a fit does not set aside the rows that lack them."
    )


# Why it needs attention


@worded
def no_recent_decisions(hours: float) -> str:
    return f"No decision has been stored in the last {hours:g} h. Check that the backend is running."


@worded
def many_outcomes_overdue(overdue: int, due: int, expected_share: float) -> str:
    return (
        f"{overdue:,} of the latest {due:,} outcomes that are due have not come, where the priors expect "
        f"{expected_share:.0%} to be missing. Check what sends them, or raise --hours if they take longer."
    )


@worded
def many_outcomes_implausible(implausible: int, outcomes: int) -> str:
    return (
        f"{implausible:,} of the latest {outcomes:,} outcomes are far from what the priors expect. Check "
        "their units and raw=, and mend them with policy.correct."
    )


@worded
def times_have_jumped(participant_ids: Sequence[str]) -> str:
    return (
        f"The time of {counted(len(participant_ids), 'participant')} has jumped. If that is a mistake they "
        "are locked out, until policy.void strikes it out."
    )


# Why a participant needs a look


@worded
def participant_jumped(participant: str, before: int, after: int) -> str:
    return f"Participant {participant!r} jumped from time {before} to {after}."


@worded
def participant_has_implausible_outcomes(participant: str, times: Sequence[int]) -> str:
    return (
        f"Participant {participant!r} has {counted(len(times), 'implausible outcome')}, most recently at "
        f"time {times[-1]}."
    )


@worded
def participant_sends_no_outcomes(participant: str, overdue: int) -> str:
    return f"Participant {participant!r} has sent none of their last {overdue:,} outcomes that are due."
