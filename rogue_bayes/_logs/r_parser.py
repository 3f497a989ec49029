"""R's serialized objects, parsed by the rdata package, with what it lacks for large or unusual tables."""

import struct
from functools import cache
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from rogue_bayes._logs.limits import MAX_ROWS, require_at_most

BASE_NAMESPACE = 250
WORKSPACE_MARKS = (b"RDX", b"RDA", b"RDB")


def parse(raw: bytes) -> RData:
    """`raw` is the content of an .rds or .RData file, decompressed."""
    body = raw[raw.index(b"\n") + 1 :] if raw.startswith(WORKSPACE_MARKS) else raw
    if not body.startswith(b"X\n"):  # saved with ascii = TRUE or xdr = FALSE
        return parse_data(body, altrep_constructor_dict=_COMPACT_FORMS, extension=".rds")
    return _Parser(body[2:]).parse_all()


def _info(kind: RObjectType, flags: int = 0) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=flags, reference=0)


@cache
def _string_info(stored: bytes) -> RObjectInfo:
    return _info(RObjectType.CHAR, int.from_bytes(stored) >> 12)


class _Parser(ParserXDR):
    def __init__(self, data: bytes) -> None:
        super().__init__(memoryview(data), expand_altrep=True, altrep_constructor_dict=_COMPACT_FORMS)
        self._data = data

    def _next_is(self, kind: int) -> bool:
        return self._data.startswith(bytes([kind]), self.file.tell() + 3)

    def _parse_vector_value(self, *lists: Any) -> list[RObject]:
        """Equal strings share one object, which makes a long column of text many times quicker."""
        length = self.parse_int()
        if not length or not self._next_is(RObjectType.CHAR.value):
            return [self.parse_R_object(*lists) for _ in range(length)]
        data, at, read_size = self._data, self.file.tell(), struct.Struct(">4xi").unpack_from
        known: dict[bytes, RObject] = {}
        strings = []
        for _ in range(length):
            (size,) = read_size(data, at)
            stored = data[at : (at := at + 8 + size if size > 0 else at + 8)]
            if (string := known.get(stored)) is None:
                info = _string_info(stored[:4])
                string = known[stored] = RObject(info, None if size < 0 else stored[8:], None)
            strings.append(string)
        self.file.seek(at)
        return strings

    def parse_R_object(self, *lists: Any, **options: Any) -> RObject:
        """Two kinds of object are skipped, for either of which rdata would refuse the whole file."""
        in_bytecode = options.get("info_int") is not None
        if not in_bytecode and self._next_is(BASE_NAMESPACE):  # a saved function can refer to it
            self.parse_int()
            return RObject(_info(RObjectType.BASEENV), None, None)
        if in_bytecode or not self._next_is(RObjectType.RAW.value):
            return super().parse_R_object(*lists, **options)
        has_attributes = self.parse_int() & 1 << 9
        self.parse_string(self.parse_int())
        return RObject(_info(RObjectType.RAW), None, self.parse_R_object(*lists) if has_attributes else None)


def _sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    """rdata's own version cuts a falling sequence, such as 10:1, short."""
    length, start, step = state.value
    require_at_most(int(length), MAX_ROWS, "rows", "Save a sample of the participants.")
    return _info(RObjectType.REAL), start + step * np.arange(length)


def _numbers_as_text(state: RObject) -> tuple[RObjectInfo, Any]:
    """What as.character() leaves until it is needed. rdata's own version loses NA."""
    numbers = np.ma.asarray(state.value[0].value).tolist()
    texts = (None if number is None or np.isnan(number) else f"{number:.15g}".encode() for number in numbers)
    return _info(RObjectType.STR), [RObject(_info(RObjectType.CHAR), text, None) for text in texts]


_COMPACT_FORMS = {
    **DEFAULT_ALTREP_MAP,
    b"compact_intseq": _sequence,
    b"compact_realseq": _sequence,
    b"deferred_string": _numbers_as_text,
    b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
}
