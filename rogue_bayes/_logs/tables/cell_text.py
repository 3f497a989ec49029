"""Typed values as the text that a CSV file would hold.

Workbooks, Parquet, R files and DataFrames store numbers and dates as such. They are turned into text here,
so that every format is then understood by the same code. A missing value becomes "", and a whole number has
no ".0", since it may be an ID or an arm's code.
"""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rogue_bayes._logs.tables.sparse import SparseColumn

SECONDS_IN_A_DAY = 86_400

# One column as a reader hands it over. Only a Series may hold anything but text.
type ColumnData = pa.ChunkedArray | SparseColumn | pd.Series


def cell_text(value: Any) -> str:
    if type(value) is str:
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return ""
        return str(int(value)) if value.is_integer() else str(value)
    if isinstance(value, Decimal):
        if value.is_nan():
            return ""
        digits = f"{value:f}"
        return digits.rstrip("0").removesuffix(".") if "." in digits else digits
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value)


def column_text(values: ColumnData) -> pa.Array:
    """A whole column as text. Dates and measurements, which are seldom repeated, are converted by Arrow."""
    if isinstance(values, pa.ChunkedArray):
        return values.combine_chunks()
    if isinstance(values, SparseColumn):
        return values.cells()
    if values.dtype.kind == "m":
        return column_text(values.dt.total_seconds())
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return _times_with_offsets(values)
    if values.dtype.kind == "M" and isinstance(values.dtype, np.dtype):
        return _times(values)
    if values.dtype.kind == "f":
        floats = values.to_numpy(dtype=f"f{values.dtype.itemsize}", na_value=np.nan)
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            has_fractions = (np.floor(floats) < floats).any()
        if has_fractions:  # whole numbers may be IDs, to which Arrow would give an exponent
            return pc.cast(pa.array(floats, from_pandas=True), pa.string()).fill_null("")
    try:
        positions, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # cells that hold lists or dicts cannot be hashed
        return pa.array([cell_text(value) for value in values], pa.string())
    return pa.array([cell_text(value) for value in distinct], pa.string()).take(positions)


def _times(values: pd.Series) -> pa.Array:
    return pc.cast(pa.array(values.to_numpy("datetime64[us]")), pa.string()).fill_null("")


def _times_with_offsets(values: pd.Series) -> pa.Array:
    """Each local time followed by its offset from UTC, as in "2024-03-01 09:00:00.000000-06:00"."""
    local = values.dt.tz_localize(None)
    minutes_ahead = (local - values.dt.tz_convert(None)).dt.total_seconds() // 60
    positions, distinct_offsets = pd.factorize(minutes_ahead)
    endings = [*map(_offset_text, distinct_offsets), ""]
    positions = positions % len(endings)  # a missing time has position −1, and gets the empty ending
    return pc.binary_join_element_wise(_times(local), pa.array(endings).take(positions), "")


def _offset_text(minutes_ahead: float) -> str:
    sign = "-" if minutes_ahead < 0 else "+"
    hours, minutes = divmod(abs(minutes_ahead), 60)
    return f"{sign}{hours:02.0f}:{minutes:02.0f}"
