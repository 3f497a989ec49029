"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from typing import Any

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.limits import MAX_BYTES, TOO_LARGE, require_at_most
from rogue_bayes._logs.table import HEADER_SEARCH_ROWS, Table, cell_text, find_header, table_from_rows

type Cells = list[Any]  # a sheet's rows


def read_sheets(raw: bytes, wanted: Collection[str]) -> dict[str, Table]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = archive.namelist()
        if not any(name.startswith("xl/") for name in names):
            raise InputError(
                "This zip archive is not an Excel workbook. Unpack it, or save it as .xlsx or CSV."
            )
        require_at_most(sum(part.file_size for part in archive.infolist()), MAX_BYTES, "bytes", TOO_LARGE)
        has_formulas = any(
            re.search(rb"[<:]f[ >]", archive.read(name))
            for name in names
            if name.startswith("xl/worksheets/")
        )
        awaits_calculation = any(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name))
            for name in names
            if name.endswith("workbook.xml")
        )
    sheets = _cells(raw, computed=True)
    typed = _cells(raw, computed=False) if has_formulas else {}
    tables = {}
    for name, cells in sheets.items():
        rows = [[cell_text(cell.value) for cell in row] for row in cells]
        formulas = _uncalculated(cells, typed[name], awaits_calculation) if has_formulas else {}
        # It would pass for an empty cell or a zero. Its text gets it refused instead, if its column is read.
        for (row, column), formula in formulas.items():
            rows[row][column] = formula
        if rows:
            at, _ = find_header(rows[:HEADER_SEARCH_ROWS], wanted)
            numbers = range(at + 2, len(rows) + 1)
            tables[name] = table_from_rows(rows[at], rows[at + 1 :], numbers, formulas=set(formulas.values()))
    return tables


def _uncalculated(computed: Cells, typed: Cells, awaits_calculation: bool) -> dict[tuple[int, int], str]:
    """The formulas with no stored value, by row and column."""
    formulas = {
        (row, column): (str(getattr(cell.value, "text", cell.value)).strip(), computed[row][column])
        for row, cells in enumerate(typed)
        for column, cell in enumerate(cells)
        if isinstance(cell, ReadOnlyCell) and cell.data_type == "f"
    }
    # Some programs that cannot calculate store 0 for every formula.
    placeholders = awaits_calculation and all(cell.value in (0, None) for _, cell in formulas.values())
    return {
        place: text
        for place, (text, cell) in formulas.items()
        if cell.data_type == "n" and (cell.value is None or placeholders)
    }


def _cells(raw: bytes, computed: bool) -> dict[str, Cells]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other things we do not read
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
        return {sheet.title: list(sheet.iter_rows()) for sheet in book.worksheets}
