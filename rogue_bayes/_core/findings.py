"""Cautions, notes, reasons, verdicts and advice, as a code with fields.

Code that finds something calls a function of `_wording`, and gets a `Finding`. Code that must know what was
found reads its `code` and `fields`. Only a person reads its words.
"""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, is_dataclass
from typing import Any

# The fields that hold participants' IDs: one ID, and a sequence of them.
ONE_ID, SEVERAL_IDS = "participant", "participant_ids"
UNCODED = "note"  # the code of a sentence that came from outside, such as a user's own


class Finding(str):
    """A sentence that also says, for programs, what it is about. Results' notes and warnings are these.

    It is a `str`, so it prints and goes into JSON as its words. Those may change from release to release, so
    let a program read `code` and `fields`.

    Attributes:
        code: What was found, such as "skipped_decisions".
        fields: The names and numbers behind the words.

    Examples:
        >>> with_a_gap = log.to_frame().drop(index=[5, 6, 7])
        >>> notes = rb.read_log(with_a_gap).info.notes
        >>> [note.fields["longest_gap"] for note in notes if note.code == "skipped_decisions"]
        [3]
    """

    code: str
    fields: Mapping[str, Any]
    _without_ids: "Finding | None"

    def __new__(
        cls,
        text: str,
        code: str = UNCODED,
        fields: Mapping[str, Any] | None = None,
        without_ids: "Finding | None" = None,
    ) -> "Finding":
        finding = super().__new__(cls, text)
        finding.code = code
        finding.fields = dict(fields or {})
        finding._without_ids = without_ids
        return finding


class _WithheldId(str):
    """Stands for an ID, and gets no quotation marks where a sentence would quote one."""

    def __repr__(self) -> str:
        return str(self)


WITHHELD = _WithheldId("[ID withheld]")


def worded[**Fields](words: Callable[Fields, str]) -> Callable[Fields, Finding]:
    """Make a function that returns a sentence return a `Finding`.

    The function's name is the code, and its arguments are the fields. A field that holds an ID must be called
    `participant`, or `participant_ids` for several, so that a page for sharing can withhold it.
    """
    signature = inspect.signature(words)

    @functools.wraps(words)
    def find(*args: Fields.args, **kwargs: Fields.kwargs) -> Finding:
        given = signature.bind(*args, **kwargs)
        given.apply_defaults()
        fields = given.arguments
        anonymous = None
        if _names_anyone(fields):
            withheld = {name: _withhold(name, value) for name, value in fields.items()}
            anonymous = Finding(_in_words(words, withheld), words.__name__, withheld)
        return Finding(_in_words(words, fields), words.__name__, fields, anonymous)

    return find


def _in_words(words: Callable[..., str], fields: Mapping[str, Any]) -> str:
    """Every finding gets its words here."""
    return words(**fields)


def is_a(text: str | None, *kinds: Callable[..., Finding]) -> bool:
    """Whether `text` is a finding with the code of one of these functions of `_wording`."""
    return isinstance(text, Finding) and any(text.code == kind.__name__ for kind in kinds)


def same_finding(one: str, other: str) -> bool:
    """Whether two findings say the same thing, by code and fields. Those with no code have only words."""
    one, other = as_finding(one), as_finding(other)
    if UNCODED in (one.code, other.code):
        return str(one) == str(other)
    return one.code == other.code and _plain(one.fields) == _plain(other.fields)


def distinct(findings: Iterable[str], apart_from: Iterable[str] = ()) -> list[Finding]:
    """Each finding once, in order, leaving out any that is among `apart_from`."""
    said = list(apart_from)
    kept: list[Finding] = []
    for finding in findings:
        if not any(same_finding(finding, earlier) for earlier in [*said, *kept]):
            kept.append(as_finding(finding))
    return kept


def reason_of(error: Exception) -> Finding:
    """Why a step was refused, for a result that goes on without it."""
    return as_finding(error.args[0] if len(error.args) == 1 else str(error))


def as_finding(text: str) -> Finding:
    return text if isinstance(text, Finding) else Finding(str(text))


def without_ids(text: str) -> Finding:
    """The same finding, with every participant's ID withheld from its words and its fields."""
    finding = as_finding(text)
    return finding if finding._without_ids is None else finding._without_ids


def _names_anyone(fields: Mapping[str, Any]) -> bool:
    if fields.get(ONE_ID) is not None or len(fields.get(SEVERAL_IDS, ())) > 0:
        return True
    return any(inner._without_ids is not None for value in fields.values() for inner in _findings_in(value))


def _findings_in(value: Any) -> Iterable[Finding]:
    """A field may itself be a finding, or a list of them."""
    items = value if isinstance(value, list | tuple) else [value]
    return [item for item in items if isinstance(item, Finding)]


def _withhold(name: str, value: Any) -> Any:
    if name == ONE_ID and value is not None:
        return WITHHELD
    if name == SEVERAL_IDS:
        return [WITHHELD for _ in value]
    if isinstance(value, Finding):
        return without_ids(value)
    if _findings_in(value):
        return [_withhold(name, item) for item in value]
    return value


def finding_to_json(text: str) -> dict[str, Any]:
    """A finding as a file stores it. It keeps its words, so a later release need not know its code."""
    finding = as_finding(text)
    content = {"code": finding.code, "fields": _plain(finding.fields), "text": str(finding)}
    if finding._without_ids is not None:
        content["without_ids"] = finding_to_json(finding._without_ids)
    return content


def finding_from_json(content: Mapping[str, Any]) -> Finding:
    anonymous = finding_from_json(content["without_ids"]) if "without_ids" in content else None
    return Finding(content["text"], content["code"], content["fields"], anonymous)


def _plain(value: Any) -> Any:
    """A field as strict JSON content."""
    if isinstance(value, Finding):
        return {"code": value.code, "fields": _plain(value.fields)}
    if hasattr(value, "tolist"):  # NumPy's, which is not imported so that the command's help is quick
        value = value.tolist()
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, str) else value


@dataclass(frozen=True)
class Caution:
    """A reason to distrust a fit, or the priors made from it. See `Fit.cautions` and `Priors.cautions`.

    Attributes:
        code: The kind of doubt, which never changes. docs/formats.md lists the codes.
        text: What was found and what to do about it, as a `Finding`.
    """

    code: str
    text: str

    @property
    def fields(self) -> Mapping[str, Any]:
        """The names and numbers behind the words. It is empty if the file that held them kept only words."""
        return as_finding(self.text).fields


def caution_without_ids(caution: Caution) -> Caution:
    return Caution(caution.code, without_ids(caution.text))
