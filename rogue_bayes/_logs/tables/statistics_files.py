"""A SAS, SPSS or Stata file as a `Table`, with its value labels. Values declared missing arrive empty."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from rogue_bayes._logs.tables.cell_text import cell_text
from rogue_bayes._logs.tables.encodings import EncodingDoubt, decode_texts
from rogue_bayes._logs.tables.table import Declared, Table, table_from_frame


def read_statistics(path: Path, function: str, encoding: str | None) -> Table:
    """`function` names the function of pyreadstat that reads this format."""
    read = getattr(pyreadstat, function)
    options = {"encoding": encoding} if encoding else {}
    try:
        frame, metadata = read(str(path), **options)
    except (pyreadstat.ReadstatError, UnicodeError):
        if encoding or function == "read_por":  # which takes no encoding
            raise
        # Some text is not in the file's own encoding. Latin-1 keeps every byte, to be judged by column.
        frame, metadata = read(str(path), encoding="LATIN1")
        return _decoded_by_column(frame, metadata)
    declared = {name: Declared(_trimmed(_value_labels(metadata, name))) for name in frame.columns}
    return table_from_frame(frame, declared, from_file=True)


def _value_labels(metadata: Any, name: str) -> dict[str, str]:
    labels = metadata.variable_value_labels.get(name, {})
    return {cell_text(code): str(label) for code, label in labels.items()}


def _trimmed(labels: dict[str, str]) -> dict[str, str]:
    return {code: label.strip() for code, label in labels.items()}


def _decoded_by_column(frame: pd.DataFrame, metadata: Any) -> Table:
    """The table of a file that was read as Latin-1. Bad text then spoils only the column that has it."""
    header = []
    declared = {}
    for name in list(frame.columns):
        labels = _value_labels(metadata, name)
        is_text = metadata.readstat_variable_types[name] == "string"
        cells = list(frame[name].dropna().unique()) if is_text else []
        decoded, doubt = _decoded_again([*cells, *labels, *labels.values()])
        if cells:
            frame[name] = frame[name].map(decoded)
        labels = {decoded[code]: decoded[label] for code, label in labels.items()}

        decoded_names, _ = _decoded_again([name])
        header.append(decoded_names[name])
        declared[decoded_names[name]] = Declared(_trimmed(labels), encoding_doubt=doubt)
    frame.columns = pd.Index(header)
    return table_from_frame(frame, declared, from_file=True)


def _decoded_again(texts: list[str]) -> tuple[dict[str, str], EncodingDoubt | None]:
    """What the bytes behind each Latin-1 text really say, and any doubt about that."""
    decoded, doubt = decode_texts([text.encode("latin-1") for text in texts], encoding=None)
    return dict(zip(texts, decoded, strict=True)), doubt
