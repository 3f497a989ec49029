"""A wide layout: one row for each participant or day, whose decisions are in columns such as arm_1, arm_2.

It is not read, but recognized, so that the refusal can give the line of code that reshapes it.
"""

import json
import re
from collections import defaultdict
from typing import NamedTuple

from rogue_bayes._logs.tables.table import Table

NUMBER = re.compile(r"[0-9]{1,6}")
FEWEST_DECISIONS = 2
TIME_WORD = r"(day|time|week|wave|decision|[dtw])?"  # may go with the number, as in "day3_mood"


class Series(NamedTuple):
    """Columns whose names are the same apart from a number, between `before` and `after`."""

    before: str
    after: str

    def column(self, digits: str) -> str:
        return self.before + digits + self.after

    @property
    def name(self) -> str:
        """What the columns hold: "mood" for "mood_3", "mood_day3" and "day3_mood"."""
        before = re.sub(rf"(?i)(^|[\W_]+){TIME_WORD}[\W_]*$", "", self.before)
        return f"{before}{self.after}".strip("_.- ") or self.before


def numbered_series(table: Table) -> dict[Series, list[str]]:
    """The header's series that run over the same numbers as another does, each with its numbers."""
    numbers = defaultdict(list)
    for name in table.header:
        for match in NUMBER.finditer(name.strip()):
            numbers[Series(match.string[: match.start()], match.string[match.end() :])].append(match[0])
    by_numbers = defaultdict(list)
    for series, digits in numbers.items():
        if len(digits) >= FEWEST_DECISIONS:
            by_numbers[tuple(sorted(digits, key=int))].append(series)
    in_step = [(digits, group) for digits, group in by_numbers.items() if len(group) > 1]
    digits_in_order, group = max(in_step, key=lambda entry: len(entry[0]), default=((), []))
    return {series: list(digits_in_order) for series in group}


def how_to_reshape(numbers: dict[Series, list[str]], keys: list[str]) -> list[str]:
    """A line of pandas and a line of R, each of which turns the table `wide` into a long one.

    `keys` names the column of IDs, and then that of days if a row is one day, whose slots the numbers are.
    """
    key_list = ", ".join(map(_quoted, keys))
    counter = _quoted("time" if len(keys) == 1 else "slot")
    first = next(iter(numbers))
    names = [series.name for series in numbers]
    quoted = ", ".join(map(_quoted, names))

    endings = {series.before.removeprefix(series.name) + series.after for series in numbers}
    if len(endings) == 1 and not first.after:
        table = "wide"
        separator = endings.pop()
    else:  # pandas wants the number last
        renamed = "wide.columns"
        for series in numbers:
            pattern = rf"^{re.escape(series.before)}(\d+){re.escape(series.after)}$"
            renamed += f".str.replace({_quoted(pattern)}, {_quoted(rf'{series.name}_\1')}, regex=True)"
        table = f"wide.set_axis({renamed}, axis=1)"
        separator = "_"
    arguments = f"{table}, [{quoted}], i=[{key_list}], j={counter}, sep={_quoted(separator)}"

    times = [int(digits) for digits in numbers[first]]
    is_run = times == list(range(times[0], times[-1] + 1))
    r_times = f"{times[0]}:{times[-1]}" if is_run else f"c({', '.join(map(str, times))})"
    lowest = numbers[first][0]
    slot = f"%0{len(lowest)}d" if lowest != str(times[0]) else "%d"
    varying = ", ".join(f"sprintf({_quoted(each.column(slot))}, {r_times})" for each in numbers)
    return [
        f"pandas: long = pd.wide_to_long({arguments}).reset_index()",
        f'R: long <- reshape(as.data.frame(wide), direction = "long", idvar = c({key_list}), '
        f"varying = list({varying}), v.names = c({quoted}), timevar = {counter}, times = {r_times})",
    ]


def _quoted(text: str) -> str:
    """JSON's strings are also Python's and R's."""
    return json.dumps(text, ensure_ascii=False)
