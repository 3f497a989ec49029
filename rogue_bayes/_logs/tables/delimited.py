"""CSV and its relatives, as people save them, as a `Table`.

The separator and the header's line are worked out from the first lines. A regular file then goes to Arrow's
fast reader. Any other goes through Python's `csv` module, which copes with remarks, blank lines, short rows
and cells of several lines, and can say which row is wrong. Rows are numbered as a spreadsheet shows them.
"""

import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.limits import MAX_BYTES, require_few_enough_columns
from rogue_bayes._logs.tables.encodings import to_utf8
from rogue_bayes._logs.tables.header import HEADER_SEARCH_ROWS, find_header
from rogue_bayes._logs.tables.spreadsheet_errors import SPREADSHEET_ERROR
from rogue_bayes._logs.tables.table import Table, table_from_rows
from rogue_bayes._wording import logs as words

SEPARATORS = (",", ";", "\t", "|", " ")  # a tie goes to the earlier
BINARY_CHECK_BYTES = 4096
HEADER_SEARCH_BYTES = 2**20

type Rows = dict[int, list[str]]  # each row's cells, by its number in the file


@dataclass(frozen=True)
class _Layout:
    separator: str
    header_line: int  # counted from 0
    header: list[str]
    score: tuple[int, bool, int, int]  # how well the separator suits the file; larger is better

    @property
    def first_row(self) -> int:
        """The number, counted from 1, of the row below the header."""
        return self.header_line + 2


def read_delimited(raw: bytes, wanted: Collection[str], encoding: str | None) -> Table:
    """`wanted` names the expected columns, by which the header is recognized."""
    content, doubt = to_utf8(raw, encoding)
    if b"\0" in content[:BINARY_CHECK_BYTES]:
        raise InputError(
            "This holds NUL bytes, so it is not a text table. Save it as CSV, or give it its format's "
            "usual extension."
        )
    start = io.StringIO(content[:HEADER_SEARCH_BYTES].decode(errors="ignore"), newline="")
    lines = list(islice(start, HEADER_SEARCH_ROWS))
    layouts = [_layout(lines, separator, wanted) for separator in SEPARATORS]
    layout = max(layouts, key=lambda layout: layout.score)
    if not any(name.strip() for name in layout.header):
        raise InputError("The file is empty. A log needs a header and one row for each decision point.")
    require_few_enough_columns(len(layout.header))

    up_to_header = "".join(lines[: layout.header_line + 1]).encode()
    body = content[len(up_to_header) :]
    table = _read_regular(body, layout) or _read_irregular(body, layout)
    return replace(table, separator=layout.separator, encoding_doubt=doubt)


def _layout(lines: list[str], separator: str, wanted: Collection[str]) -> _Layout:
    """How the file's first lines read with this separator."""
    rows = [_split(line, separator) for line in lines]
    header_line, expected_names = find_header(rows, wanted)
    header = rows[header_line] if rows else []
    width = len(header)
    splits_without_spaces = width > 1 and separator != " "  # spaces would split any sentence
    rows_as_wide = sum(len(row) == width for row in rows[header_line:]) if width > 1 else 0
    score = (expected_names, splits_without_spaces, rows_as_wide, width)
    return _Layout(separator, header_line, header, score)


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip("\r\n")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _read_regular(body: bytes, layout: _Layout) -> Table | None:
    """The fast path: every line is one row of the header's width. None for any other file."""
    if layout.separator == " ":
        return None
    if body.count(b'"') % 2:  # Arrow would misread a quotation mark that is not closed
        return None
    names = [str(at) for at in range(len(layout.header))]  # the real ones may be empty or repeated
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    lines = body.count(b"\n") if body.endswith(b"\n") else body.count(b"\n") + 1
    if parsed.num_rows != lines:
        return None
    # It also takes a quotation mark after a space for text. Within a quoted cell, as in JSON, that is right.
    space_before_quote = f'{layout.separator} "'.encode() in body
    if space_before_quote and any(pc.any(pc.starts_with(cells, ' "')).as_py() for cells in parsed.columns):
        return None
    return Table(layout.header, parsed.columns, range(layout.first_row, layout.first_row + lines))


def _read_irregular(body: bytes, layout: _Layout) -> Table:
    header = layout.header
    rows = _without_remarks(_rows_with_content(body, layout), len(header))
    if _has_row_names(list(rows.values()), len(header)):
        header = ["", *header]
    named_width = max(at for at, name in enumerate(header, 1) if name.strip())
    short = [number for number, row in rows.items() if 1 < len(row) < named_width]

    misshapen = _too_long(rows, len(header))
    # Some programs leave out a row's last cells when they are empty. One short row is a slip instead.
    if not misshapen and len(short) == 1:
        misshapen = short
    if misshapen:
        first = misshapen[0]
        raise InputError(
            f"Row {first} has {len(rows[first])} cells, but the header has {len(header)}. Complete the "
            f"row, or put quotation marks round any cell that holds {layout.separator!r}."
        )

    table = table_from_rows(header, rows.values(), numbers=list(rows))
    if short:
        last = max(rows)
        if len(rows[last]) < named_width and not body.endswith((b"\n", b"\r")):
            raise InputError(
                f"Row {last} has {len(rows[last])} cells, but the header has {len(header)}, and the file "
                "ends there as if it was cut off. Export it again, or if the row is whole, add a line break "
                "after it."
            )
        table.note(words.short_rows_padded(len(short), first=words.row_by_number(short[0])))
    return table


def _rows_with_content(body: bytes, layout: _Layout) -> Rows:
    text = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="")
    reader = csv.reader(text, delimiter=layout.separator, skipinitialspace=True, strict=True)
    rows = {}
    number = layout.first_row
    try:
        with _cells_of_any_length():
            for row in reader:
                if "".join(row).strip():
                    rows[number] = row
                number += 1
    except csv.Error as error:
        raise InputError(
            f"Row {number} has a quotation mark that is not closed, or stray text after one ({error}). "
            "Correct that row."
        ) from error
    return rows


@contextmanager
def _cells_of_any_length() -> Iterator[None]:
    """The `csv` module stops at 128 kB, which a pasted diary or a sensor's trace can exceed."""
    usual_limit = csv.field_size_limit(MAX_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(usual_limit)


def _too_long(rows: Rows, width: int) -> list[int]:
    """The numbers of the rows that have more cells than the header."""
    # A trailing separator is harmless on every row. On a few, it is a cell that was pushed along.
    all_alike = len({len(row) for row in rows.values()}) == 1
    if all_alike:
        return [number for number, row in rows.items() if "".join(row[width:]).strip()]
    return [number for number, row in rows.items() if len(row) > width]


def _without_remarks(rows: Rows, width: int) -> Rows:
    """A line that starts with # or a Markdown fence is a remark, unless it has the look of a row."""
    ids_start_with_hash = any(len(row) == width and row[0].startswith("#") for row in rows.values())

    def is_remark(row: list[str]) -> bool:
        if len(row) == width or not row[0].startswith(("#", "```")):
            return False
        starts_with_a_value = ids_start_with_hash or re.fullmatch(rf"#\d+|{SPREADSHEET_ERROR}", row[0])
        return len(row) == 1 or not starts_with_a_value

    return {number: row for number, row in rows.items() if not is_remark(row)}


def _has_row_names(rows: list[list[str]], width: int) -> bool:
    """R's write.table numbers its rows in a first column, to which it gives no cell in the header."""
    return (
        all(len(row) == width + 1 and row[0].isdigit() for row in rows)
        and any(row[-1].strip() for row in rows)  # or the extra cell is only a trailing separator
        and len({row[0] for row in rows}) == len(rows)
    )
