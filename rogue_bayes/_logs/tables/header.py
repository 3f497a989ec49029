"""Column names: comparing them loosely, and finding the row that holds them.

People put titles, remarks and empty lines above a table, so a CSV file's or worksheet's header need not be
its first row.
"""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

HEADER_SEARCH_ROWS = 50
FEWEST_MATCHES = 2  # one expected name could be a word in a title
HEADER_FILL = 0.6  # a title fills a cell or two, and a header most of the table's width


class HeaderRow(NamedTuple):
    row: int
    matches: int  # how many of the expected names it holds, or 0 if it was found by its width


@lru_cache(maxsize=2**16)  # a wide header is searched many times
def name_key(name: str) -> str:
    """A name without case, spaces or punctuation, so that "User ID" equals "user_id"."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> HeaderRow:
    """The row with most of the `wanted` column names, or failing that the first well-filled row."""
    wanted_keys = {name_key(name) for name in wanted}
    matches = [len(wanted_keys & {name_key(cell) for cell in row}) for row in rows]
    most_matches = max(matches, default=0)
    if most_matches >= FEWEST_MATCHES:
        return HeaderRow(matches.index(most_matches), most_matches)

    filled_cells = [sum(bool(cell.strip()) for cell in row) for row in rows]
    for row, filled in enumerate(filled_cells):
        if filled > HEADER_FILL * max(filled_cells):
            return HeaderRow(row, matches=0)
    return HeaderRow(row=0, matches=0)
