"""A SAS, SPSS or Stata file as a `Table`, with its value labels. Values declared missing arrive empty."""

import mmap
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.limits import require_small_enough_table
from rogue_bayes._logs.tables.cell_text import cell_text
from rogue_bayes._logs.tables.encodings import EncodingDoubt, decode_texts
from rogue_bayes._logs.tables.statistics_dates import SAS, SPSS, STATA, as_displayed, is_duration
from rogue_bayes._logs.tables.table import Declared, Table, table_from_frame

CALENDARS = {"read_sas7bdat": SAS, "read_xport": SAS, "read_sav": SPSS, "read_por": SPSS, "read_dta": STATA}
# A SAS transport file is made of cards of 80 bytes. Its rows follow the card that starts like this.
CARD_BYTES = 80
BEFORE_THE_ROWS = b"HEADER RECORD*******OBS"
ROW_COUNT_ON_CARD = slice(48, 63)  # blank or zero before version 8


def read_statistics(path: Path, function: str, encoding: str | None) -> Table:
    """`function` names the function of pyreadstat that reads this format."""
    as_latin_1 = False
    try:
        frame, metadata = _read(path, function, encoding)
    except (pyreadstat.ReadstatError, UnicodeError):
        if encoding or function == "read_por":  # which takes no encoding
            raise
        # Some text is not in the file's own encoding. Latin-1 keeps every byte, to be judged by column.
        frame, metadata = _read(path, function, "LATIN1")
        as_latin_1 = True
    if function == "read_xport":
        _require_whole_transport_file(path, len(frame), sum(metadata.variable_storage_width.values()))

    calendar = CALENDARS[function]
    columns = {}
    declared = {}
    for name, values in frame.items():
        is_text = metadata.readstat_variable_types[name] == "string"
        display_format = "" if is_text else metadata.original_variable_types.get(name) or ""
        values = as_displayed(values, display_format, calendar)
        labels = metadata.variable_value_labels.get(name, {})
        about = Declared(
            labels={cell_text(code): str(label) for code, label in labels.items()},
            in_seconds=is_duration(display_format, calendar),
            typed_as_text=is_text,
        )
        if as_latin_1:
            name, values, about = _decoded_column(name, values, about, is_text)
        columns[name] = values
        declared[name] = replace(about, labels={code: label.strip() for code, label in about.labels.items()})
    return table_from_frame(pd.DataFrame(columns, copy=False), declared, from_file=True)


def _read(path: Path, function: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    read = getattr(pyreadstat, function)
    options = {"encoding": encoding} if encoding else {}
    _, metadata = read(str(path), metadataonly=True, **options)
    require_small_enough_table(metadata.number_rows or 0, metadata.number_columns)  # some do not count rows
    frame, metadata = read(str(path), disable_datetime_conversion=True, **options)
    return frame, metadata


def _require_whole_transport_file(path: Path, rows: int, row_bytes: int) -> None:
    """pyreadstat reads as many rows as are whole. Only blanks, to fill the last card, should follow them."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        card_at = content.find(BEFORE_THE_ROWS)
        declared_rows = content[card_at : card_at + CARD_BYTES][ROW_COUNT_ON_CARD].strip()
        end_of_rows = card_at + CARD_BYTES + rows * row_bytes
        ends_within_a_row = bool(content[end_of_rows : end_of_rows + row_bytes].strip(b" \0"))
        ends_within_a_card = len(content) % CARD_BYTES > 0
    lacks_rows = declared_rows.isdigit() and int(declared_rows) > rows
    if ends_within_a_row or ends_within_a_card or lacks_rows:
        raise InputError(f"The file is cut off after row {rows:,}. Copy or export it again.")


def _decoded_column(
    name: str, values: pd.Series, about: Declared, is_text: bool
) -> tuple[str, pd.Series, Declared]:
    """One column of a file that was read as Latin-1. Bad text then spoils only the column that has it."""
    cells = list(values.dropna().unique()) if is_text else []
    decoded, doubt = _decoded_again([*cells, *about.labels, *about.labels.values()])
    labels = {decoded[code]: decoded[label] for code, label in about.labels.items()}
    decoded_names, _ = _decoded_again([name])
    return (
        decoded_names[name],
        values.map(decoded) if cells else values,
        replace(about, labels=labels, encoding_doubt=doubt),
    )


def _decoded_again(texts: list[str]) -> tuple[dict[str, str], EncodingDoubt | None]:
    """What the bytes behind each Latin-1 text really say, and any doubt about that."""
    decoded, doubt = decode_texts([text.encode("latin-1") for text in texts], encoding=None)
    return dict(zip(texts, decoded, strict=True)), doubt
