"""An outcome whose values are ordered words, such as "low", "medium" and "high", as numbers.

The order comes from an ordered factor or from the adapter's `outcome.levels`. It is never guessed. A scale
that is stored as numbers with labels, as in SPSS and Stata, keeps its numbers.
"""

import json
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from rogue_bayes._core.arrays import Floats
from rogue_bayes._logs.columns.missing import measurements, refuse_words_for_missing
from rogue_bayes._logs.columns.values import FLAG_VALUES, holds_flags, label_key, looks_numeric, plain_numbers
from rogue_bayes._logs.tables.table import Column
from rogue_bayes._wording import logs as words

MOST_LEVELS_SHOWN = 15
LOWEST_LEVELS = "(?i)none|nil"  # elsewhere these spell a missing value


def scores(column: Column, listed: Sequence[str] | None) -> Floats:
    """The column as numbers, or NaN where missing. `listed` has the adapter's levels, from the lowest."""
    if listed:
        return _positions(column, listed)
    if column.declared.levels:
        levels = column.with_cells(pa.array(column.declared.levels, pa.string()))
        levels = levels.with_cells(levels.cells.filter(~levels.absent | levels.matches(LOWEST_LEVELS)))
        if not _are_their_own_numbers(levels):
            refuse_words_for_missing(column)
            return _positions(column, levels.texts)
    _refuse_words_in_no_order(column)
    return measurements(column)


def _are_their_own_numbers(levels: Column) -> bool:
    """Whether the levels are rising numbers, such as 0, 5 and 10, or are no and yes."""
    values = plain_numbers(levels)
    if values is None:
        values = np.array([FLAG_VALUES.get(label_key(level), np.nan) for level in levels.texts])
    return bool((np.diff(values) > 0).all())


def _positions(column: Column, levels: Sequence[str]) -> Floats:
    """1 for the lowest level, as in R. A level that nobody chose keeps its number."""
    number_of = {label_key(level): number for number, level in enumerate(levels, 1)}
    by_text = [
        number_of.get(label_key(text), number_of.get(label_key(column.label_of(text)), np.nan))
        for text in column.texts
    ]
    values = column.by_row(by_text).astype(float)
    column.refuse(
        np.isnan(values) & ~column.absent,
        "is not among the adapter's outcome.levels. Add it there, or declare it with --missing.",
    )
    column.table.note(words.levels_numbered(column.name, list(levels)))
    return values


def _refuse_words_in_no_order(column: Column) -> None:
    start = column.first_rows()
    if looks_numeric(start).any() or holds_flags(start) or column.table.formulas:
        return
    is_word = ~column.absent | column.matches(LOWEST_LEVELS)
    seen = column.with_cells(column.cells.filter(is_word)).texts
    if len(seen) <= MOST_LEVELS_SHOWN:
        column.refuse(
            is_word,
            "is not a number, and the file gives this column's values no order. If they are a scale, put "
            "them in order from the lowest, under [outcome] in an adapter: "
            f"levels = {json.dumps([column.label_of(text) for text in seen], ensure_ascii=False)}.",
        )
