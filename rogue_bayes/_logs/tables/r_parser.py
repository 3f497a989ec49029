"""From the bytes of an .rds or .RData file to R's objects, which `r_files.py` then turns into tables.

The rdata package does the parsing. This module extends its parser, which is not a public interface, with
what it lacks for large or unusual tables: limits, speed on long columns of text, two kinds of object, and
correct expansion of R's compact vectors.

In R's usual binary format, numbers are big-endian, and each object starts with four bytes. Their lowest byte
is its type, bit 9 says that attributes follow, and the bits from 12 up are flags such as a string's encoding.
"""

import io
import struct
from functools import cache
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._parser import Parser
from rdata.parser._xdr import ParserXDR

from rogue_bayes._logs.limits import FEWER_COLUMNS, MAX_CELLS, MAX_R_OBJECTS, MAX_ROWS, require_at_most

WORKSPACE_MARKS = (b"RDX", b"RDA", b"RDB")  # the first line of an .RData file, after which it is like .rds
TYPE_BYTE = 3  # the last of the four
HAS_ATTRIBUTES = 1 << 9
FLAGS_SHIFT = 12
BASE_NAMESPACE = 250  # a type that rdata does not know
SAVE_FEWER = "Save a sample of the participants."
INTEGER = struct.Struct(">i")
# A string is the four bytes, its length (−1 for NA), and then its text.
STRING_START = struct.Struct(">4xi")


def parse(raw: bytes) -> RData:
    """`raw` is the content of the file, decompressed."""
    stream = io.BytesIO(raw)
    kind = stream.readline(8)
    if kind.startswith(WORKSPACE_MARKS):
        kind = stream.readline(8)
    # The other two are for files saved with ascii = TRUE and with xdr = FALSE.
    parsers: dict[bytes, type[_Limited]] = {b"X": _Parser, b"A": _TextParser, b"B": _NativeParser}
    parser = parsers.get(kind.rstrip())
    if parser is None:
        raise NotImplementedError("it has an unknown format")
    return parser(stream.read()).parse_all()


def _info(kind: RObjectType, flags: int = 0) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=flags, reference=0)


@cache
def _string_info(first_four_bytes: bytes) -> RObjectInfo:
    return _info(RObjectType.CHAR, flags=int.from_bytes(first_four_bytes) >> FLAGS_SHIFT)


class _Limited(Parser):
    """Counts what a few bytes can ask for: the members of lists, and the cells of compact vectors.

    In the methods that these classes override, `references` are rdata's lists of the objects met so far.
    """

    def __init__(self, data: bytes) -> None:
        options: dict[str, Any] = {"expand_altrep": True, "altrep_constructor_dict": _COMPACT_VECTORS}
        super().__init__(memoryview(data), **options)  # type: ignore[call-arg, arg-type]
        self._data = data
        self._members = 0
        self._cells = 0

    def _parse_vector_value(self, *references: Any) -> list[RObject]:
        return self._parse_members(self.parse_int(), references)

    def _parse_members(self, count: int, references: tuple[Any, ...]) -> list[RObject]:
        members = [self.parse_R_object(*references)] if count else []
        if members and members[0].info.type is RObjectType.CHAR:
            self._count_cells(count)
        else:
            self._members += count
            advice = "In R, save the log alone, without any columns that are lists."
            require_at_most(self._members, MAX_R_OBJECTS, "objects or more in R's lists", advice)
        return members + [self.parse_R_object(*references) for _ in range(count - 1)]

    def expand_altrep_to_object(self, info: RObject, state: RObject) -> tuple[RObjectInfo, Any]:
        expanded, values = super().expand_altrep_to_object(info, state)
        self._count_cells(len(values))
        return expanded, values

    def _count_cells(self, count: int) -> None:
        self._cells += count
        require_at_most(self._cells, MAX_CELLS, "cells or more", FEWER_COLUMNS)


class _TextParser(_Limited, ParserASCII):
    pass


class _NativeParser(_Limited, ParserBinary):
    pass


class _Parser(_Limited, ParserXDR):
    """For R's usual format."""

    def parse_int(self) -> int:
        return int(INTEGER.unpack(self.file.read(INTEGER.size))[0])

    def _next_is(self, kind: int) -> bool:
        return self._data.startswith(bytes([kind]), self.file.tell() + TYPE_BYTE)

    def _parse_vector_value(self, *references: Any) -> list[RObject]:
        length = self.parse_int()
        if length and self._next_is(RObjectType.CHAR.value):
            require_at_most(length, MAX_ROWS, "rows", SAVE_FEWER)
            return self._parse_strings(length)
        return self._parse_members(length, references)

    def _parse_strings(self, count: int) -> list[RObject]:
        """Equal strings share one object, which makes a long column of text many times quicker."""
        # Local names, since the loop runs once for every cell.
        data = self._data
        read_length = STRING_START.unpack_from
        text_offset = STRING_START.size

        start = self.file.tell()
        seen: dict[bytes, RObject] = {}
        strings = []
        for _ in range(count):
            (length,) = read_length(data, start)
            end = start + text_offset + length if length > 0 else start + text_offset
            stored = data[start:end]
            string = seen.get(stored)
            if string is None:
                text = None if length < 0 else stored[text_offset:]
                string = seen[stored] = RObject(_string_info(stored[:4]), text, None)
            strings.append(string)
            start = end
        self.file.seek(start)
        return strings

    def parse_R_object(self, *references: Any, **options: Any) -> RObject:
        """Two kinds of object are skipped, for either of which rdata would refuse the whole file."""
        first_bytes_are_read = options.get("info_int") is not None  # as happens inside a function's bytecode
        if first_bytes_are_read:
            return super().parse_R_object(*references, **options)
        if self._next_is(BASE_NAMESPACE):  # a saved function can refer to it
            self.parse_int()
            return RObject(_info(RObjectType.BASEENV), None, None)
        if self._next_is(RObjectType.RAW.value):
            return self._skip_raw_vector(references)
        return super().parse_R_object(*references, **options)

    def _skip_raw_vector(self, references: tuple[Any, ...]) -> RObject:
        has_attributes = self.parse_int() & HAS_ATTRIBUTES
        length = self.parse_int()
        self.parse_string(length)
        attributes = self.parse_R_object(*references) if has_attributes else None
        return RObject(_info(RObjectType.RAW), None, attributes)


def _expand_sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    """A run such as 1:n. rdata's own version cuts a falling one, such as 10:1, short."""
    length, start, step = state.value
    require_at_most(int(length), MAX_ROWS, "rows", SAVE_FEWER)
    return _info(RObjectType.REAL), start + step * np.arange(length)


def _expand_numbers_as_text(state: RObject) -> tuple[RObjectInfo, Any]:
    """Numbers that as.character() has yet to convert. rdata's own version loses NA."""
    strings = []
    for number in np.ma.asarray(state.value[0].value).tolist():
        is_na = number is None or np.isnan(number)
        text = None if is_na else f"{number:.15g}".encode()  # R keeps 15 digits
        strings.append(RObject(_info(RObjectType.CHAR), text, None))
    return _info(RObjectType.STR), strings


# R saves some vectors as a recipe, which it calls ALTREP. This says how to expand each kind.
_COMPACT_VECTORS = {
    **DEFAULT_ALTREP_MAP,
    b"compact_intseq": _expand_sequence,
    b"compact_realseq": _expand_sequence,
    b"deferred_string": _expand_numbers_as_text,
    b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
}
