"""The CSV file that `TrialLog.save` writes: plain columns, and one cell for what columns cannot say.

That cell, in the last column, holds JSON with the order of the arms, the covariates and the log's `info`.
With it, `read_log` gives back the same log with no options.

Names must come back exactly, so text that reading or a spreadsheet would alter is "protected" by a pair of
apostrophes, which `Table.unprotect` takes off again.
"""

import gzip
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, atomic_path, check_version
from rogue_bayes._core.findings import is_a
from rogue_bayes._logs.adapter import CovariateSpec
from rogue_bayes._logs.csv_text import csv_text
from rogue_bayes._logs.info import SETTINGS_COLUMN, LogInfo
from rogue_bayes._logs.saved_words import from_saved_words, to_saved_words
from rogue_bayes._logs.tables.table import MISSING_SPELLINGS, Table
from rogue_bayes._wording import logs as words

FORMAT_VERSION = 3
EARLIER_VERSION = 2  # which earlier releases can read, and which does for a log that uses none of these:
NEW_IN_VERSION_3 = {"random_rates", "not_controls", "slot_offsets"}
NOT_SAVED = ("source", "dropped", "notes")  # they describe one reading of one file, and the next has its own
# A spreadsheet would run these as formulas, or reading would trim them or take them for remarks.
FRAGILE = re.compile(r"""^[=+\-@'"#`\s]|\s$""")
OTHER_FORMAT = re.compile(r"\.(xlsx?|parquet|jsonl?|rds|rda|sav|dta|nc)$")


@dataclass(frozen=True)
class SavedSettings:
    arms: list[str]
    baseline: str
    covariates: list[CovariateSpec]
    info: LogInfo

    @property
    def moderators(self) -> list[CovariateSpec]:
        by_column = {covariate.column: covariate for covariate in self.covariates}
        columns = [_protect(name) for name in self.info.moderators]
        return [by_column[column] for column in columns if column in by_column]


def write_csv(
    frame: pd.DataFrame,
    path: PathLike,
    *,
    arms: Sequence[str],
    is_categorical: Mapping[str, bool],
    info: LogInfo,
) -> None:
    """`frame` is the log's `to_frame()`, and is changed. `is_categorical` has an entry for each covariate."""
    categorical = [_protect(name) for name in is_categorical if is_categorical[name]]
    protections: dict[str, Callable[[str], str]] = dict.fromkeys(["participant", *categorical], _protect)
    protections["arm"] = partial(_protect, is_arm=True)
    frame["available"] = frame["available"].astype(int)
    frame.columns = [_protect(name) for name in frame.columns]
    settings = json.dumps(_settings(arms, is_categorical, info), default=np.generic.item)
    frame[SETTINGS_COLUMN] = pd.Series({0: settings})  # in the first row only

    with atomic_path(path) as scratch:
        suffixes = "".join(scratch.suffixes[-2:]).lower()  # two, for log.tsv.gz
        if OTHER_FORMAT.search(suffixes):
            raise InputError(f"A log is saved as CSV. Give {path} a name that ends in .csv.")
        open_file = gzip.open if suffixes.endswith(".gz") else open
        with open_file(scratch, "wt", encoding="utf-8", newline="") as file:
            file.writelines(csv_text(frame, "\t" if ".tsv" in suffixes else ",", protections))


def _settings(arms: Sequence[str], is_categorical: Mapping[str, bool], info: LogInfo) -> dict[str, Any]:
    saved_info = {key: value for key, value in info.to_dict().items() if key not in NOT_SAVED}
    # Every reading looks at the declared rates afresh.
    lasting = [each for each in info.warnings if not is_a(each, words.declared_rates_change_too_often)]
    saved_info["warnings"] = [to_saved_words(warning) for warning in lasting]
    for key in NEW_IN_VERSION_3:
        if not saved_info[key]:
            del saved_info[key]
    version = FORMAT_VERSION if saved_info.keys() & NEW_IN_VERSION_3 else EARLIER_VERSION
    covariates = [
        {"column": _protect(name), "categorical": categorical} for name, categorical in is_categorical.items()
    ]
    return {"format_version": version, "arms": arms, "covariates": covariates, "info": saved_info}


def _protect(text: str, *, is_arm: bool = False) -> str:
    if is_arm and text.casefold() == "none":  # elsewhere it spells a missing value, but it is an ordinary arm
        return text
    looks_missing = text != "" and text.casefold() in MISSING_SPELLINGS
    return f"'{text}'" if looks_missing or FRAGILE.search(text) else text


def read_settings(table: Table) -> SavedSettings | None:
    """The settings of a saved log, or None for any other table."""
    if not table.has(SETTINGS_COLUMN):
        return None
    cells = [text for text in table.column(SETTINGS_COLUMN).texts if text.startswith("{")]
    if not cells:
        return None
    advice = f"Delete the column {SETTINGS_COLUMN!r}, and give --baseline and --covariate yourself."
    if len(cells) > 1:
        raise InputError(f"This table joins logs that were saved with different settings. {advice}")
    try:
        settings = json.loads(cells[0])
        check_version(settings, FORMAT_VERSION, "The saved log")
        info = LogInfo.from_dict(settings["info"])
        not_controls = [_protect(name) for name in info.not_controls]
        return SavedSettings(
            arms=settings["arms"],
            baseline=settings["arms"][0],
            covariates=[
                CovariateSpec(**entry, control=entry["column"] not in not_controls)
                for entry in settings["covariates"]
            ],
            info=replace(info, warnings=tuple(from_saved_words(text) for text in info.warnings)),
        )
    except (json.JSONDecodeError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"The log's saved settings are damaged. {advice}") from error
