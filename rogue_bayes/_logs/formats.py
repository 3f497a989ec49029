"""From a local file of any supported format to a table."""

import bz2
import gzip
import importlib
import io
import json
import lzma
import warnings
import zipfile
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import PathLike
from rogue_bayes._logs.adapter import FileOptions
from rogue_bayes._logs.delimited import read_delimited, to_utf8
from rogue_bayes._logs.limits import MAX_BYTES, MAX_ROWS, require_at_most
from rogue_bayes._logs.table import (
    HEADER_SEARCH_ROWS,
    Table,
    cell_text,
    find_header,
    table_from_frame,
    table_from_rows,
)

R_SUFFIXES = (".rds", ".rda", ".rdata")
STATISTICS_READERS = {
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".dta": "read_dta",
}
DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
TOO_LARGE = "Keep only the columns that the analysis needs."


def read_table(source: PathLike | pd.DataFrame, wanted: Collection[str], options: FileOptions) -> Table:
    """`wanted` names the expected columns, by which the header and the sheet are found."""
    if isinstance(source, pd.DataFrame):
        table = table_from_frame(source, row_word="index")
    else:
        path = _local_path(source)
        try:
            table = _read_file(path, wanted, options)
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from error
        except Exception as error:  # each reader has errors of its own for a damaged file
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"Cannot read {path}: {reason}. Check that the file is whole and of the kind that its name "
                "says, or export it again as CSV."
            ) from error
    require_at_most(len(table), MAX_ROWS, "rows", "Fit a sample of the participants.")
    return replace(table, decimal=options.decimal, missing=options.missing)


def _local_path(source: PathLike) -> Path:
    try:
        path = Path(source).expanduser()
    except TypeError as error:
        raise InputError(f"A log is a path or a pandas DataFrame, not a {type(source).__name__}.") from error
    if "://" in str(source):
        raise InputError(f"Only local files are read. Download {source} first, and give its path.")
    if path.is_dir():
        raise InputError(f"{source} is a folder. Give the path of the log file.")
    return path.absolute()


def _read_file(path: Path, wanted: Collection[str], options: FileOptions) -> Table:
    require_at_most(path.stat().st_size, MAX_BYTES, "bytes", TOO_LARGE)
    suffix = path.suffix.lower()
    if suffix in R_SUFFIXES:
        frames = _extra("pyreadr").read_r(str(path))
        return _choose({name or "": _numbered(frame) for name, frame in frames.items()}, wanted, options)
    if suffix in STATISTICS_READERS:
        return _read_statistics(path, options.encoding)
    raw = _read_bytes(path)
    if raw.startswith(b"PAR1"):
        return _read_parquet(raw)
    if raw.startswith(b"PK\x03\x04"):
        return _choose(_read_sheets(raw, wanted), wanted, options)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or password-protected Excel file. Save it as plain .xlsx or as CSV.")
    if raw.startswith(b"\x89HDF"):
        raise InputError("This is a netCDF file, such as a fit. Give the trial's log instead.")
    if b'"rogue-bayes p' in raw[:40]:
        raise InputError("This is a priors file or a policy's state. Give the trial's log instead.")
    if {".json", ".jsonl", ".ndjson"} & {part.lower() for part in path.suffixes[-2:]} or raw[:2] == b'{"':
        return _read_json(raw, options.encoding)
    return read_delimited(raw, wanted, options.encoding)


def _read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        start = file.peek(8)
        opener = next((opener for mark, opener in DECOMPRESSORS.items() if start.startswith(mark)), None)
        raw = (opener(file) if opener else file).read(MAX_BYTES + 1)
    require_at_most(len(raw), MAX_BYTES, "bytes or more", TOO_LARGE)
    return bytes(raw)


def _extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"Reading this format needs {module}. Install the extra: pip install 'rogue-bayes[formats]'"
        ) from error


def _numbered(frame: pd.DataFrame, **options: Any) -> Table:
    return table_from_frame(frame, row_names=range(1, len(frame) + 1), **options)


def _choose(tables: Mapping[str, Table], wanted: Collection[str], options: FileOptions) -> Table:
    """The sheet or R object that was named, or else the only one that looks like the log."""
    if options.sheet is not None:
        if options.sheet not in tables:
            raise InputError(f"There is no sheet {options.sheet!r}. {choices(options.sheet, tables)}")
        return tables[options.sheet]
    scores = {
        name: (find_header([table.header], wanted)[1], len(table.header) > 2)
        for name, table in tables.items()
        if len(table)
    }
    if not scores:
        raise InputError("The file is empty: it holds no table with rows.")
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(f"Several tables could be the log: {', '.join(best)}. Name one with --sheet.")
    return tables[best[0]]


def _read_statistics(path: Path, encoding: str | None) -> Table:
    reader = getattr(_extra("pyreadstat"), STATISTICS_READERS[path.suffix.lower()])
    frame, about = reader(str(path), **({"encoding": encoding} if encoding else {}))
    labels = {
        column: {cell_text(code): str(label).strip() for code, label in pairs.items()}
        for column, pairs in about.variable_value_labels.items()
    }
    return _numbered(frame, value_labels=labels)


def _read_parquet(raw: bytes) -> Table:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
    require_at_most(file.metadata.num_rows, MAX_ROWS, "rows", "Fit a sample of the participants.")
    # As floats, long IDs beside a missing one would lose digits.
    return _numbered(file.read().to_pandas(integer_object_nulls=True))


def _read_json(raw: bytes, encoding: str | None) -> Table:
    data, doubt = to_utf8(raw, encoding)
    records = {}
    if data.lstrip().startswith(b"["):
        records = dict(enumerate(json.loads(data), 1))
    else:
        for number, line in enumerate(data.splitlines(), 1):
            try:
                if line.strip():
                    records[number] = json.loads(line)
            except json.JSONDecodeError as error:
                raise InputError(
                    f"Line {number} is not one JSON object ({error.msg}). Correct it."
                ) from error
    for number, record in records.items():
        if not isinstance(record, dict):
            raise InputError(f"Record {number} is not a JSON object. Give one object for each decision.")
    if not records:
        raise InputError("The file is empty. A log needs one JSON object for each decision point.")
    header = list(dict.fromkeys(key for record in records.values() for key in record))
    rows = [[cell_text(record.get(key)) for key in header] for record in records.values()]
    return table_from_rows(header, rows, list(records), encoding_doubt=doubt)


def _read_sheets(raw: bytes, wanted: Collection[str]) -> dict[str, Table]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError(
                "This zip archive is not an Excel workbook. Unpack it, or save it as .xlsx or CSV."
            )
        require_at_most(sum(part.file_size for part in archive.infolist()), MAX_BYTES, "bytes", TOO_LARGE)
    tables = {}
    for name, rows in _sheet_texts(raw).items():
        if rows:
            at, _ = find_header(rows[:HEADER_SEARCH_ROWS], wanted)
            tables[name] = table_from_rows(rows[at], rows[at + 1 :], range(at + 2, len(rows) + 1))
    return tables


def _sheet_texts(raw: bytes) -> dict[str, list[list[str]]]:
    from openpyxl.cell.read_only import ReadOnlyCell

    def is_valueless(cell: Any) -> bool:
        return isinstance(cell, ReadOnlyCell) and cell.value is None and cell.data_type == "n"

    sheets = _sheet_cells(raw, computed=True)
    # A formula that was never calculated would pass for an empty cell. Its text gets it refused instead.
    doubtful = any(is_valueless(cell) for rows in sheets.values() for row in rows for cell in row)
    typed = _sheet_cells(raw, computed=False) if doubtful else sheets
    return {
        name: [
            [
                cell_text((other if is_valueless(cell) else cell).value)
                for cell, other in zip(*pair, strict=True)
            ]
            for pair in zip(rows, typed[name], strict=True)
        ]
        for name, rows in sheets.items()
    }


def _sheet_cells(raw: bytes, computed: bool) -> dict[str, list[Any]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other things we do not read
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
        return {sheet.title: list(sheet.iter_rows()) for sheet in book.worksheets}
