"""A table of text cells. Every format becomes one, so that values are understood in one place.

A `Table` holds a file's columns as they were read, and a `Column` one of them as trimmed text. They know
where each row came from, so that a message can point to it. The cells are Arrow arrays, whose text functions
handle a million rows without a Python loop.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from rogue_bayes._core.arrays import Bools, Ints
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.tables.cell_text import ColumnData, cell_text, column_text
from rogue_bayes._logs.tables.encodings import EncodingDoubt
from rogue_bayes._logs.tables.header import name_key
from rogue_bayes._logs.tables.sparse import SparseColumn, SparseRows
from rogue_bayes._wording import logs as words

# How programs and people write a missing value, in lower case.
MISSING_SPELLINGS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "#null!", "none", "nil"}
    | {"missing", ".", "-", "--", "–", "—", "?", "\\n"}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"}  # SAS and Stata
)
SAMPLE_ROWS = 1000  # enough to see what kind of values a column has, at no cost in a long log
LONGEST_CELL_SHOWN = 60


@dataclass(frozen=True)
class Declared:
    """What a file says about one column, beyond its cells.

    Attributes:
        labels: The value label of each cell that has one, as in SPSS and Stata: {"9": "Refused"}.
        categorical: Whether it is a factor, even if its levels look like numbers.
        levels: Its levels from the lowest to the highest, if it is an ordered factor.
        in_seconds: Whether its numbers are durations or times of day, in seconds.
        typed_as_text: Whether any numbers with a point are text, in a format that could have stored them as
            numbers. That point may then group thousands.
        encoding_doubt: Set if its text was not valid in the file's encoding.
        unreadable: Why its cells could not be read, if so. That matters only if the column is asked for.
    """

    labels: Mapping[str, str] = field(default_factory=dict)
    categorical: bool = False
    levels: tuple[str, ...] = ()
    in_seconds: bool = False
    typed_as_text: bool = False
    encoding_doubt: EncodingDoubt | None = None
    unreadable: str | None = None


@dataclass(frozen=True)
class Table:
    """The columns of one file, worksheet or DataFrame.

    Attributes:
        header: The columns' names, as written.
        data: The columns. One becomes text only when it is asked for.
        row_names: The rows as the user sees them: a spreadsheet's row numbers, or a DataFrame's index.
        separator: That of a text file, or None where the format stores numbers as numbers.
        encoding_doubt: Set if the file is text that is not Unicode.
        declared: What the file says about its columns, by name.
        formulas: The text of a workbook's formulas that were never calculated.
        wanted: The names of the columns that are to be read.
        decimal: The decimal mark, if the user gave it.
        missing_codes: The user's codes for a missing value, or None if they gave none.
        missing_codes_by_column: Codes that take the place of those in single columns.
        protected: Whether this is a log that we saved. Its cells need no tidying or second-guessing, and
            text that reading would alter is wrapped in apostrophes.
        selection: The rows of `data` that the table has, in its order. None means all, as they came.
        not_selected: How many rows the user's `where` left out, by reason.
        notes: What reading has noted so far. Tables made by `select` add to the same list.
    """

    header: Sequence[str]
    data: Sequence[ColumnData]
    row_names: Sequence[int] | pd.Index
    separator: str | None = None
    encoding_doubt: EncodingDoubt | None = None
    declared: Mapping[str, Declared] = field(default_factory=dict)
    formulas: Collection[str] = ()
    wanted: Sequence[str] = ()
    decimal: str | None = None
    missing_codes: Sequence[str] | None = None
    missing_codes_by_column: Mapping[str, Sequence[str]] = field(default_factory=dict)
    protected: bool = False
    selection: Ints | None = None
    not_selected: Mapping[str, int] = field(default_factory=dict)
    notes: list[Finding] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.row_names if self.selection is None else self.selection)

    def select(self, rows: Ints) -> "Table":
        """The table with only these rows, in this order. No cell is copied."""
        return replace(self, selection=rows if self.selection is None else self.selection[rows])

    def first_rows(self) -> "Table":
        return self.select(np.arange(min(len(self), SAMPLE_ROWS)))

    def where(self, row: int) -> Finding:
        """How the user would find a row: "row 12" of a file, or "index 10" of a DataFrame."""
        name = self.row_names[row if self.selection is None else int(self.selection[row])]
        if not isinstance(self.row_names, pd.Index):
            return words.row_by_number(name)
        if isinstance(name, int | np.integer) and self.row_names.name is None:
            return words.row_by_index(int(name))
        return words.row_by_index_label(f"{name}")

    def where_first(self, marked: Bools) -> Finding:
        return self.where(int(marked.argmax()))

    def note(self, finding: Finding) -> None:
        self.notes.append(finding)

    def without_notes(self) -> "Table":
        """The table for trying out a guess, whose notes are not for the log."""
        return replace(self, notes=[])

    def unprotect(self, text: str) -> str:
        """A saved log's text without the apostrophes that saving put round it."""
        is_wrapped = self.protected and len(text) > 2 and text[0] == text[-1] == "'"
        return text[1:-1] if is_wrapped else text

    def positions(self, name: str) -> list[int]:
        """Where the header has this name: exactly, or failing that apart from case and punctuation."""
        exact = [at for at, cell in enumerate(self.header) if cell.strip() == name.strip()]
        key = name_key(name)
        if exact or not key:
            return exact
        return [at for at, cell in enumerate(self.header) if name_key(cell) == key]

    def has(self, name: str) -> bool:
        return bool(self.positions(name))

    def name_in_header(self, name: str) -> str:
        """The file's own spelling of a column that it has."""
        return self.header[self.positions(name)[0]].strip()

    def same_column(self, one: str, other: str) -> bool:
        return one == other or (self.has(one) and self.positions(one) == self.positions(other))

    def cells(self, position: int) -> pa.Array:
        """One column's selected rows, as trimmed text."""
        values = self.data[position]
        if self.selection is None:
            cells = column_text(values)
        elif isinstance(values, SparseColumn):
            cells = values.cells(self.selection)
        else:  # making text is the slow part, so select first
            cells = column_text(values.take(self.selection))
        return pc.utf8_trim_whitespace(cells)

    def column_at(self, position: int) -> "Column":
        """A column to glance at. Unlike `column`, this refuses and notes nothing."""
        return Column(self.header[position].strip(), self.cells(position), self)

    def columns_apart_from(self, names: Iterable[str]) -> Iterator["Column"]:
        """Every other column that has a name and is not known to be all but empty, to glance at."""
        taken = {at for name in names for at in self.positions(name)}
        for position, (name, values) in enumerate(zip(self.header, self.data, strict=True)):
            is_all_but_empty = isinstance(values, SparseColumn) and values.is_all_but_empty
            if name.strip() and position not in taken and not is_all_but_empty:
                yield self.column_at(position)

    def column(self, name: str) -> "Column":
        """A column whose values will be used, so it must be there once and be readable."""
        positions = self.positions(name)
        if not positions:
            raise InputError(f"The log has no column {name!r}. {choices(name, filter(None, self.header))}")
        if len(positions) > 1:
            places = " and ".join(str(at + 1) for at in positions)
            raise InputError(f"Columns {places} are each named {name!r}. Rename or delete all but one.")
        column = self.column_at(positions[0])
        if column.declared.unreadable:
            raise InputError(
                f"Column {column.name!r} {column.declared.unreadable}. Make it plain text or numbers, or "
                "name another."
            )
        self._check_encoding(column)
        return column

    def _check_encoding(self, column: "Column") -> None:
        """A doubt about the encoding matters only where a column that is used has more than ASCII."""
        doubt = column.declared.encoding_doubt or self.encoding_doubt
        if doubt is None:
            return
        beyond_ascii = ~pc.string_is_ascii(column.cells).to_numpy(zero_copy_only=False)
        labels = column.declared.labels
        beyond_ascii |= column.among(cell for cell, label in labels.items() if not label.isascii())
        if doubt == "unknown":
            column.refuse(
                beyond_ascii,
                "is not UTF-8, and the file does not say what it is. Save the file as UTF-8, or name its "
                "encoding with --encoding (such as cp1252, cp1251, cp932, gbk or cp949).",
            )
        elif beyond_ascii.any():
            self.note(words.read_as_windows_1252())


@dataclass(frozen=True)
class Column:
    """One column of a table, as trimmed text. Its tests give one truth value for each row."""

    name: str
    cells: pa.Array
    table: Table

    def with_cells(self, cells: pa.Array) -> "Column":
        return replace(self, cells=cells)

    def first_rows(self) -> "Column":
        return self.with_cells(self.cells[:SAMPLE_ROWS])

    def text_at(self, row: int) -> str:
        return str(self.cells[row].as_py())

    @property
    def declared(self) -> Declared:
        return self.table.declared.get(self.name) or Declared()

    @property
    def is_text(self) -> bool:
        """Whether its numbers are as someone wrote them, and not as a program stored them."""
        return self.table.separator is not None or self.declared.typed_as_text

    def label_of(self, text: str) -> str:
        """A cell's value label, or the cell itself if it has none."""
        return self.declared.labels.get(text, text)

    # A long column has few different cells as a rule, so Python code looks at each of them once.

    @cached_property
    def _dictionary(self) -> pa.DictionaryArray:
        return self.cells.dictionary_encode()

    @cached_property
    def texts(self) -> list[str]:
        """The different cells, in order of first appearance."""
        return list(self._dictionary.dictionary.to_pylist())

    @cached_property
    def text_index(self) -> Ints:
        """Each row's position in `texts`."""
        return np.asarray(self._dictionary.indices.to_numpy(), dtype=np.int64)

    def by_row(self, by_text: ArrayLike) -> NDArray[Any]:
        """A value for each row, from a value for each of `texts`."""
        return np.asarray(by_text)[self.text_index]

    def texts_present(self) -> list[str]:
        """The different cells, without those that spell a missing value."""
        return [self.texts[index] for index in np.unique(self.text_index[~self.absent])]

    @property
    def missing_codes(self) -> Sequence[str] | None:
        """The user's codes for a missing value here, or None. They may give a code by its value label."""
        given = self.table.missing_codes_by_column.get(self.name, self.table.missing_codes)
        if given is None:
            return None
        given_labels = {name_key(code) for code in given if not re.fullmatch(r"NA|[-\d.]*", code)}
        by_label = [code for code, label in self.declared.labels.items() if name_key(label) in given_labels]
        return [*given, *by_label]

    @cached_property
    def absent(self) -> Bools:
        """Whether each cell is a missing value, in a usual spelling or by one of the user's codes."""
        codes = [code.strip().lower().removesuffix(".0") for code in self.missing_codes or ()]
        spellings = MISSING_SPELLINGS | {*codes, *(f"{code}.0" for code in codes)}
        return self.with_cells(pc.ascii_lower(self.cells)).among(spellings)

    def among(self, texts: Iterable[str]) -> Bools:
        is_among = pc.is_in(self.cells, pa.array(list(texts), pa.string()))
        return np.asarray(is_among.to_numpy(zero_copy_only=False))

    def matches(self, pattern: str) -> Bools:
        """Whether each whole cell matches a regular expression, in the syntax of RE2."""
        is_match = pc.match_substring_regex(self.cells, f"^(?:{pattern})$")
        return np.asarray(is_match.to_numpy(zero_copy_only=False))

    def refuse(self, bad: Bools, problem: str) -> None:
        """If any row is `bad`, stop and show the first. `problem` completes a sentence about its cell."""
        if not bad.any():
            return
        text = self.text_at(int(bad.argmax()))
        if len(text) > LONGEST_CELL_SHOWN:
            text = text[:LONGEST_CELL_SHOWN] + "…"
        others = int(bad.sum()) - 1
        more = f" (and {others:,} more)" if others else ""
        raise InputError(f"Column {self.name!r}, {self.table.where_first(bad)}{more}: {text!r} {problem}")


def table_from_frame(
    frame: pd.DataFrame, declared: Mapping[str, Declared] | None = None, *, from_file: bool = False
) -> Table:
    """Named levels of the index count as columns. Rows go by that index, or by number if `from_file`."""
    row_names = range(1, len(frame) + 1) if from_file else frame.index
    index_levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if index_levels:
        frame = frame.reset_index(index_levels)
    # A header of several levels gives tuples, whose last level is the nearest thing to a name.
    header = [str(name[-1] or name[0]) if isinstance(name, tuple) else str(name) for name in frame.columns]
    data = [values for _, values in frame.items()]
    by_type = {name.strip(): _declared_by_type(values) for name, values in zip(header, data, strict=True)}
    return Table(header, data, row_names, declared={**by_type, **(declared or {})})


def _declared_by_type(values: pd.Series) -> Declared:
    dtype = values.dtype
    if isinstance(dtype, pd.ArrowDtype) and pa.types.is_dictionary(dtype.pyarrow_dtype):
        dtype = pa.array(values).to_pandas().dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = dtype.categories if dtype.ordered else ()
        return Declared(categorical=True, levels=tuple(cell_text(level).strip() for level in levels))
    return Declared(in_seconds=dtype.kind == "m", typed_as_text=pd.api.types.is_string_dtype(values))


def table_from_rows(header: Sequence[str], rows: Iterable[Sequence[str]], numbers: Sequence[int]) -> Table:
    """`numbers` are the rows' numbers in the file. A short row is filled out with empty cells."""
    body = SparseRows()
    for row in rows:
        body.add(range(len(row)), row)
    return Table(header, body.columns(len(header)), numbers)
