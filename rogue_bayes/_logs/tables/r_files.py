"""R's data frames as `Table`s, with what their columns declare: factors, labels, missing values and zones.

`r_parser.py` gives a tree of `RObject`s, each with a type, a `value` and `attributes`. The types met here are
LGL, INT and REAL (a masked NumPy array), STR (a list of strings, each an object that holds bytes), VEC (R's
list) and LIST (a chain of name and value, as attributes and workspaces are). As in R, attributes such as
`class` and `levels` say what a vector means.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from rdata.parser import CharFlags, RObject, RObjectType

from rogue_bayes._core.arrays import Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.limits import require_few_enough_rows
from rogue_bayes._logs.tables.cell_text import SECONDS_IN_A_DAY, ColumnData, cell_text
from rogue_bayes._logs.tables.encodings import EncodingDoubt, decode_texts
from rogue_bayes._logs.tables.r_parser import parse
from rogue_bayes._logs.tables.table import Declared, Table

type Attributes = dict[bytes, RObject]

COLUMN_TYPES = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
# The marks of a string's encoding, as plain integers because enum flags are slow to test.
MARKED_UTF8 = int(CharFlags.UTF8)
MARKED_LATIN1 = int(CharFlags.LATIN1)
# R does not check its text, so a file that claims one of these may hold anything.
UNINFORMATIVE_ENCODINGS = ("UTF-8", "UTF8", "ASCII", "US-ASCII", "ANSI_X3.4-1968")
NA_INTEGER64 = np.iinfo(np.int64).min
CLASSES_IN_SECONDS = ("hms", "ITime")  # durations, or times of day
FURTHEST_SECONDS = 9e9  # from 1970, about as far as pandas reaches. R also has infinite dates.


def read_r(raw: bytes, encoding: str | None) -> dict[str, Table]:
    """The file's tables by name: itself, a workspace's objects, or a list's members."""
    try:
        parsed = parse(raw)
    except (NotImplementedError, KeyError, RecursionError) as error:
        raise InputError(
            f"This is not an R file, or it holds a kind of object that cannot be read ({error}). "
            "In R, save the log alone: saveRDS(as.data.frame(log), FILE)"
        ) from error
    claimed = parsed.extra.encoding
    if claimed and claimed.upper() in UNINFORMATIVE_ENCODINGS:
        claimed = None
    reader = _Reader(encoding or claimed)
    tables = dict(reader.tables("", parsed.object))
    return tables or dict(replace(reader, enters_any_list=True).tables("", parsed.object))


@dataclass(frozen=True)
class _Reader:
    encoding: str | None  # of text that is not marked as UTF-8 or Latin-1
    enters_any_list: bool = False  # even one such as a fitted model, which holds a copy of its data

    def tables(self, name: str, r_object: RObject) -> Iterator[tuple[str, Table]]:
        """Every data frame and matrix in an object, each under the name that R would reach it by."""
        attributes = _attributes(r_object)
        if r_object.info.type is RObjectType.LIST:  # a workspace
            for symbol, member in _entries(r_object):
                (member_name,), _ = self._decoded([symbol])
                yield from self.tables(member_name, member)
        elif self._is_data_frame(r_object):
            yield name, self._data_frame(r_object, attributes)
        elif r_object.info.type is RObjectType.VEC:
            members = [_resolved(member) for member in r_object.value]
            if b"class" not in attributes or self.enters_any_list or all(map(self._is_data_frame, members)):
                keys = self._keys(attributes) or [""] * len(members)
                for number, (key, member) in enumerate(zip(keys, members, strict=True), 1):
                    if member.attributes is not None or member.info.type is RObjectType.VEC:
                        yield from self.tables(f"{name}${key or number}".lstrip("$"), member)
        elif b"dimnames" in attributes and len(attributes[b"dim"].value) == 2:
            yield name, self._matrix(r_object, attributes)

    def _is_data_frame(self, r_object: RObject) -> bool:
        return "data.frame" in self._texts(_attributes(r_object).get(b"class"))

    def _keys(self, attributes: Attributes) -> list[str]:
        """The names of a list's members. R's by() keeps them as the names of its one dimension."""
        if b"dimnames" in attributes and len(attributes[b"dim"].value) == 1:
            return self._texts(attributes[b"dimnames"].value[0])
        return self._texts(attributes.get(b"names"))

    def _data_frame(self, frame: RObject, attributes: Attributes) -> Table:
        header = self._texts(attributes.get(b"names"))
        columns = list(frame.value)
        row_names = attributes[b"row.names"]
        rows = len(row_names.value)
        if row_names.info.type is RObjectType.STR:
            if "rownames" not in header:  # they may be the IDs, so they become a column
                header.insert(0, "rownames")
                columns.insert(0, row_names)
        elif rows == 2 and np.ma.is_masked(row_names.value):  # R's short form of 1:n is c(NA, -n)
            rows = abs(int(row_names.value[1]))
        return self._table(header, columns, rows)

    def _matrix(self, matrix: RObject, attributes: Attributes) -> Table:
        """R keeps a matrix as one vector, column after column."""
        rows = int(attributes[b"dim"].value[0])
        header = self._texts(attributes[b"dimnames"].value[1])
        pieces = [matrix.value[at * rows : (at + 1) * rows] for at in range(len(header))]
        return self._table(header, [RObject(matrix.info, piece, None) for piece in pieces], rows)

    def _table(self, header: list[str], columns: list[RObject], rows: int) -> Table:
        require_few_enough_rows(rows)
        data = []
        declared = {}
        for name, column in zip(header, columns, strict=True):
            values, declared[name.strip()] = self._column(column, rows)
            data.append(values)
        return Table(header, data, range(1, rows + 1), declared=declared)

    def _column(self, column: RObject, rows: int) -> tuple[ColumnData, Declared]:
        if column.info.type not in COLUMN_TYPES or len(column.value) != rows:
            reason = "is a list, a matrix or another kind of R object, not one value a row"
            return pa.chunked_array([pa.repeat("", rows)]), Declared(unreadable=reason)
        attributes = _attributes(column)
        classes = self._texts(attributes.get(b"class"))
        if "factor" in classes:
            levels, doubt = self._decoded(attributes[b"levels"].value)
            positions = np.ma.filled(column.value, 0).astype(np.int64)  # R counts from 1, so 0 is free for NA
            in_order = tuple(level.strip() for level in levels) if "ordered" in classes else ()
            declared = Declared(categorical=True, levels=in_order, encoding_doubt=doubt)
            return _looked_up(["", *levels], positions), declared

        if column.info.type is RObjectType.STR:
            values, doubt = self._strings(column, attributes)
        else:
            values = self._numbers(column, attributes, classes)
            doubt = None
        labels, doubt_about_labels = self._value_labels(attributes)
        return values, Declared(
            labels,
            in_seconds=any(name in classes for name in CLASSES_IN_SECONDS),
            typed_as_text=column.info.type is RObjectType.STR,
            encoding_doubt=doubt or doubt_about_labels,
        )

    def _strings(self, column: RObject, attributes: Attributes) -> tuple[ColumnData, EncodingDoubt | None]:
        # The parser gives equal strings one object, so each different string is decoded only once.
        identities = np.fromiter(map(id, column.value), np.int64, len(column.value))
        positions, _ = pd.factorize(identities)
        first_rows = pd.Series(positions).drop_duplicates().index
        texts, doubt = self._decoded([column.value[row] for row in first_rows])
        declared_missing = self._texts(attributes.get(b"na_values"))
        texts = ["" if text in declared_missing else text for text in texts]
        return _looked_up(texts, positions), doubt

    def _numbers(self, column: RObject, attributes: Attributes, classes: list[str]) -> pd.Series:
        """A vector that is stored as numbers, which its class may make dates or times."""
        stored = np.ma.getdata(column.value)
        is_na = np.ma.getmaskarray(column.value)
        if column.info.type is RObjectType.LGL:
            return pd.Series(pd.arrays.BooleanArray(stored, is_na))
        if "integer64" in classes:  # the bits of an integer, kept in a double
            integers = stored.view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(integers, integers == NA_INTEGER64))

        values = pd.Series(np.where(is_na | np.isnan(stored), np.nan, stored))
        # SPSS's codes for a missing value, as the package haven keeps them.
        if b"na_values" in attributes:
            values = values.mask(values.isin(attributes[b"na_values"].value))
        if b"na_range" in attributes:
            lowest, highest = attributes[b"na_range"].value
            values = values.mask(values.between(lowest, highest))

        if "Date" in classes:  # days since 1970
            return _instants(np.floor(values) * SECONDS_IN_A_DAY)
        if "POSIXct" in classes:  # seconds since 1970
            zones = self._texts(attributes.get(b"tzone"))
            return _in_zone(_instants(values), zones[0] if zones else "")
        return values

    def _value_labels(self, attributes: Attributes) -> tuple[dict[str, str], EncodingDoubt | None]:
        """The packages haven and foreign keep a vector of the codes, whose names are their labels."""
        labelled = attributes.get(b"labels") or attributes.get(b"value.labels")
        names = None if labelled is None else _attributes(labelled).get(b"names")
        if labelled is None or names is None:
            return {}, None
        labels, doubt = self._decoded(names.value)
        codes = self._texts(labelled) or [cell_text(code) for code in np.ma.asarray(labelled.value).tolist()]
        return {code: label.strip() for code, label in zip(codes, labels, strict=True) if code}, doubt

    def _texts(self, r_object: RObject | None) -> list[str]:
        """The strings of a character vector. Anything else has none."""
        if r_object is None or r_object.info.type is not RObjectType.STR:
            return []
        texts, _ = self._decoded(r_object.value)
        return texts

    def _decoded(self, strings: list[RObject]) -> tuple[list[str], EncodingDoubt | None]:
        is_utf8 = [bool(string.info.gp & (MARKED_UTF8 | MARKED_LATIN1)) for string in strings]
        return decode_texts([_bytes(string) for string in strings], self.encoding, is_utf8)


def _bytes(string: RObject) -> bytes:
    """A string's bytes, converted to UTF-8 if they are marked as Latin-1. NA has none."""
    if string.info.gp & MARKED_LATIN1:
        return str(string.value.decode("cp1252", errors="replace")).encode()
    return string.value or b""


def _resolved(r_object: RObject) -> RObject:
    """An object that occurs again in a file is stored as a reference to its first occurrence."""
    return r_object.referenced_object or r_object


def _entries(chain: RObject | None) -> Iterator[tuple[RObject, RObject]]:
    """The name and value of each entry of a LIST."""
    while chain is not None and chain.info.type is RObjectType.LIST:
        value, rest = chain.value
        if chain.tag is not None:
            yield _resolved(chain.tag).value, _resolved(value)
        chain = rest


def _attributes(r_object: RObject) -> Attributes:
    return {name.value: value for name, value in _entries(r_object.attributes)}


def _looked_up(texts: list[str], positions: Ints) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(texts, pa.string()).take(positions)])


def _instants(seconds: pd.Series) -> pd.Series:
    """Seconds since 1970 as timestamps with no zone."""
    known = (seconds.abs() < FURTHEST_SECONDS).to_numpy()
    microseconds = np.rint(np.where(known, seconds, 0) * 1e6).astype(np.int64)
    return pd.Series(microseconds.view("datetime64[us]")).where(known)


def _in_zone(instants: pd.Series, zone: str) -> pd.Series:
    """R stores UTC. With no zone, or one that is unknown here, the local time is lost and UTC is kept."""
    if zone in ("UTC", "GMT") and (instants.isna() | (instants == instants.dt.normalize())).all():
        return instants  # all at midnight: dates, as readxl and readr give them
    in_utc = instants.dt.tz_localize("UTC")
    try:
        return in_utc.dt.tz_convert(zone or "UTC")
    except (KeyError, ValueError, OSError):
        return in_utc
