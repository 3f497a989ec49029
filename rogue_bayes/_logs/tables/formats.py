"""From a DataFrame, or a local file of any supported format, to a `Table`: the first step of reading a log.

This module decides which reader a file needs. R, SAS, SPSS and Stata files are known by their extension, and
most others by their first bytes. What is left is taken for CSV. A reader that needs a heavy or optional
package is imported only when its format turns up.
"""

import bz2
import gzip
import importlib
import lzma
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import PathLike, refuse_database
from rogue_bayes._logs.adapter import FileOptions
from rogue_bayes._logs.limits import MAX_BYTES, require_few_enough_bytes, require_few_enough_rows
from rogue_bayes._logs.tables.delimited import read_delimited
from rogue_bayes._logs.tables.header import find_header
from rogue_bayes._logs.tables.json_records import read_json
from rogue_bayes._logs.tables.table import Table, table_from_frame

R_SUFFIXES = (".rds", ".rda", ".rdata")
JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
PYREADSTAT_FUNCTIONS = {
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".dta": "read_dta",
}

# The bytes with which each kind of file starts.
PARQUET = b"PAR1"
ZIP = b"PK\x03\x04"  # as .xlsx is
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
NETCDF = b"\x89HDF"
JSON_OBJECT = b'{"'
DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
# A priors file and a policy's state both open by naming their format, "rogue-bayes priors" or "... policy".
PRIORS_OR_POLICY = b'"rogue-bayes p'


def read_table(source: PathLike | pd.DataFrame, wanted: Collection[str], options: FileOptions) -> Table:
    """`wanted` names the expected columns, by which the header and the sheet are found."""
    if isinstance(source, pd.DataFrame):
        table = table_from_frame(source)
    else:
        table = _read_or_explain(_local_path(source), wanted, options)
    require_few_enough_rows(len(table))
    return replace(table, decimal=options.decimal, wanted=tuple(wanted))


def _local_path(source: PathLike) -> Path:
    try:
        path = Path(source).expanduser()
    except TypeError as error:
        raise InputError(f"A log is a path or a pandas DataFrame, not a {type(source).__name__}.") from error
    refuse_database(source)
    if "://" in str(source):
        raise InputError(f"Only local files are read. Download {source} first, and give its path.")
    if path.is_dir():
        raise InputError(f"{source} is a folder. Give the path of the log file.")
    return path.absolute()


def _read_or_explain(path: Path, wanted: Collection[str], options: FileOptions) -> Table:
    """Whatever goes wrong becomes an InputError that names the file."""
    try:
        return _read_file(path, wanted, options)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    except MemoryError as error:
        raise InputError(
            f"There is not enough memory to read {path}. Raise its limit, or if the file is small, check "
            "that it is whole."
        ) from error
    except Exception as error:  # each reader has errors of its own for a damaged file
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read {path}: {reason}. Check that the file is whole and of the kind that its name "
            "says, or export it again as CSV."
        ) from error


def _read_file(path: Path, wanted: Collection[str], options: FileOptions) -> Table:
    require_few_enough_bytes(path.stat().st_size)
    suffix = path.suffix.lower()
    if suffix in PYREADSTAT_FUNCTIONS:
        _require_extra("pyreadstat")
        from rogue_bayes._logs.tables.statistics_files import read_statistics

        return read_statistics(path, PYREADSTAT_FUNCTIONS[suffix], options.encoding)

    raw = _decompressed_content(path)
    if suffix in R_SUFFIXES:
        _require_extra("rdata")
        from rogue_bayes._logs.tables.r_files import read_r

        return _choose_table(read_r(raw, options.encoding), wanted, options.sheet)
    if raw.startswith(PARQUET):
        from rogue_bayes._logs.tables.parquet import read_parquet

        return read_parquet(raw)
    if raw.startswith(ZIP):
        from rogue_bayes._logs.tables.workbook import read_sheets

        return _choose_table(read_sheets(raw, wanted), wanted, options.sheet)

    _refuse_what_is_no_log(raw)
    last_suffixes = [part.lower() for part in path.suffixes[-2:]]  # two, for log.json.gz
    if raw.startswith(JSON_OBJECT) or any(part in JSON_SUFFIXES for part in last_suffixes):
        return read_json(raw, options.encoding)
    return read_delimited(raw, wanted, options.encoding)


def _decompressed_content(path: Path) -> bytes:
    with path.open("rb") as file:
        start = file.peek(8)
        stream = file
        for mark, decompressor in DECOMPRESSORS.items():
            if start.startswith(mark):
                stream = decompressor(file)
        raw = stream.read(MAX_BYTES + 1)  # and no more, however far it would expand
    require_few_enough_bytes(len(raw), what="bytes or more")
    return bytes(raw)


def _require_extra(module: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"Reading this format needs {module}. Install the extra: pip install 'rogue-bayes[formats]'"
        ) from error


def _refuse_what_is_no_log(raw: bytes) -> None:
    """Files that are easily given by mistake get a message of their own."""
    if raw.startswith(OLD_EXCEL):
        raise InputError("This is an old or password-protected Excel file. Save it as plain .xlsx or as CSV.")
    if raw.startswith(NETCDF):
        raise InputError("This is a netCDF file, such as a fit. Give the trial's log instead.")
    if PRIORS_OR_POLICY in raw[:40]:
        raise InputError("This is a priors file or a policy's state. Give the trial's log instead.")


def _choose_table(tables: Mapping[str, Table], wanted: Collection[str], sheet: str | None) -> Table:
    """The worksheet or R object that `sheet` names, or else the one that looks most like the log."""
    if sheet is not None:
        if sheet not in tables:
            raise InputError(f"There is no sheet {sheet!r}. {choices(sheet, tables)}")
        return tables[sheet]

    def likeness(table: Table) -> tuple[int, bool]:
        expected_names = find_header([table.header], wanted).matches
        wider_than_a_read_me = len(table.header) > 2
        return expected_names, wider_than_a_read_me

    scores = {name: likeness(table) for name, table in tables.items() if len(table)}
    if not scores:
        raise InputError("The file is empty: it holds no table with rows.")
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(f"Several tables could be the log: {', '.join(best)}. Name one with --sheet.")
    return tables[best[0]]
