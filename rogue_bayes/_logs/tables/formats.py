"""From a DataFrame, or a local file of any supported format, to a `Table`: the first step of reading a log.

This module decides which reader a file needs. R, SAS, SPSS and Stata files are known by their extension, and
most others by their first bytes. What is left is taken for CSV. A reader that needs a heavy or optional
package is imported only when its format turns up.
"""

import bz2
import gzip
import importlib
import io
import lzma
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, refuse_database
from rogue_bayes._logs import limits
from rogue_bayes._logs.adapter import FileOptions
from rogue_bayes._logs.tables.delimited import read_delimited
from rogue_bayes._logs.tables.extra_headers import without_extra_headers
from rogue_bayes._logs.tables.json_records import read_json
from rogue_bayes._logs.tables.sheets import choose_table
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
BLOCK_BYTES = 2**22


def read_table(source: PathLike | pd.DataFrame, wanted: Collection[str], options: FileOptions) -> Table:
    """`wanted` names the expected columns, by which the header and the sheet are found."""
    if isinstance(source, pd.DataFrame):
        table = table_from_frame(source)
        limits.require_few_enough_rows(len(table))
    else:
        table = _read_or_explain(_local_path(source), wanted, options)
    return replace(without_extra_headers(table), decimal=options.decimal, wanted=tuple(wanted))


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
        table = _read_file(path, wanted, options)
        limits.require_small_enough_table(len(table), len(table.header))
        return table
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
            f"Cannot read {path}: {reason}. Check that the file is not cut off, and is of the kind that its "
            "name says, or export it again as CSV."
        ) from error


def _read_file(path: Path, wanted: Collection[str], options: FileOptions) -> Table:
    limits.require_few_enough_bytes(path.stat().st_size)
    suffix = path.suffix.lower()
    if suffix in PYREADSTAT_FUNCTIONS:
        _require_extra("pyreadstat")
        from rogue_bayes._logs.tables.statistics_files import read_statistics

        return read_statistics(path, PYREADSTAT_FUNCTIONS[suffix], options.encoding)

    raw = _decompressed_content(path)
    if suffix in R_SUFFIXES:
        _require_extra("rdata")
        from rogue_bayes._logs.tables.r_files import read_r

        return choose_table(read_r(raw, options.encoding), wanted, options.sheet)
    if raw.startswith(PARQUET):
        from rogue_bayes._logs.tables.parquet import read_parquet

        return read_parquet(raw)
    if raw.startswith(ZIP):
        from rogue_bayes._logs.tables.workbook import read_sheets

        return choose_table(read_sheets(raw, wanted), wanted, options.sheet)

    _refuse_what_is_no_log(raw)
    last_suffixes = [part.lower() for part in path.suffixes[-2:]]  # two, for log.json.gz
    if raw.startswith(JSON_OBJECT) or any(part in JSON_SUFFIXES for part in last_suffixes):
        return read_json(raw, options.encoding)
    return read_delimited(raw, wanted, options.encoding)


def _decompressed_content(path: Path) -> bytes:
    """The content is measured block by block, so that an oversized one is never held whole."""
    content = io.BytesIO()
    lines = 0
    with path.open("rb") as file:
        start = file.peek(8)
        stream = file
        for mark, decompressor in DECOMPRESSORS.items():
            if start.startswith(mark):
                stream = decompressor(file)
        is_text = path.suffix.lower() not in R_SUFFIXES and not stream.peek(8).startswith((PARQUET, ZIP))
        while block := stream.read(BLOCK_BYTES):
            content.write(block)
            if is_text:
                lines += block.count(b"\n") or block.count(b"\r")
            limits.require_at_most(lines, limits.MAX_LINES, "lines or more", "Remove any blank ones.")
            limits.require_few_enough_bytes(content.tell(), what="bytes or more")
            if stream is not file:
                advice = "Check that it is the right file, and if so, save it without compression."
                limits.require_ordinary_packing(content.tell(), path.stat().st_size, advice)
    return content.getvalue()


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
