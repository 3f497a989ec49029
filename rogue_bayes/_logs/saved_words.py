"""Notes and warnings in the files that store only their words.

Those files are the saved CSV log, and the log in a fit.nc up to version 2 of its group. Some of their
sentences still decide something once they are read back, and are known by how they open. The openings below
are part of the stored formats, so they never change, however today's findings are worded.
"""

from collections.abc import Iterable

from rogue_bayes._core.findings import Finding
from rogue_bayes._wording import logs as words
from rogue_bayes._wording.earlier_files import from_stored_words

STORED_OPENINGS = {
    words.probability_reading_unclear.__name__: "It is not known what the log's probabilities are of.",
    words.probabilities_not_read.__name__: "The log's probabilities seem not to have been read.",
    words.decisions_have_several_rows.__name__: "Each decision seems to have several rows.",
    words.outcome_turned_round.__name__: "Lower is better, so the outcome was turned round to",
}


def from_saved_words(text: str, participants: Iterable[str] = ()) -> Finding:
    """A stored sentence as a finding: with its code if its opening tells, and with any IDs that it names."""
    for code, opening in STORED_OPENINGS.items():
        if text.startswith(opening):
            return Finding(text, code)
    return from_stored_words(text, participants)


def to_saved_words(finding: Finding) -> str:
    """A finding's words, with the opening by which a reader will know it if they lack that."""
    opening = STORED_OPENINGS.get(finding.code, "")
    return str(finding) if finding.startswith(opening) else f"{opening} {finding}"
