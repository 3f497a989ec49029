"""The largest log accepted. Each limit is far above real trials, and stops a slip from filling memory."""

from rogue_bayes._core.errors import InputError

MAX_BYTES = 2**30  # after decompression
MAX_ROWS = 10_000_000
MAX_PARTICIPANTS = 100_000
MAX_DECISIONS = 100_000  # from a participant's first row to their last
MAX_GRID = 50_000_000  # participants × the most decisions that any of them has
MAX_ARMS = 20
MAX_COVARIATES = 50
MAX_LEVELS = 50  # of one categorical covariate


def require_at_most(count: int, limit: int, what: str, advice: str) -> None:
    """`what` names the things counted, in the plural, and `advice` is a sentence on how to have fewer."""
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {advice}")


def require_few_enough_bytes(count: int, what: str = "bytes") -> None:
    require_at_most(count, MAX_BYTES, what, "Keep only the columns that the analysis needs.")


def require_few_enough_rows(count: int) -> None:
    require_at_most(count, MAX_ROWS, "rows", "Fit a sample of the participants.")


def require_few_enough_arms(count: int) -> None:
    require_at_most(count, MAX_ARMS, "arms", "Group them into fewer kinds.")
