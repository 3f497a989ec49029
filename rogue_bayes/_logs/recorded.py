"""The mark that a policy's log puts on a decision that was made elsewhere."""

from rogue_bayes._core.display import counted

RECORDED = "recorded_elsewhere"


def about_recorded(count: int) -> tuple[str, ...]:
    note = (
        f"The policy did not make {counted(count, 'decision')}, marked in column {RECORDED!r}. Each counts "
        "as randomized with its stated probabilities or, if its arm was certain, as dose with no outcome."
    )
    return (note,) if count else ()
