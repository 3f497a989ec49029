"""The CSV file that `TrialLog.save` writes: plain columns, and one cell for what columns cannot say."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, atomic_path, check_version
from rogue_bayes._logs.adapter import CovariateSpec
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._logs.saved_words import from_saved_words, to_saved_words
from rogue_bayes._logs.table import MISSING, Table

FORMAT_VERSION = 2
SETTINGS = "rogue_bayes_settings"
# A spreadsheet would run these as formulas, or reading would trim them.
_FRAGILE = re.compile(r"""^[=+\-@'"#`\s]|\s$""")


@dataclass(frozen=True)
class SavedSettings:
    arms: list[str]
    baseline: str
    covariates: list[CovariateSpec]
    info: LogInfo

    @property
    def moderators(self) -> list[CovariateSpec]:
        names = [_protect(name, set()) for name in self.info.moderators]
        by_column = {covariate.column: covariate for covariate in self.covariates}
        return [by_column[name] for name in names if name in by_column]


def write_csv(
    frame: pd.DataFrame, arms: Sequence[str], categorical: Mapping[str, bool], info: LogInfo, path: PathLike
) -> None:
    """`frame` is changed. `categorical` has an entry for each covariate."""
    for name in ["participant", "arm", *(name for name in categorical if categorical[name])]:
        # "none" is a missing category, but an ordinary arm.
        plain = {"none"} if name == "arm" else set()
        frame[name] = frame[name].map({text: _protect(text, plain) for text in frame[name].dropna().unique()})
    frame["available"] = frame["available"].astype(int)
    frame.columns = [_protect(name, set()) for name in frame.columns]
    settings = {
        "format_version": FORMAT_VERSION,
        "arms": arms,
        "covariates": [
            {"column": _protect(name, set()), "categorical": kind} for name, kind in categorical.items()
        ],
        "info": {
            key: value for key, value in info.to_dict().items() if key not in ("source", "dropped", "notes")
        }
        | {"warnings": [to_saved_words(warning) for warning in info.warnings]},
    }
    frame[SETTINGS] = pd.Series({0: json.dumps(settings, default=np.generic.item)})
    with atomic_path(path) as scratch:
        suffixes = "".join(scratch.suffixes[-2:]).lower()
        if re.search(r"\.(xlsx?|parquet|jsonl?|rds|rda|sav|dta|nc)$", suffixes):
            raise InputError(f"A log is saved as CSV. Give {path} a name that ends in .csv.")
        frame.to_csv(
            scratch,
            index=False,
            sep="\t" if ".tsv" in suffixes else ",",
            lineterminator="\r\n",  # so that a cell with either character is quoted
            compression="gzip" if suffixes.endswith(".gz") else None,
        )


def _protect(text: str, plain: set[str]) -> str:
    looks_missing = text != "" and text.casefold() in MISSING - plain
    return f"'{text}'" if looks_missing or _FRAGILE.search(text) else text


def read_settings(table: Table) -> SavedSettings | None:
    """The settings of a saved log, or None for any other table."""
    if not table.has(SETTINGS):
        return None
    cells = [text for text in table.column(SETTINGS).distinct[1] if text.startswith("{")]
    if not cells:
        return None
    advice = f"Delete the column {SETTINGS!r}, and give --baseline and --covariate yourself."
    if len(cells) > 1:
        raise InputError(f"This table joins logs that were saved with different settings. {advice}")
    try:
        settings = json.loads(cells[0])
        check_version(settings, FORMAT_VERSION, "The saved log")
        covariates = [CovariateSpec(**entry) for entry in settings["covariates"]]
        arms = settings["arms"]
        info = LogInfo.from_dict(settings["info"])
        info = replace(info, warnings=tuple(map(from_saved_words, info.warnings)))
        return SavedSettings(arms, arms[0], covariates, info)
    except (json.JSONDecodeError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"The log's saved settings are damaged. {advice}") from error
