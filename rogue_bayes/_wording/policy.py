"""The words of a deployed policy's warnings, of a replay's verdict, and of a stored trial's status.

A replay works out every probability in a trial's log again, to check it. A "recorded" decision was made
elsewhere, and given to the policy afterwards.
"""

from collections.abc import Sequence

from rogue_bayes._core.display import counted
from rogue_bayes._core.errors import choices
from rogue_bayes._core.findings import worded

# When a policy starts


@worded
def policy_priors_not_converged() -> str:
    return "These priors come from a fit that did not converge. Fit again before running a trial."


@worded
def policy_priors_have_cautions(cautions: Sequence[str]) -> str:
    return f"The fit behind these priors came with cautions. {' '.join(cautions)}"


# About what a backend sends


@worded
def value_far_from_pilot(name: str, label: str, value: float, may_be_raw: bool) -> str:
    """`label` is the name with its transform, such as "log(steps + 0.5)"."""
    if may_be_raw:
        advice = f"The model expects {label}: pass raw=True to send {name} as recorded."
    else:
        advice = "Check its units."
    return f"{label} = {value:g} is far from the pilot's values, but is used. {advice}"


@worded
def covariates_not_given(covariates: Sequence[str], moderators: Sequence[str]) -> str:
    """`moderators` are those of the missing covariates that the choice would have depended on."""
    sentences = [
        f"No value was given for {', '.join(covariates)}, so outcomes count as noisier and learning is "
        "slower."
    ]
    if moderators:
        sentences.append(f"The choice is averaged over the moderator {', '.join(moderators)}.")
    sentences.append("Pass covariates={name: value} to decide.")
    return " ".join(sentences)


@worded
def level_not_in_pilot(covariate: str, level: str, known_levels: Sequence[str]) -> str:
    hint = choices(level, known_levels)
    return f"The pilot never saw {covariate} = {level!r}, so it counts as missing. {hint}"


@worded
def retry_has_other_covariates(participant: str, time: int) -> str:
    return f"A retry for {participant!r} at time {time} has other covariates. The first ones stand."


@worded
def recorded_decision_excludes_arms(arms: Sequence[str]) -> str:
    return (
        f"A recorded decision gave no chance to {', '.join(arms)}. It is kept, but many like it "
        "can bias the estimate of that arm's effect. Give every arm some chance in the fallback."
    )


# A replay. Where it names a participant and a time, they are those of the first mismatch.


@worded
def replay_matches(decisions: int, checked_arms: bool, largest_difference: float) -> str:
    return (
        f"The {_compared(checked_arms)} of all {decisions:,} randomized decisions match; "
        f"{_largest(largest_difference)}."
    )


@worded
def replay_draws_other_arms(mismatches: int, decisions: int, participant: str, time: int) -> str:
    where = _where(mismatches, decisions, participant, time)
    return f"The probabilities all match, but another arm is drawn at {where}. Check the seed."


@worded
def replay_differs(
    mismatches: int,
    decisions: int,
    participant: str,
    time: int,
    checked_arms: bool,
    largest_difference: float,
) -> str:
    where = _where(mismatches, decisions, participant, time)
    return (
        f"The {_compared(checked_arms)} differ at {where}; {_largest(largest_difference)}. "
        "Check the priors and options."
    )


@worded
def replay_lacks_arrival_times() -> str:
    return (
        "This log does not say when outcomes arrived, so none was taken to be late, and no decision to "
        "have been made elsewhere."
    )


@worded
def replay_leaves_out_recorded(decisions: int) -> str:
    return f"That leaves out {counted(decisions, 'decision')} made elsewhere, taken as recorded."


def _compared(checked_arms: bool) -> str:
    return "probabilities and arms" if checked_arms else "probabilities"


def _largest(difference: float) -> str:
    return f"the largest difference in a probability is {difference:.1e}"


def _where(mismatches: int, decisions: int, participant: str, time: int) -> str:
    return f"{mismatches:,} of {decisions:,} randomized decisions, first for {participant!r} at time {time}"


# A stored trial's status


@worded
def status_pilot_caution(caution: str) -> str:
    return f"Caution from the pilot: {caution}"


@worded
def arm_shares_within_chance() -> str:
    return "No share is further from its mean probability than chance allows."


@worded
def arm_shares_beyond_chance(arms: Sequence[str], made_elsewhere: bool) -> str:
    if made_elsewhere:
        advice = "Check the probabilities, and that decisions to send nothing are recorded too."
    else:
        advice = "Run again with --replay, to see if rows were changed."
    return f"Warning: chance cannot explain the share of {', '.join(arms)}. {advice}"


@worded
def covariates_clash_with_policy_log(covariates: Sequence[str]) -> str:
    return (
        f"The policy's log cannot hold the covariates {', '.join(map(repr, covariates))}, since it has other "
        "uses for those names, so it could not be replayed or fitted. Rename them in the pilot's log, and "
        "make the priors again."
    )
