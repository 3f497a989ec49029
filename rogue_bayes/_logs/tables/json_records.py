"""JSON with one object for each decision, either one a line or all in a list, as a `Table`."""

import io
import json
from collections.abc import Iterator
from typing import Any

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.limits import MAX_COLUMNS, require_at_most
from rogue_bayes._logs.tables.cell_text import cell_text
from rogue_bayes._logs.tables.encodings import to_utf8
from rogue_bayes._logs.tables.sparse import SparseRows
from rogue_bayes._logs.tables.table import Table


def read_json(raw: bytes, encoding: str | None) -> Table:
    """Every key that any object has becomes a column."""
    content, doubt = to_utf8(raw, encoding)
    position_of_key: dict[str, int] = {}
    rows = SparseRows()
    numbers = []
    for number, record in _numbered_records(content):
        if not isinstance(record, dict):
            raise InputError(f"Record {number} is not a JSON object. Give one object for each decision.")
        positions = [position_of_key.setdefault(key, len(position_of_key)) for key in record]
        require_at_most(
            len(position_of_key),
            MAX_COLUMNS,
            what="different keys or more",
            advice="Each key is a column, so give every record the same ones.",
        )
        rows.add(positions, [cell_text(value) for value in record.values()])
        numbers.append(number)
    if not numbers:
        raise InputError("The file is empty. A log needs one JSON object for each decision point.")
    return Table(list(position_of_key), rows.columns(len(position_of_key)), numbers, encoding_doubt=doubt)


def _numbered_records(content: bytes) -> Iterator[tuple[int, Any]]:
    """The records with their place in the list, or with their line."""
    if content.lstrip().startswith(b"["):
        yield from enumerate(json.loads(content), 1)
        return
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(content), encoding="utf-8"), 1):
        if not line.strip():
            continue
        try:
            yield number, json.loads(line)
        except json.JSONDecodeError as error:
            raise InputError(f"Line {number} is not one JSON object ({error.msg}). Correct it.") from error
