"""Parquet files, with the time zones and categories that they declare."""

import base64
import io
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from rogue_bayes._logs.limits import MAX_ROWS, require_at_most

CONVERSION_ERRORS = (pa.ArrowException, ValueError, TypeError, KeyError, OverflowError)


def read_parquet(raw: bytes) -> tuple[pd.DataFrame, list[str]]:
    """The columns, and the names of those that could not be converted."""
    file = pyarrow.parquet.ParquetFile(io.BytesIO(raw), coerce_int96_timestamp_unit="us")
    require_at_most(file.metadata.num_rows, MAX_ROWS, "rows", "Fit a sample of the participants.")
    table = _with_zones(file.read(), file)
    failed = []
    try:
        frame = _to_pandas(table)
    except CONVERSION_ERRORS:  # one odd column must not cost the others
        frame = pd.DataFrame(index=range(len(table)))
        for name, column in zip(table.column_names, table.columns, strict=True):
            try:
                frame[name] = _to_pandas(column)
            except CONVERSION_ERRORS:
                failed.append(name)
    # Arrow restores categories only where they are text.
    for about in (table.schema.pandas_metadata or {}).get("columns", ()):
        if about["pandas_type"] == "categorical" and about["name"] in frame:
            frame[about["name"]] = frame[about["name"]].astype("category")
    return frame, failed


def _to_pandas(values: Any) -> Any:
    return values.to_pandas(integer_object_nulls=True)  # as floats, long IDs would lose digits


def _with_zones(table: pa.Table, file: pyarrow.parquet.ParquetFile) -> pa.Table:
    """INT96 timestamps are instants in UTC, but Arrow reads them as local times."""
    metadata = file.metadata.metadata or {}
    written = None
    if b"ARROW:schema" in metadata:
        written = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(metadata[b"ARROW:schema"])))
    old_style = {column.path for column in file.schema if column.physical_type == "INT96"}
    for at, name in enumerate(table.column_names):
        if name in old_style and (zone := getattr(written.field(at).type, "tz", None) if written else "UTC"):
            table = table.set_column(at, name, table[at].cast(pa.timestamp("us", zone)))
    return table
