"""R's data frames, with what their columns declare: factors, labels, missing values and time zones."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from rdata.parser import CharFlags, RObject, RObjectType

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.encodings import decode_texts
from rogue_bayes._logs.r_parser import parse
from rogue_bayes._logs.table import Declared, Table, cell_text, unreadable

NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
UTF8, LATIN1 = int(CharFlags.UTF8), int(CharFlags.LATIN1)  # as flags, they are slow to test
NA_INTEGER64 = np.iinfo(np.int64).min


def read_r(raw: bytes, encoding: str | None) -> dict[str, Table]:
    """The file's tables by name: itself, a workspace's objects, or a list's members."""
    try:
        parsed = parse(raw)
    except (NotImplementedError, KeyError, RecursionError) as error:
        raise InputError(
            f"This is not an R file, or it holds a kind of object that cannot be read ({error}). "
            "In R, save the log alone: saveRDS(as.data.frame(log), FILE)"
        ) from error
    native = parsed.extra.encoding
    if native and native.upper() in ("UTF-8", "UTF8", "ASCII", "US-ASCII", "ANSI_X3.4-1968"):
        native = None  # R does not check its text, so these prove nothing
    return dict(_Reader(encoding or native).tables("", parsed.object))


def _resolved(thing: RObject) -> RObject:
    return thing.referenced_object or thing


def _pairs(pairs: RObject | None) -> Iterator[tuple[RObject, RObject]]:
    """The name and value of each entry of a pairlist."""
    while pairs is not None and pairs.info.type is RObjectType.LIST:
        if pairs.tag is not None:
            yield _resolved(pairs.tag).value, _resolved(pairs.value[0])
        pairs = pairs.value[1]


def _attributes(thing: RObject) -> dict[bytes, RObject]:
    return {name.value: value for name, value in _pairs(thing.attributes)}


def _bytes(string: RObject) -> bytes:
    if string.info.gp & LATIN1:
        return str(string.value.decode("cp1252", errors="replace")).encode()
    return string.value or b""


@dataclass(frozen=True)
class _Reader:
    encoding: str | None  # of text that is not marked as UTF-8 or Latin-1

    def tables(self, name: str, thing: RObject) -> Iterator[tuple[str, Table]]:
        about = _attributes(thing)
        if thing.info.type is RObjectType.LIST:
            for symbol, member in _pairs(thing):
                yield from self.tables(self._decoded([symbol])[0][0], member)
        elif "data.frame" in self._texts(about.get(b"class")):
            yield name, self._frame(thing, about)
        elif b"dimnames" in about and len(about[b"dim"].value) == 2:
            rows, header = int(about[b"dim"].value[0]), self._texts(about[b"dimnames"].value[1])
            parts = [thing.value[at * rows : (at + 1) * rows] for at in range(len(header))]
            yield name, self._table(header, [RObject(thing.info, part, None) for part in parts], rows)
        elif thing.info.type is RObjectType.VEC and b"class" not in about:
            keys = self._texts(about.get(b"names")) or [""] * len(thing.value)
            for number, (key, member) in enumerate(zip(keys, thing.value, strict=True), 1):
                yield from self.tables(f"{name}${key or number}".lstrip("$"), _resolved(member))

    def _frame(self, frame: RObject, about: dict[bytes, RObject]) -> Table:
        header, columns = self._texts(about.get(b"names")), list(frame.value)
        row_names = about[b"row.names"]
        rows = len(row_names.value)
        if row_names.info.type is RObjectType.STR:
            if "rownames" not in header:
                header, columns = ["rownames", *header], [row_names, *columns]
        elif rows == 2 and np.ma.is_masked(row_names.value):  # R's short form of 1:n is c(NA, -n)
            rows = abs(int(row_names.value[1]))
        return self._table(header, columns, rows)

    def _table(self, header: list[str], columns: list[RObject], rows: int) -> Table:
        read = [self._column(column, rows) for column in columns]
        declared = {name.strip(): facts for name, (_, facts) in zip(header, read, strict=True)}
        return Table(header, [values for values, _ in read], range(1, rows + 1), declared=declared)

    def _column(self, column: RObject, rows: int) -> tuple[Any, Declared]:
        if column.info.type not in (*NUMBERS, RObjectType.STR) or len(column.value) != rows:
            return unreadable(rows, "is a list, a matrix or another kind of R object, not one value a row")
        about = _attributes(column)
        classes = self._texts(about.get(b"class"))
        if "factor" in classes:
            levels, doubt = self._decoded(about[b"levels"].value)
            codes = np.ma.filled(column.value, 0).astype(np.int64)
            return _looked_up(["", *levels], codes), Declared(categorical=True, encoding_doubt=doubt)
        if column.info.type is RObjectType.STR:
            codes, _ = pd.factorize(np.fromiter(map(id, column.value), np.int64, rows))
            firsts = pd.Series(codes).drop_duplicates().index
            texts, doubt = self._decoded([column.value[at] for at in firsts])
            missing = self._texts(about.get(b"na_values"))
            values = _looked_up(["" if text in missing else text for text in texts], codes)
        else:
            values, doubt = self._numbers(column, about, classes), None
        labels, label_doubt = self._labels(about.get(b"labels") or about.get(b"value.labels"))
        return values, Declared(labels, encoding_doubt=doubt or label_doubt)

    def _numbers(self, column: RObject, about: dict[bytes, RObject], classes: list[str]) -> pd.Series:
        stored, absent = np.ma.getdata(column.value), np.ma.getmaskarray(column.value)
        if column.info.type is RObjectType.LGL:
            return pd.Series(pd.arrays.BooleanArray(stored, absent))
        if "integer64" in classes:  # the bits of an integer, kept in a double
            whole = stored.view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == NA_INTEGER64))
        values = pd.Series(np.where(absent | np.isnan(stored), np.nan, stored))
        if b"na_values" in about:
            values = values.mask(values.isin(about[b"na_values"].value))
        if b"na_range" in about:
            values = values.mask(values.between(*about[b"na_range"].value))
        if "Date" in classes:
            return _instants(np.floor(values) * 86_400)
        if "POSIXct" in classes:
            return _in_zone(_instants(values), [*self._texts(about.get(b"tzone")), ""][0])
        if "hms" in classes or "ITime" in classes:
            return _instants(values).dt.time
        return values

    def _labels(self, labels: RObject | None) -> tuple[dict[str, str], str | None]:
        """Value labels, as the packages haven and foreign keep them."""
        if labels is None or b"names" not in (about := _attributes(labels)):
            return {}, None
        names, doubt = self._decoded(about[b"names"].value)
        codes = self._texts(labels) or [cell_text(code) for code in np.ma.asarray(labels.value).tolist()]
        return {code: name.strip() for code, name in zip(codes, names, strict=True) if code}, doubt

    def _texts(self, thing: RObject | None) -> list[str]:
        return self._decoded(thing.value)[0] if thing and thing.info.type is RObjectType.STR else []

    def _decoded(self, strings: list[RObject]) -> tuple[list[str], str | None]:
        marked = [bool(string.info.gp & (UTF8 | LATIN1)) for string in strings]
        return decode_texts([_bytes(string) for string in strings], self.encoding, marked)


def _looked_up(texts: list[str], codes: Any) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(texts, pa.string()).take(codes)])


def _instants(seconds: pd.Series) -> pd.Series:
    known = (seconds.abs() < 9e9).to_numpy()  # R also has infinite dates
    micro = np.rint(np.where(known, seconds, 0) * 1e6).astype(np.int64).view("datetime64[us]")
    return pd.Series(micro).where(known)


def _in_zone(instants: pd.Series, zone: str) -> pd.Series:
    """R stores UTC. With no zone, or one unknown here, the local time was that of whoever saved the file."""
    if zone in ("UTC", "GMT") and (instants.isna() | (instants == instants.dt.normalize())).all():
        return instants  # dates, as readxl and readr give them
    in_utc = instants.dt.tz_localize("UTC")
    try:
        return in_utc.dt.tz_convert(zone or "UTC")
    except (KeyError, ValueError, OSError):
        return in_utc
