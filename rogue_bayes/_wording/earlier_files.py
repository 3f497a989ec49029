"""Findings from files that stored only their words: fit.nc up to version 3.

The sentences below are those that such files hold. They are part of those formats, so they never change,
however today's findings are worded.
"""

from collections.abc import Iterable

from rogue_bayes._core.findings import UNCODED, WITHHELD, Finding

# Every phrase in which those files named a participant.
PHRASES_WITH_AN_ID = (
    "for participant {0!r}",
    "such as {0!r}. Is an ID",
    " and {0!r} are alike, and were kept as different participants",
    "The IDs {0!r} and ",
    "{0!r} was read as a participant's ID. If it marks a missing ID, give --missing={0}.",
)


def from_stored_words(text: str, participants: Iterable[str]) -> Finding:
    """The sentence as a finding, whose field `participant_ids` has those that it names."""
    anonymous = text
    named = []
    for name in participants:
        if repr(name) not in text:
            continue
        before = anonymous
        for phrase in PHRASES_WITH_AN_ID:
            anonymous = anonymous.replace(phrase.format(name), phrase.format(WITHHELD))
        if anonymous != before:
            named.append(name)
    if not named:
        return Finding(text)
    withheld = Finding(anonymous, UNCODED, {"participant_ids": [WITHHELD for _ in named]})
    return Finding(text, UNCODED, {"participant_ids": named}, withheld)
