"""The largest log accepted. Each limit is far above real trials, and stops a slip from filling memory."""

from rogue_bayes._core.errors import InputError

MAX_BYTES = 2**30  # after decompression
MAX_PACKING = 200  # a file's size unpacked, over its size. Real logs stay below 50.
SMALL_HOWEVER_PACKED = 100_000_000  # bytes
MAX_ROWS = 10_000_000
MAX_LINES = 2 * MAX_ROWS  # of a text file, blank ones included
MAX_COLUMNS = 16_384  # as many as a worksheet has. A key of a JSON record is a column.
MAX_CELLS = 200_000_000  # rows × columns
# These formats take a hundred times longer for each cell or object.
MAX_WORKBOOK_CELLS = 10_000_000
MAX_FORMATTED_CELLS = 30_000_000  # of a workbook, with those that have only a colour or the like
MAX_R_OBJECTS = 1_000_000  # the members of an R file's lists. A column is one.
MAX_PARTICIPANTS = 100_000
MAX_DECISIONS = 100_000  # from a participant's first row to their last
MAX_GRID = 50_000_000  # participants × the most decisions that any of them has
MAX_ARMS = 20
MAX_COVARIATES = 50
MAX_LEVELS = 50  # of one categorical covariate

FEWER_COLUMNS = "Keep only the columns that the analysis needs."


def require_at_most(count: int, limit: int, what: str, advice: str) -> None:
    """`what` names the things counted, in the plural, and `advice` is a sentence on how to have fewer."""
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {advice}")


def require_few_enough_bytes(count: int, what: str = "bytes") -> None:
    require_at_most(count, MAX_BYTES, what, FEWER_COLUMNS)


def require_ordinary_packing(unpacked_bytes: int, packed_bytes: int, advice: str) -> None:
    """A small file that unpacks to something huge is nearly all repetition, and no trial's log."""
    limit = max(SMALL_HOWEVER_PACKED, MAX_PACKING * packed_bytes)
    require_at_most(unpacked_bytes, limit, f"bytes or more packed into {packed_bytes:,}", advice)


def require_few_enough_columns(count: int) -> None:
    require_at_most(count, MAX_COLUMNS, "columns", FEWER_COLUMNS)


def require_small_enough_table(rows: int, columns: int) -> None:
    require_few_enough_rows(rows)
    require_few_enough_columns(columns)
    require_at_most(rows * columns, MAX_CELLS, f"cells ({rows:,} rows × {columns:,} columns)", FEWER_COLUMNS)


def require_few_enough_rows(count: int) -> None:
    require_at_most(count, MAX_ROWS, "rows", "Fit a sample of the participants.")


def require_few_enough_arms(count: int) -> None:
    require_at_most(count, MAX_ARMS, "arms", "Group them into fewer kinds.")
