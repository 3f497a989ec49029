"""CSV and its relatives, as people save them."""

import csv
import io
import re
from collections.abc import Collection
from dataclasses import replace
from itertools import islice

import pyarrow as pa
import pyarrow.csv

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.encodings import to_utf8
from rogue_bayes._logs.table import HEADER_SEARCH_ROWS, SPREADSHEET_ERROR, Table, find_header, table_from_rows
from rogue_bayes._wording import logs as words

SEPARATORS = (",", ";", "\t", "|", " ")


def read_delimited(raw: bytes, wanted: Collection[str], encoding: str | None) -> Table:
    data, doubt = to_utf8(raw, encoding)
    if b"\0" in data[:4096]:
        raise InputError(
            "This holds NUL bytes, so it is not a text table. Save it as CSV, or give it its format's "
            "usual extension."
        )
    start = io.StringIO(data[: 2**20].decode(errors="ignore"), newline="")
    lines = list(islice(start, HEADER_SEARCH_ROWS))
    separator, at, header = _layout(lines, wanted)
    body = data[len("".join(lines[: at + 1]).encode()) :]
    table = _read_regular(body, header, separator, at + 2) or _read_irregular(body, header, separator, at + 2)
    return replace(table, separator=separator, encoding_doubt=doubt)


def _layout(lines: list[str], wanted: Collection[str]) -> tuple[str, int, list[str]]:
    """The separator that gives the best header, the header's line, and its names."""
    candidates = []
    for separator in SEPARATORS:
        rows = [_split(line, separator) for line in lines]
        at, matches = find_header(rows, wanted)
        width = len(rows[at]) if rows else 0
        regular = sum(len(row) == width for row in rows[at:]) if width > 1 else 0
        score = (matches, separator != " " and width > 1, regular, width)
        candidates.append((score, separator, at, rows[at] if rows else []))
    _, separator, at, header = max(candidates, key=lambda candidate: candidate[0])
    if not any(name.strip() for name in header):
        raise InputError("The file is empty. A log needs a header and one row for each decision point.")
    return separator, at, header


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip("\r\n")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _read_regular(body: bytes, header: list[str], separator: str, first_row: int) -> Table | None:
    """The fast path: every line is one row of the header's width. None for any other file."""
    if separator == " " or (b'"' in body and (f'{separator} "'.encode() in body or body.count(b'"') % 2)):
        return None
    names = [str(at) for at in range(len(header))]
    try:
        read = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if read.num_rows != body.count(b"\n") + (not body.endswith(b"\n")):
        return None
    return Table(header, read.columns, range(first_row, first_row + read.num_rows))


def _read_irregular(body: bytes, header: list[str], separator: str, first_row: int) -> Table:
    text = io.StringIO(body.decode(), newline="")
    rows: dict[int, list[str]] = {}
    number = first_row - 1
    try:
        reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
        for number, row in enumerate(reader, first_row):
            if "".join(row).strip():
                rows[number] = row
    except csv.Error as error:
        raise InputError(
            f"Row {number + 1} has a quotation mark that is not closed, or stray text after one ({error}). "
            "Correct that row."
        ) from error
    rows = _without_remarks(rows, len(header))
    if _has_row_names(list(rows.values()), len(header)):
        header = ["", *header]
    width = max(at for at, name in enumerate(header, 1) if name.strip())
    # A trailing separator is harmless on every row. On a few, it is a cell that was pushed along.
    usual = len(header) if len({len(row) for row in rows.values()}) > 1 else None
    short = [number for number, row in rows.items() if 1 < len(row) < width]
    wrong = [
        number
        for number, row in rows.items()
        if "".join(row[len(header) :]).strip() or (usual and len(row) > usual)
    ]
    # Some programs leave out a row's last cells when they are empty. One short row is a slip instead.
    if wrong := wrong or (short if len(short) == 1 else []):
        raise InputError(
            f"Row {wrong[0]} has {len(rows[wrong[0]])} cells, but the header has {len(header)}. Complete the "
            f"row, or put quotation marks round any cell that holds {separator!r}."
        )
    if short and len(rows[last := max(rows)]) < width and not body.endswith((b"\n", b"\r")):
        raise InputError(
            f"Row {last} has {len(rows[last])} cells, but the header has {len(header)}, and the file ends "
            "there as if it was cut off. Export it again, or if the row is whole, add a line break after it."
        )
    table = table_from_rows(header, list(rows.values()), list(rows))
    if short:
        table.note(words.short_rows_padded(len(short), words.row_by_number(short[0])))
    return table


def _without_remarks(rows: dict[int, list[str]], width: int) -> dict[int, list[str]]:
    """A line that starts with # is a remark, unless it has the look of a row."""
    hashed_ids = any(len(row) == width and row[0].startswith("#") for row in rows.values())

    def is_remark(row: list[str]) -> bool:
        like_a_row = len(row) > 1 and (hashed_ids or re.fullmatch(rf"#\d+|{SPREADSHEET_ERROR}", row[0]))
        return row[0].startswith(("#", "```")) and len(row) != width and not like_a_row

    return {number: row for number, row in rows.items() if not is_remark(row)}


def _has_row_names(rows: list[list[str]], width: int) -> bool:
    """R's write.table gives its column of row names no cell in the header."""
    return (
        all(len(row) == width + 1 and row[0].isdigit() for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )
