"""A Parquet file as a `Table`, with the time zones and categories that it declares."""

import base64
import io
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from rogue_bayes._logs.limits import require_small_enough_table
from rogue_bayes._logs.tables.table import Declared, Table, table_from_frame

CONVERSION_ERRORS = (pa.ArrowException, ValueError, TypeError, KeyError, OverflowError)


def read_parquet(raw: bytes) -> Table:
    file = pyarrow.parquet.ParquetFile(io.BytesIO(raw), coerce_int96_timestamp_unit="us")
    require_small_enough_table(file.metadata.num_rows, file.metadata.num_columns)
    stored = _with_time_zones(file.read(), file)
    frame, unreadable = _to_frame(stored)

    # Arrow restores categories only where they are text.
    for column in (stored.schema.pandas_metadata or {}).get("columns", ()):
        name = column["name"]
        if column["pandas_type"] == "categorical" and name in frame:
            frame[name] = frame[name].astype("category")

    frame = frame.assign(**dict.fromkeys(unreadable, ""))
    declared = dict.fromkeys(unreadable, Declared(unreadable="has a type or text that cannot be read"))
    return table_from_frame(frame, declared, from_file=True)


def _to_frame(stored: pa.Table) -> tuple[pd.DataFrame, list[str]]:
    """The columns that pandas can hold, and the names of the others. One odd column must not cost all."""
    try:
        return _to_pandas(stored), []
    except CONVERSION_ERRORS:
        frame = pd.DataFrame(index=range(len(stored)))
    unreadable = []
    for name, column in zip(stored.column_names, stored.columns, strict=True):
        try:
            frame[name] = _to_pandas(column)
        except CONVERSION_ERRORS:
            unreadable.append(name)
    return frame, unreadable


def _to_pandas(values: pa.Table | pa.ChunkedArray) -> Any:
    return values.to_pandas(integer_object_nulls=True)  # as floats, long IDs would lose digits


def _with_time_zones(stored: pa.Table, file: pyarrow.parquet.ParquetFile) -> pa.Table:
    """Timestamps of the old type INT96 are instants in UTC, but Arrow reads them as local times.

    Their zone is the one in the schema that the writer embedded, or UTC if it embedded none.
    """
    embedded = (file.metadata.metadata or {}).get(b"ARROW:schema")
    schema = None if embedded is None else pa.ipc.read_schema(pa.py_buffer(base64.b64decode(embedded)))
    int96_columns = {column.path for column in file.schema if column.physical_type == "INT96"}
    for at, name in enumerate(stored.column_names):
        if name not in int96_columns:
            continue
        zone = getattr(schema.field(at).type, "tz", None) if schema else "UTC"
        if zone:
            stored = stored.set_column(at, name, stored[at].cast(pa.timestamp("us", zone)))
    return stored
