"""Timestamps that end in a zone's abbreviation, such as "2024-03-04 09:37:00 CET", as R and apps print them.

Each abbreviation is rewritten as its offset from UTC, so that the usual parsing applies.
"""

from datetime import datetime
from zoneinfo import ZoneInfo

import pyarrow.compute as pc

from rogue_bayes._logs.tables.table import Column
from rogue_bayes._wording import logs as words

# Each is either unique, or so seldom anything else that no log has both meanings.
NAMES_BY_OFFSET = {
    "-10:00": "HST",
    "-09:00": "AKST",
    "-08:00": "PST AKDT",
    "-07:00": "MST PDT",
    "-06:00": "MDT",
    "-05:00": "EST CDT",
    "-04:00": "EDT",
    "+00:00": "WET",
    "+01:00": "CET MET MEZ WEST WAT",
    "+02:00": "CEST MEST MESZ EET SAST CAT",
    "+03:00": "EEST MSK EAT IDT",
    "+08:00": "AWST HKT SGT",
    "+09:00": "JST KST",
    "+09:30": "ACST",
    "+10:00": "AEST",
    "+10:30": "ACDT",
    "+11:00": "AEDT",
    "+12:00": "NZST",
    "+13:00": "NZDT",
}
OFFSETS = {name: offset for offset, names in NAMES_BY_OFFSET.items() for name in names.split()}
AMBIGUOUS = {
    "CST": "America/Chicago or Asia/Shanghai",
    "IST": "Asia/Kolkata, Europe/Dublin or Asia/Jerusalem",
    "BST": "Europe/London or Asia/Dhaka",
    "AST": "America/Halifax or Asia/Riyadh",
}
NO_ZONE_NAMES = ("AM", "PM", "UTC", "GMT")  # the parser knows these
# In the syntax of RE2.
LAST_WORD = r"(?:\d ?|[AaPp][Mm] )(?P<name>[A-Z]{2,5})$"
JAVA_DATE = r"^\w{3} (\w{3} \d\d?) ([\d:]+) ([A-Z]{2,5}) (\d{4})$"  # "Mon Mar 04 09:37:00 CET 2024"
AFTER_AN_OFFSET = r"([+-]\d\d:?\d\d) (?:\(.*\)|[A-Z]{2,5})$"  # "GMT+0100 (CET)", which needs no name


def with_offsets(column: Column, zone: ZoneInfo | None) -> Column:
    """The column with an offset in place of each abbreviation. The trial's `zone` has the first say."""
    cells = pc.replace_substring_regex(column.cells, JAVA_DATE, r"\1 \4 \2 \3")
    cells = pc.replace_substring_regex(cells, AFTER_AN_OFFSET, r"\1")
    last_words = pc.struct_field(pc.extract_regex(cells, LAST_WORD), "name").fill_null("")
    offsets = OFFSETS | _offsets_in(zone)
    for name in last_words.unique().to_pylist():
        if not name or name in NO_ZONE_NAMES:
            continue
        has_name = column.with_cells(last_words).among([name])
        if name not in offsets and zone is None:
            column.refuse(has_name, words.unclear_zone_name(name, AMBIGUOUS.get(name)))
        if name not in offsets and name in AMBIGUOUS:
            column.refuse(has_name, f"is in {name}, which {zone} does not use. Check time.timezone.")
        # Any other name, such as ET, is taken for the trial's zone, in which a time with no offset is placed.
        with_time_of_day = pc.replace_substring_regex(cells, f"^([^:]*?) ?{name}$", rf"\1 00:00 {name}")
        rewritten = pc.replace_substring_regex(with_time_of_day, f" ?{name}$", offsets.get(name, ""))
        cells = pc.if_else(has_name, rewritten, cells)
    return column.with_cells(cells)


def _offsets_in(zone: ZoneInfo | None) -> dict[str, str]:
    """The zone's abbreviations in winter and in summer, each with its offset."""
    if zone is None:
        return {}
    moments = [datetime(year, month, 15, tzinfo=zone) for year in (2010, 2025) for month in (1, 7)]
    return {str(moment.tzname()): moment.isoformat()[-len("+01:00") :] for moment in moments}
