"""An Excel workbook (.xlsx) as one `Table` for each worksheet.

A cell with a formula stores both the formula and its last result. We read results. A workbook that a script
wrote may have none, and such a cell would pass for an empty one or a zero. It gets its formula's text
instead, so that it is refused if its column is read.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.limits import require_few_enough_bytes
from rogue_bayes._logs.tables.cell_text import cell_text
from rogue_bayes._logs.tables.header import HEADER_SEARCH_ROWS, find_header
from rogue_bayes._logs.tables.table import Table, table_from_rows

type Sheet = list[Any]  # rows of openpyxl's cells

FORMULA_TAG = re.compile(rb"[<:]f[ >]")
CALCULATE_ON_OPENING = re.compile(rb'fullCalcOnLoad="(1|true)"')
# openpyxl's types of cell. An empty one counts as numeric.
FORMULA = "f"
NUMERIC = "n"


class _Contents(NamedTuple):
    has_formulas: bool
    awaits_calculation: bool  # its writer asks Excel to calculate everything on opening


def read_sheets(raw: bytes, wanted: Collection[str]) -> dict[str, Table]:
    """The sheets that are not empty, by name. `wanted` names the columns by which a header is recognized."""
    contents = _look_inside(raw)
    results = _load(raw, results=True)
    as_typed = _load(raw, results=False) if contents.has_formulas else {}  # a second load doubles the time
    tables = {}
    for name, sheet in results.items():
        rows = [[cell_text(cell.value) for cell in row] for row in sheet]
        if not rows:
            continue
        uncalculated = _uncalculated(sheet, as_typed.get(name, []), contents.awaits_calculation)
        for (row, column), formula in uncalculated.items():
            rows[row][column] = formula
        at = find_header(rows[:HEADER_SEARCH_ROWS], wanted).row
        table = table_from_rows(rows[at], rows[at + 1 :], numbers=range(at + 2, len(rows) + 1))
        tables[name] = replace(table, formulas=set(uncalculated.values()))
    return tables


def _look_inside(raw: bytes) -> _Contents:
    """A workbook is a zip archive of XML files, which can be checked and searched without parsing them."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = archive.namelist()
        if not any(name.startswith("xl/") for name in names):
            raise InputError(
                "This zip archive is not an Excel workbook. Unpack it, or save it as .xlsx or CSV."
            )
        require_few_enough_bytes(sum(part.file_size for part in archive.infolist()))
        sheets = [name for name in names if name.startswith("xl/worksheets/")]
        settings = [name for name in names if name.endswith("workbook.xml")]
        return _Contents(
            has_formulas=any(FORMULA_TAG.search(archive.read(name)) for name in sheets),
            awaits_calculation=any(CALCULATE_ON_OPENING.search(archive.read(name)) for name in settings),
        )


def _load(raw: bytes, *, results: bool) -> dict[str, Sheet]:
    """Every sheet, in which a formula's cell holds its stored result if `results`, or else the formula."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other things we do not read
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=results)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
        return {sheet.title: list(sheet.iter_rows()) for sheet in book.worksheets}


def _uncalculated(results: Sheet, as_typed: Sheet, awaits_calculation: bool) -> dict[tuple[int, int], str]:
    """The formulas with no stored result, by row and column."""
    formulas = {}
    for row, cells in enumerate(as_typed):
        for column, cell in enumerate(cells):
            if isinstance(cell, ReadOnlyCell) and cell.data_type == FORMULA:
                formula = getattr(cell.value, "text", cell.value)  # an array formula is an object
                formulas[row, column] = str(formula).strip()
    stored = {(row, column): results[row][column] for row, column in formulas}
    # Some programs that cannot calculate store 0 for every formula.
    all_placeholders = awaits_calculation and all(cell.value in (0, None) for cell in stored.values())
    return {
        place: formulas[place]
        for place, cell in stored.items()
        if cell.data_type == NUMERIC and (cell.value is None or all_placeholders)
    }
