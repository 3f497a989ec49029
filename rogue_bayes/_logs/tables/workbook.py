"""An Excel workbook (.xlsx) as one `Table` for each worksheet.

A workbook is a zip archive of XML files. Its cells are counted before any is parsed, and only those that hold
something are kept, so that a coloured cell in a far corner costs nothing. That takes openpyxl's own parser,
which is not a public interface: the public one fills in the whole rectangle.

A cell with a formula stores both the formula and its last result. We read results. A workbook that a script
wrote may have none, and such a cell would pass for an empty one or a zero. It gets its formula's text
instead, so that it is refused if its column is read.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from itertools import chain, islice
from typing import IO, Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs import limits
from rogue_bayes._logs.tables.cell_text import cell_text
from rogue_bayes._logs.tables.header import HEADER_SEARCH_ROWS, find_header
from rogue_bayes._logs.tables.sparse import SparseRows
from rogue_bayes._logs.tables.table import Declared, Table

type Row = tuple[int, dict[int, str]]  # its number, and the text of its filled cells by position

CALCULATE_ON_OPENING = re.compile(rb'fullCalcOnLoad="(1|true)"')
NUMERIC = "n"  # openpyxl's type for a cell with a number, or with nothing
BLOCK_BYTES = 2**20
# A cell or row may leave its address to follow from the one before, so an empty one must then stay.
EMPTY_CELL = re.compile(rb'<c [^<>]*/>(?=<c r="|</row>)')
EMPTY_ROW = re.compile(rb'<row [^<>]*(?:/>|></row>)(?=<row r="|</sheetData>)')
SAVE_LESS = "Save only the log's sheet and columns, or save it as CSV."


def read_sheets(raw: bytes, wanted: Collection[str]) -> dict[str, Table]:
    """The sheets that are not empty, by name. `wanted` names the columns by which a header is recognized."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError(
                "This zip archive is not an Excel workbook. Unpack it, or save it as .xlsx or CSV."
            )
        _require_within_limits(archive, len(raw))
        settings = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        awaits_calculation = any(CALCULATE_ON_OPENING.search(archive.read(name)) for name in settings)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other things we do not read
        book = ExcelReader(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
        book.read_manifest()
        book.read_strings()
        book.read_workbook()
        apply_stylesheet(book.archive, book.wb)  # which says what numbers are dates
        tables = {
            sheet.name: _read_sheet(book, link.target, wanted, awaits_calculation)
            for sheet, link in book.parser.find_sheets()
            if link.target in book.valid_files and "chartsheet" not in link.Type
        }
    return {name: table for name, table in tables.items() if table is not None}


def _require_within_limits(archive: zipfile.ZipFile, packed_bytes: int) -> None:
    """Cells are counted by their tags, which is hundreds of times quicker than parsing them."""
    filled = 0
    stored = 0
    unpacked_bytes = 0
    for name in archive.namelist():
        holds_cells = name.startswith("xl/worksheets/")
        with archive.open(name) as part:
            while block := part.read(BLOCK_BYTES):
                unpacked_bytes += len(block)
                if holds_cells:
                    filled += block.count(b"</c>") + block.count(b":c>")
                    stored += block.count(b"<c") + block.count(b":c ")
                limits.require_at_most(filled, limits.MAX_WORKBOOK_CELLS, "cells or more", SAVE_LESS)
                limits.require_at_most(
                    stored, limits.MAX_FORMATTED_CELLS, "filled or formatted cells or more", SAVE_LESS
                )
                limits.require_few_enough_bytes(unpacked_bytes, what="bytes or more")
    limits.require_ordinary_packing(unpacked_bytes, packed_bytes, SAVE_LESS)


class _WithoutEmptyCells:
    """A sheet's XML less its empty cells and rows. One that straddles two blocks stays, and does no harm."""

    def __init__(self, xml: IO[bytes]) -> None:
        self._xml = xml

    def read(self, size: int) -> bytes:
        return EMPTY_ROW.sub(b"", EMPTY_CELL.sub(b"", self._xml.read(size)))


class _Parser(WorkSheetParser):
    """Gives a formula that has no result its own text.

    Attributes:
        uncalculated: The text of those formulas.
        has_results: Whether any formula has a result other than zero.
        has_zeros: Whether any has the result zero.
        with_fractions: The positions of the columns that store a number which is not whole.
    """

    def __init__(self, xml: IO[bytes], book: Any, zero_is_no_result: bool) -> None:
        super().__init__(
            _WithoutEmptyCells(xml),
            book.shared_strings,
            data_only=True,
            epoch=book.wb.epoch,
            date_formats=book.wb._date_formats,
            timedelta_formats=book.wb._timedelta_formats,
        )
        self._zero_is_no_result = zero_is_no_result
        self.uncalculated: set[str] = set()
        self.has_results = False
        self.has_zeros = False
        self.with_fractions: set[int] = set()

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell: dict[str, Any] = super().parse_cell(element)
        if isinstance(cell["value"], float) and not cell["value"].is_integer():
            self.with_fractions.add(cell["column"] - 1)
        formula = element.find(FORMULA_TAG)
        if formula is None:
            return cell
        result = cell["value"]
        self.has_results |= result not in (0, None)
        self.has_zeros |= result == 0
        if cell["data_type"] == NUMERIC and (result is None or self._zero_is_no_result):
            cell["value"] = f"={formula.text or '…'}".strip()  # a copied formula stores no text
            self.uncalculated.add(cell["value"])
        return cell

    def filled_rows(self) -> Iterator[Row]:
        for number, cells in self.parse():
            texts = {cell["column"] - 1: text for cell in cells if (text := cell_text(cell["value"]))}
            if texts:
                yield number, texts


def _read_sheet(book: Any, part: str, wanted: Collection[str], awaits_calculation: bool) -> Table | None:
    """`awaits_calculation` is whether the workbook's writer asks Excel to calculate everything on opening."""
    with book.archive.open(part) as xml:
        parser = _Parser(xml, book, zero_is_no_result=False)
        table = _table(parser, wanted)
    # Some programs that cannot calculate store 0 for every formula.
    if awaits_calculation and parser.has_zeros and not parser.has_results:
        with book.archive.open(part) as xml:
            return _table(_Parser(xml, book, zero_is_no_result=True), wanted)
    return table


def _table(parser: _Parser, wanted: Collection[str]) -> Table | None:
    rows = parser.filled_rows()
    first_rows = list(islice(rows, HEADER_SEARCH_ROWS))
    if not first_rows:
        return None
    header_at = find_header([list(texts.values()) for _, texts in first_rows], wanted).row
    _, names = first_rows[header_at]

    body = SparseRows()
    numbers = []
    width = max(names) + 1
    for number, texts in chain(first_rows[header_at + 1 :], rows):
        body.add(list(texts), list(texts.values()))
        numbers.append(number)
        width = max(width, max(texts) + 1)
    limits.require_few_enough_columns(width)
    columns = body.columns(width)
    in_use = [at for at in range(width) if at in names or len(columns[at].rows)]
    header = [names.get(at, "") for at in in_use]
    declared = {
        name.strip(): Declared(typed_as_text=at not in parser.with_fractions) for at, name in names.items()
    }
    data = [columns[at] for at in in_use]
    return Table(header, data, numbers, declared=declared, formulas=parser.uncalculated)
