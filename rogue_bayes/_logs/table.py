"""A table of text cells. Every format becomes one, so that values are understood in one place."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rogue_bayes._core.arrays import Bools, Ints
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.findings import Finding
from rogue_bayes._wording import logs as words

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "#null!", "none", "nil"}
    | {"missing", ".", "-", "--", "–", "—", "?", "\\n"}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"}  # SAS and Stata
)
HEADER_SEARCH_ROWS = 50
# What a failed formula leaves, in any language: #REF!, #¡VALOR!, #NAME?, Err:502. #N/A spells "missing".
SPREADSHEET_ERROR = r"#[¡¿]?[^\s#a-z0-9][^\s#a-z]*[!?]|#(NV|N/[DB]|Н/Д|GETTING_DATA)|Err:5[0-9][0-9]|#{4,}"


def name_key(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def natural_key(text: str) -> tuple[list[Any], str]:
    """Sorts p2 before p10."""
    parts = re.split(r"([0-9]{1,100})", text.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], text


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int]:
    """The index of the header among the first rows, and how many of the wanted names it holds."""
    keys = {name_key(name) for name in wanted}
    matches = [len(keys & {name_key(cell) for cell in row}) for row in rows]
    if max(matches, default=0) >= 2:
        return matches.index(max(matches)), max(matches)
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    return next((at for at, count in enumerate(filled) if count > 0.6 * max(filled)), 0), 0


def cell_text(value: Any) -> str:
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value)) if value.is_integer() else str(value)
    if isinstance(value, Decimal):
        text = "" if value.is_nan() else f"{value:f}"
        return text.rstrip("0").removesuffix(".") if "." in text else text
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _as_text(values: Any) -> pa.Array:
    if isinstance(values, pa.ChunkedArray):
        return values.combine_chunks()
    if isinstance(values, list):
        return pa.array(values, pa.string())
    if values.dtype.kind == "M" and isinstance(values.dtype, np.dtype):
        return pc.cast(pa.array(values.to_numpy("datetime64[us]")), pa.string()).fill_null("")
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        wall = values.dt.tz_localize(None)
        codes, offsets = pd.factorize((wall - values.dt.tz_convert(None)).dt.total_seconds() // 60)
        ends = [
            f"{'-' if each < 0 else '+'}{abs(each) // 60:02.0f}:{abs(each) % 60:02.0f}" for each in offsets
        ]
        return pc.binary_join_element_wise(
            _as_text(wall), pa.array([*ends, ""]).take(codes % (len(ends) + 1)), ""
        )
    if values.dtype.kind == "f":
        floats = values.to_numpy(dtype=f"f{values.dtype.itemsize}", na_value=np.nan)
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            fractional = (np.floor(floats) < floats).any()
        if fractional:  # whole numbers may be IDs, which must not get an exponent
            return pc.cast(pa.array(floats, from_pandas=True), pa.string()).fill_null("")
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # lists or dicts in cells
        codes, distinct = np.arange(len(values)), values
    return pa.array([cell_text(value) for value in distinct], pa.string()).take(codes)


@dataclass(frozen=True)
class Declared:
    """What a file says about one column, beyond its cells."""

    labels: Mapping[str, str] = field(default_factory=dict)  # by cell
    categorical: bool = False  # a factor, even if its levels look like numbers
    encoding_doubt: str | None = None
    unreadable: str | None = None  # why, if so. That matters only if the column is asked for.


def unreadable(rows: int, reason: str) -> tuple[pa.ChunkedArray, Declared]:
    return pa.chunked_array([pa.repeat("", rows)]), Declared(unreadable=reason)


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    data: Sequence[Any]  # one Arrow array of text, list of text or pandas Series for each column
    row_names: Any  # as the user sees them: a spreadsheet's row numbers, or a DataFrame's index
    row_word: str = "row"
    separator: str | None = None  # None where the format stores numbers as numbers
    encoding_doubt: str | None = None  # "western" or "unknown", for text that is not Unicode
    declared: Mapping[str, Declared] = field(default_factory=dict)
    formulas: Collection[str] = ()  # the text of a workbook's cells that were never calculated
    wanted: Sequence[str] = ()  # the columns that are to be read
    decimal: str | None = None
    missing: Sequence[str] | None = None  # the user's own codes
    missing_by_column: Mapping[str, Sequence[str]] = field(default_factory=dict)  # in place of those
    protected: bool = False  # a saved log, whose fragile text is wrapped in apostrophes
    selection: Ints | None = None
    notes: list[Finding] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.row_names if self.selection is None else self.selection)

    def select(self, rows: Ints) -> "Table":
        return replace(self, selection=rows if self.selection is None else self.selection[rows])

    def where(self, row: int) -> Finding:
        name = self.row_names[row if self.selection is None else self.selection[row]]
        if self.row_word == "row":
            return words.row_by_number(int(name))
        if isinstance(name, int | np.integer) and self.row_names.name is None:
            return words.row_by_index(name)
        return words.row_by_index_label(f"{name}")

    def note(self, finding: Finding) -> None:
        self.notes.append(finding)

    def unprotect(self, text: str) -> str:
        return text[1:-1] if self.protected and len(text) > 2 and text[0] == text[-1] == "'" else text

    def positions(self, name: str) -> list[int]:
        exact = [at for at, cell in enumerate(self.header) if cell.strip() == name.strip()]
        key = name_key(name)
        return exact or [at for at, cell in enumerate(self.header) if key and name_key(cell) == key]

    def has(self, name: str) -> bool:
        return bool(self.positions(name))

    def same_column(self, one: str, other: str) -> bool:
        return one == other or (self.has(one) and self.positions(one) == self.positions(other))

    def cells(self, position: int) -> pa.Array:
        values = self.data[position]
        if self.selection is None:
            cells = _as_text(values)
        elif isinstance(values, pd.Series):  # making text is the dear part, so only the chosen rows pay
            cells = _as_text(values.take(self.selection))
        else:
            cells = _as_text(values).take(self.selection)
        return pc.utf8_trim_whitespace(cells)

    def column(self, name: str) -> "Column":
        positions = self.positions(name)
        if not positions:
            raise InputError(f"The log has no column {name!r}. {choices(name, filter(None, self.header))}")
        if len(positions) > 1:
            places = " and ".join(str(at + 1) for at in positions)
            raise InputError(f"Columns {places} are each named {name!r}. Rename or delete all but one.")
        column = Column(self.header[positions[0]].strip(), self.cells(positions[0]), self)
        if reason := column.declared.unreadable:
            raise InputError(
                f"Column {column.name!r} {reason}. Make it plain text or numbers, or name another."
            )
        if doubt := column.declared.encoding_doubt or self.encoding_doubt:
            self._check_encoding(column, doubt)
        return column

    def _check_encoding(self, column: "Column", doubt: str) -> None:
        foreign = ~pc.string_is_ascii(column.cells).to_numpy(zero_copy_only=False)
        foreign |= column.among(code for code, label in column.declared.labels.items() if not label.isascii())
        if doubt == "unknown":
            column.refuse(
                foreign,
                "is not UTF-8, and the file does not say what it is. Save the file as UTF-8, or name its "
                "encoding with --encoding (such as cp1252, cp1251, cp932, gbk or cp949).",
            )
        elif foreign.any():
            self.note(words.read_as_windows_1252())


@dataclass(frozen=True)
class Column:
    name: str
    cells: pa.Array
    table: Table

    @property
    def declared(self) -> Declared:
        return self.table.declared.get(self.name) or Declared()

    @property
    def missing(self) -> Sequence[str] | None:
        """The user's codes for a missing value here. A value label stands for its code."""
        given = self.table.missing_by_column.get(self.name, self.table.missing)
        if given is None:
            return None
        keys = {name_key(code) for code in given if not re.fullmatch(r"NA|[-\d.]*", code)}
        return [*given, *(code for code, label in self.declared.labels.items() if name_key(label) in keys)]

    @cached_property
    def distinct(self) -> tuple[Ints, list[str]]:
        """Each row's index into the list of distinct cells."""
        encoded = self.cells.dictionary_encode()
        return encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist()

    def among(self, texts: Iterable[str]) -> Bools:
        found = pc.is_in(self.cells, pa.array(list(texts), pa.string()))
        return np.asarray(found.to_numpy(zero_copy_only=False))

    @cached_property
    def absent(self) -> Bools:
        """The cells that spell a missing value."""
        own = [code.strip().lower().removesuffix(".0") for code in self.missing or ()]
        spellings = MISSING | {code + ending for code in own for ending in ("", ".0")}
        return replace(self, cells=pc.ascii_lower(self.cells)).among(spellings)

    def matches(self, pattern: str) -> Bools:
        found = pc.match_substring_regex(self.cells, f"^(?:{pattern})$")
        return np.asarray(found.to_numpy(zero_copy_only=False))

    def refuse_errors(self, unless: Bools, also: Collection[str] = ()) -> None:
        """A failed formula must not pass for a name. `also` is what else counts as one in this column."""
        texts = replace(self, cells=pa.array(self.distinct[1], pa.string()))
        if self.table.protected or not (texts._errors(also)[self.distinct[0]] & ~unless).any():
            return
        found = {self.name: (self, self._errors(also) & ~unless)}
        for at in sorted({at for name in self.table.wanted for at in self.table.positions(name)}):
            other = Column(self.table.header[at].strip(), self.table.cells(at), self.table)
            found.setdefault(other.name, (other, other._errors(()) & ~other.absent))
        cells = [
            f"{column.cells[row].as_py()!r} in column {name!r}, {self.table.where(row)}"
            for name, (column, bad) in found.items()
            for row in np.flatnonzero(bad)[:5].tolist()
        ]
        others = sum(int(bad.sum()) for _, bad in found.values()) - len(cells)
        raise InputError(
            f"The log has spreadsheet errors, or formulas with no stored value: {'; '.join(cells)}"
            f"{f' (and {others:,} more)' if others else ''}. Correct them and save the workbook in a "
            "spreadsheet program, or if they mark missing values, say so with --missing."
        )

    def _errors(self, also: Collection[str]) -> Bools:
        return self.matches(SPREADSHEET_ERROR) | self.among([*self.table.formulas, *also])

    def refuse(self, bad: Bools, problem: str) -> None:
        if bad.any():
            self.fail(bad, problem)

    def fail(self, bad: Bools, problem: str) -> NoReturn:
        row, others = int(bad.argmax()), int(bad.sum()) - 1
        text = self.cells[row].as_py()
        shown = repr(text if len(text) <= 60 else text[:60] + "…")
        more = f" (and {others:,} more)" if others else ""
        raise InputError(f"Column {self.name!r}, {self.table.where(row)}{more}: {shown} {problem}")


def table_from_frame(
    frame: pd.DataFrame, declared: Mapping[str, Declared] | None = None, **options: Any
) -> Table:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    row_names = options.pop("row_names", frame.index)
    if named:
        frame = frame.reset_index(named)
    header = [str(name[-1] or name[0]) if isinstance(name, tuple) else str(name) for name in frame.columns]
    factors = {
        name.strip(): Declared(categorical=True)
        for name, kind in zip(header, frame.dtypes, strict=True)
        if isinstance(kind, pd.CategoricalDtype) or str(kind).startswith("dictionary<")
    }
    data = [frame.iloc[:, at] for at in range(len(header))]
    return Table(header, data, row_names, declared={**factors, **(declared or {})}, **options)


def table_from_rows(
    header: Sequence[str], rows: Sequence[Sequence[str]], *names: Any, **options: Any
) -> Table:
    data = [[row[at] if at < len(row) else "" for row in rows] for at in range(len(header))]
    return Table(header, data, *names, **options)
