"""SAS, SPSS and Stata files. Values that they declare missing arrive empty."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from rogue_bayes._logs.encodings import decode_texts
from rogue_bayes._logs.table import Declared, Table, cell_text, table_from_frame


def read_statistics(path: Path, reader: str, encoding: str | None) -> Table:
    read, as_bytes = getattr(pyreadstat, reader), False
    try:
        frame, about = read(str(path), **({"encoding": encoding} if encoding else {}))
    except (pyreadstat.ReadstatError, UnicodeError):
        if encoding or reader == "read_por":
            raise
        # Some text is not in the file's own encoding. Latin-1 keeps every byte, to be judged by column.
        (frame, about), as_bytes = read(str(path), encoding="LATIN1"), True
    declared, header = {}, []
    for name in list(frame.columns):
        pairs = about.variable_value_labels.get(name, {})
        title, labels, doubt = name, {cell_text(code): str(label) for code, label in pairs.items()}, None
        if as_bytes:
            cells = frame[name].dropna().unique() if about.readstat_variable_types[name] == "string" else []
            decoded, doubt = _decoded_again([*cells, *labels, *labels.values()])
            title = _decoded_again([name])[0][name]
            labels = {decoded[code]: decoded[label] for code, label in labels.items()}
            frame[name] = frame[name].map(decoded) if len(cells) else frame[name]
        header.append(title)
        declared[title] = Declared(
            {code: label.strip() for code, label in labels.items()}, encoding_doubt=doubt
        )
    frame.columns = pd.Index(header)
    return table_from_frame(frame, declared, row_names=range(1, len(frame) + 1))


def _decoded_again(texts: list[Any]) -> tuple[dict[str, str], str | None]:
    decoded, doubt = decode_texts([text.encode("latin-1") for text in texts], None)
    return dict(zip(texts, decoded, strict=True)), doubt
