"""The largest log accepted. Each limit is far above real trials, and stops a slip from filling memory."""

from rogue_bayes._core.errors import InputError

MAX_BYTES = 2**30  # after decompression
MAX_ROWS = 10_000_000
MAX_PARTICIPANTS = 100_000
MAX_DECISIONS = 100_000  # from a participant's first row to their last
MAX_GRID = 50_000_000  # participants × the longest series
MAX_ARMS = 20
MAX_COVARIATES = 50
MAX_LEVELS = 50  # of one categorical covariate
TOO_LARGE = "Keep only the columns that the analysis needs."


def require_at_most(count: int, limit: int, what: str, advice: str) -> None:
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {advice}")
