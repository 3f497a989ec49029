"""Whether a model suits a log, and what can be said of a model that the user sampled in PyMC."""

from collections.abc import Sequence

from rogue_bayes._core.display import counted, number
from rogue_bayes._core.findings import worded

UNTRANSFORM = "Use an adapter with no log_offset for the outcome, as heartsteps_steps does."
_GIVE_PROBABILITIES = (
    "The fit cannot allow for probabilities that it lacks, so whatever set them may pass for an effect. Give "
    "every arm's probability: as columns named probability_ARM, or under [probability] in an adapter."
)


@worded
def outcome_has_two_values(outcome: str, needs_recoding: bool) -> str:
    recode = ", once it is coded as 0 and 1" if needs_recoding else ""
    return f"{outcome} takes only two values. The model 'binary' suits it{recode}."


HURDLE_ASKS_ANOTHER_QUESTION = (
    "A hurdle model would change the question, from the outcome's log to its plain mean, which a few large "
    "values can decide."
)


@worded
def outcome_has_many_zeros(share: float, small_counts: bool, logged: bool) -> str:
    advice = (
        f"The outcome is zero in {share:.0%} of the rows used, which this model cannot mimic. "
        "The model 'ordinal' can, and it answers the same question."
    )
    if logged:
        return f"{advice} {HURDLE_ASKS_ANOTHER_QUESTION}"
    other = "count" if small_counts else "gamma_hurdle"
    return f"{advice} So does {other!r}, which also gives a ratio of means."


@worded
def outcome_was_grouped(outcome: str, values: int, classes: Sequence[str]) -> str:
    return (
        f"{outcome} has {values:,} different values, so the model sees it as {len(classes)} classes: "
        f"{', '.join(classes)}. It cannot see an effect that stays within a class."
    )


@worded
def constant_series(
    whole_arms: Sequence[str],
    participant_ids: Sequence[str],
    their_arms: Sequence[Sequence[str]],
    more_participants: int,
    noise_floor: float,
    amounts: bool,
) -> str:
    places = [f"for anyone under the arm {arm!r}" for arm in whole_arms]
    for participant, arms in zip(participant_ids, their_arms, strict=True):
        places.append(f"for participant {participant!r} under {' and '.join(arms)}")
    if more_participants:
        places.append(f"for {counted(more_participants, 'more participant')}")
    subject = "The positive amount" if amounts else "The outcome"
    return (
        f"{subject} hardly ever varies {', or '.join(places)}. Their noise (sigma) is kept above "
        f"{number(noise_floor)}, a third of the typical noise, so that those rows cannot take over the fit. "
        "If they are really missing readings, mark them as missing and fit again."
    )


@worded
def few_amounts(arms: Sequence[str], fewest: int) -> str:
    return (
        f"The outcome is positive in fewer than {fewest} rows under {' and '.join(arms)}. "
        "Amounts there are taken to be like the log's other amounts, so compare the effects with WCLS."
    )


@worded
def unlogged_probabilities_vary() -> str:
    return (
        "The log has no probabilities, and the arms' shares differ by participant or time. "
        f"{_GIVE_PROBABILITIES}"
    )


@worded
def some_arms_lack_probabilities(share: float) -> str:
    return (
        f"The probabilities vary, and {share:.0%} of the rows used lack that of some arm. "
        f"{_GIVE_PROBABILITIES}"
    )


@worded
def free_initial_mean() -> str:
    return (
        "free_initial_mean lets a slow drift from the start trade off against slow habituation, so the "
        "rested effect is weakly identified and can change sign. Compare it with a fit without it."
    )


@worded
def covariates_unused(model: str, covariates: Sequence[str]) -> str:
    return f"The model {model!r} leaves out the covariates: {', '.join(covariates)}."


@worded
def partly_constrained(settings: Sequence[str]) -> str:
    return (
        f"The option constrained leaves alone what the model states itself: {', '.join(settings)}. "
        "For the whole constraint, leave that out of the model."
    )


@worded
def unconfirmed_trace() -> str:
    return (
        "The trace lacks the record of a NUTS sampler that moved every variable, so it could not be "
        "confirmed that its draws are from this model's posterior."
    )


@worded
def noise_was_pooled() -> str:
    return (
        "Participants whose outcomes vary more also respond more. With a σ for each person, the quiet ones "
        "would speak for everyone, and wear and moderation would come out too small. So the fit gave "
        'everyone the same σ. To keep one for each person, state it: load_model(vary={"sigma": True}).'
    )
