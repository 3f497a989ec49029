"""How every result is shown: as wrapped text in a terminal, and as HTML in Jupyter.

A result inherits `Displayed` and lists its *parts*: paragraphs, groups of lines, and tables. A piece of a
result, which is a small dataclass, inherits `Tabulated`. The formats of numbers are here too, so that they
read alike everywhere. In HTML every word is escaped, since the names of arms and columns come from logs.
"""

import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from html import escape
from typing import TYPE_CHECKING, Any

from rogue_bayes._core.console import printable

if TYPE_CHECKING:
    from rogue_bayes._core.estimate import Estimate

LINE_WIDTH = 100
NO_FIGURE = "–"
# Between these sizes, a number is easier to read written out than with an exponent.
SMALLEST_EVERYDAY = 1e-4
LARGEST_EVERYDAY = 1e9
LONGEST_ODDS = 1000  # beyond which a figure says more of a model's assumptions than of the data
MOST_LISTED = 8  # of the items of a sequence or an array, in one cell


@dataclass(frozen=True)
class Table:
    """Cells that are already text. An empty title is left out."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


# A paragraph, a group of sentences that each start a line, or a table. An empty part is left out.
type Part = str | Sequence[str] | Table


class Displayed(ABC):
    """A result that prints as text, and shows as paragraphs and tables in Jupyter."""

    @abstractmethod
    def _parts(self) -> Sequence[Part]: ...

    def __str__(self) -> str:
        return as_text(self._parts())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return "".join(_part_as_html(part) for part in self._parts() if part)


class Tabulated:
    """A dataclass that shows in Jupyter as a table of its fields. Its `repr` stays the usual one."""

    def _repr_html_(self) -> str:
        rows = list(_rows_of(self, prefix=""))
        return _part_as_html(Table(type(self).__name__, ["field", "value"], rows))


def _rows_of(holder: Any, prefix: str) -> Iterator[list[str]]:
    """A row for each public field or key. One that has its own gets a row for each of those."""
    if isinstance(holder, Mapping):
        items = dict(holder)
    else:
        items = {each.name: getattr(holder, each.name) for each in fields(holder) if each.name[0] != "_"}
    for name, value in items.items():
        if is_dataclass(value) or isinstance(value, Mapping):
            yield from _rows_of(value, prefix=f"{prefix}{name}.")
        else:
            yield [f"{prefix}{name}", _as_cell(value)]


def _as_cell(value: Any) -> str:
    if hasattr(value, "tolist"):  # NumPy's, which is not imported so that the command's help is quick
        if value.ndim > 1 or value.size > MOST_LISTED:
            return f"an array of shape {value.shape}"
        value = value.tolist()
    if isinstance(value, list | tuple):
        return ", ".join(map(_as_cell, value)) if len(value) <= MOST_LISTED else counted(len(value), "item")
    return number(value) if value is None or isinstance(value, float) else str(value)


# Numbers


def number(value: float | None, digits: int = 3) -> str:
    """At least `digits` significant figures, with no exponent in the everyday range: 0.200, 1.50, 1,234."""
    if value is None or math.isnan(value):
        return NO_FIGURE
    if not SMALLEST_EVERYDAY <= abs(value) < LARGEST_EVERYDAY:
        return f"{value:.{digits}g}"
    return f"{value:,.{_decimals_to_show(abs(value), digits)}f}"


def short_number(value: float, digits: int = 6) -> str:
    """Like `number` without its trailing zeros and commas, for a setting or a label: 0.2, 1.5, 1234."""
    has_more_whole_digits = abs(value) >= 10**digits - 0.5
    if has_more_whole_digits and abs(value) < LARGEST_EVERYDAY:
        return f"{value:.0f}"  # "g" would give it an exponent
    return f"{value:.{digits}g}"


def with_interval(estimate: "Estimate", *, skewed: bool = False) -> str:
    """Such as "0.22 (0.07 to 0.37)", with decimals to suit the interval's width.

    A `skewed` quantity is positive and has a long upper tail, as a half-life has. It gets enough decimals to
    show the lower end too.
    """
    width = estimate.upper - estimate.lower
    finest = min(width, estimate.lower) if skewed else width / 3
    value, lower, upper = interval_figures(estimate.value, estimate.lower, estimate.upper, finest)
    return f"{value} ({lower} to {upper})"


def interval_figures(middle: float, lower: float, upper: float, finest: float) -> list[str]:
    """The three as text, all with the decimals that would show two digits of a number of size `finest`."""
    if not SMALLEST_EVERYDAY < upper - lower < LARGEST_EVERYDAY:
        return [number(value) for value in (middle, lower, upper)]
    decimals = _decimals_to_show(finest, digits=2)
    return [f"{value:z,.{decimals}f}" for value in (middle, lower, upper)]


def _decimals_to_show(size: float, digits: int) -> int:
    """How many decimals give a positive number `digits` significant figures."""
    return max(0, digits - 1 - math.floor(math.log10(size)))


def probability(value: float) -> str:
    """A Monte Carlo probability, never rounded to certainty."""
    if value > 0.999:
        return ">0.999"
    if value < 0.001:
        return "<0.001"
    return f"{value:.3f}"


def odds(log_odds: float) -> str:
    """Such as "9.5 to 1". It rounds down, so that odds short of a threshold never read as reaching it."""
    if log_odds > math.log(LONGEST_ODDS):
        return f"over {LONGEST_ODDS:,} to 1"
    ratio = math.exp(log_odds)
    return f"{math.floor(ratio):,} to 1" if ratio >= 10 else f"{math.floor(10 * ratio) / 10:g} to 1"


def counted(count: int, noun: str) -> str:
    """Such as "1 chain" or "1,200 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


# Text


def as_text(parts: Sequence[Part]) -> str:
    """The parts with a blank line between them, in characters that the console can show."""
    return printable("\n\n".join(_part_as_text(part) for part in parts if part))


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Left-aligned columns, each as wide as its longest cell."""
    lines = [header, *rows]
    widths = [max(len(cell) for cell in column) for column in zip(*lines, strict=True)]

    def aligned(line: Sequence[str]) -> str:
        return "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()

    return "\n".join(aligned(line) for line in lines)


def _part_as_text(part: Part) -> str:
    if isinstance(part, Table):
        table = text_table(part.header, part.rows)
        return f"{part.title}\n{table}" if part.title else table
    if isinstance(part, str):
        return _wrapped(part, indent="")
    return "\n".join(_wrapped(sentence, indent="  ") for sentence in part)


def _wrapped(text: str, indent: str) -> str:
    # A flag or a name must stay whole, so that it can be copied.
    return textwrap.fill(
        text, LINE_WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


# HTML


def _part_as_html(part: Part) -> str:
    if isinstance(part, Table):
        title = _tagged("p", [part.title]) if part.title else ""
        head = f"<tr>{_tagged('th', part.header)}</tr>"
        body = "".join(f"<tr>{_tagged('td', row)}</tr>" for row in part.rows)
        return f"{title}<table><thead>{head}</thead><tbody>{body}</tbody></table>"
    paragraphs = [part] if isinstance(part, str) else part
    return _tagged("p", paragraphs)


def _tagged(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
