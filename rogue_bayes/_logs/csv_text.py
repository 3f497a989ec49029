"""A table as the very text that pandas' `to_csv` gives, but several times as fast, by way of Arrow."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rogue_bayes._core.arrays import Floats

_LINE_END = "\r\n"
_ROWS_AT_ONCE = 50_000
_PLAIN_DECIMALS = (1e-4, 1e9)  # outside this range, Arrow and Python may differ on when to use an exponent


def csv_text(
    frame: pd.DataFrame, separator: str, changes: Mapping[str, Callable[[str], str]]
) -> Iterator[str]:
    """The header, and then the rows a piece at a time. `changes` are made to the text of those columns."""
    yield separator.join(_quoted(name, separator) for name in frame.columns) + _LINE_END
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        piece = frame.iloc[start : start + _ROWS_AT_ONCE]
        columns = [_cells(values, separator, changes.get(str(name), str)) for name, values in piece.items()]
        lines = pc.binary_join_element_wise(*columns, separator, null_handling="replace")
        yield _LINE_END.join(lines.to_pylist()) + _LINE_END


def _cells(values: pd.Series, separator: str, change: Callable[[str], str]) -> pa.Array:
    """With null for a missing value."""
    if values.dtype == np.float64:
        return _decimals(values.to_numpy())
    codes, distinct = values.factorize()
    texts = [_quoted(change(str(value)), separator) for value in np.asarray(distinct)]
    return pa.array(texts, pa.string()).take(pa.array(codes, mask=codes < 0))


def _decimals(numbers: Floats) -> pa.Array:
    """As `repr` writes them, with the fewest digits that give the same number back."""
    texts = pa.array(numbers, mask=np.isnan(numbers)).cast(pa.string())
    texts = pc.if_else(numbers == np.trunc(numbers), pc.binary_join_element_wise(texts, ".0", ""), texts)
    smallest, largest = _PLAIN_DECIMALS
    size = np.abs(numbers)
    extreme = ((size > 0) & (size < smallest)) | (size > largest)
    return pc.replace_with_mask(texts, extreme, pa.array(map(repr, numbers[extreme].tolist()), pa.string()))


def _quoted(text: str, separator: str) -> str:
    if any(character in text for character in f'{separator}"{_LINE_END}'):
        return '"' + text.replace('"', '""') + '"'
    return text
