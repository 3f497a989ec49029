"""The mark that a policy's log puts on a decision that was made elsewhere."""

from rogue_bayes._core.findings import Finding
from rogue_bayes._wording import logs as words

RECORDED = "recorded_elsewhere"


def about_recorded(count: int) -> tuple[Finding, ...]:
    return (words.decisions_recorded_elsewhere(count, RECORDED),) if count else ()
