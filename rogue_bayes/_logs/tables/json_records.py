"""JSON with one object for each decision, either one a line or all in a list, as a `Table`."""

import json
from dataclasses import replace
from typing import Any

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.tables.cell_text import cell_text
from rogue_bayes._logs.tables.encodings import to_utf8
from rogue_bayes._logs.tables.table import Table, table_from_rows


def read_json(raw: bytes, encoding: str | None) -> Table:
    """Every key that any object has becomes a column."""
    content, doubt = to_utf8(raw, encoding)
    records = _numbered_records(content)
    for number, record in records.items():
        if not isinstance(record, dict):
            raise InputError(f"Record {number} is not a JSON object. Give one object for each decision.")
    if not records:
        raise InputError("The file is empty. A log needs one JSON object for each decision point.")
    header = list(dict.fromkeys(key for record in records.values() for key in record))
    rows = [[cell_text(record.get(key)) for key in header] for record in records.values()]
    return replace(table_from_rows(header, rows, numbers=list(records)), encoding_doubt=doubt)


def _numbered_records(content: bytes) -> dict[int, Any]:
    """The records by their place in the list, or by their line."""
    if content.lstrip().startswith(b"["):
        return dict(enumerate(json.loads(content), 1))
    records = {}
    for number, line in enumerate(content.splitlines(), 1):
        if not line.strip():
            continue
        try:
            records[number] = json.loads(line)
        except json.JSONDecodeError as error:
            raise InputError(f"Line {number} is not one JSON object ({error.msg}). Correct it.") from error
    return records
