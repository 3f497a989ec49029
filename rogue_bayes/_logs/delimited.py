"""CSV and its relatives, as people save them."""

import codecs
import csv
import io
import re
from collections.abc import Collection
from dataclasses import replace
from itertools import islice

import pyarrow as pa
import pyarrow.csv

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.table import HEADER_SEARCH_ROWS, Table, find_header, table_from_rows

SEPARATORS = (",", ";", "\t", "|", " ")
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def to_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The text as UTF-8, and any doubt about its encoding (see `Table.encoding_doubt`)."""
    encoding = encoding or _marked_encoding(raw)
    if encoding:
        try:
            return raw.decode(encoding).encode().removeprefix(codecs.BOM_UTF8), None
        except (LookupError, UnicodeError) as error:
            raise InputError(f"The file cannot be read as {encoding}: {error}. Check --encoding.") from error
    raw = raw.removeprefix(codecs.BOM_UTF8)
    try:
        if not raw.isascii():
            raw.decode()
    except UnicodeDecodeError:
        # Western text has an accent here and there. Other scripts have runs, and damaged UTF-8 has pairs.
        western = not re.search(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]", raw)
        return raw.decode("cp1252", errors="replace").encode(), "western" if western else "unknown"
    return raw, None


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if raw[start:16:2] == bytes(8) and 0 not in raw[1 - start : 16 : 2]:
            return encoding
    return None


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
            is_remark = row and len(row) != len(header) and row[0].startswith(("#", "```"))
            if "".join(row).strip() and not is_remark:
                rows[number] = row
    except csv.Error as error:
        raise InputError(
            f"Row {number + 1} has a quotation mark that is not closed, or stray text after one ({error}). "
            "Correct that row."
        ) from error
    if _has_row_names(list(rows.values()), len(header)):
        header = ["", *header]
    width = max(at for at, name in enumerate(header, 1) if name.strip())
    # A trailing separator is harmless on every row. On a few, it is a cell that was pushed along.
    usual = len(header) if len({len(row) for row in rows.values()}) > 1 else None
    for number, row in rows.items():
        if 1 < len(row) < width or "".join(row[len(header) :]).strip() or (usual and len(row) > usual):
            raise InputError(
                f"Row {number} has {len(row)} cells, but the header has {len(header)}. Complete the row, "
                f"or put quotation marks round any cell that holds {separator!r}."
            )
    return table_from_rows(header, list(rows.values()), list(rows))


def _has_row_names(rows: list[list[str]], width: int) -> bool:
    """R's write.table gives its column of row names no cell in the header."""
    return (
        all(len(row) == width + 1 and row[0].isdigit() for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )
