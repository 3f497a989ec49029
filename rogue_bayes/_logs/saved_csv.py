"""The CSV file that `TrialLog.save` writes: plain columns, and one cell for what columns cannot say."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, atomic_path, check_version
from rogue_bayes._logs.table import MISSING, Table

FORMAT_VERSION = 1
SETTINGS = "rogue_bayes_settings"
# A spreadsheet would run these as formulas, or reading would trim them.
_FRAGILE = re.compile(r"""^[=+\-@'"#`\s]|\s$""")


def write_csv(
    frame: pd.DataFrame,
    arms: Sequence[str],
    covariates: Mapping[str, NDArray[Any]],
    info: Mapping[str, Any],
    path: PathLike,
) -> None:
    categorical = {name: values.dtype.kind != "f" for name, values in covariates.items()}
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
        "info": {key: value for key, value in info.items() if key not in ("source", "dropped", "notes")},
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


def read_settings(table: Table) -> dict[str, Any] | None:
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
        settings: dict[str, Any] = json.loads(cells[0])
    except json.JSONDecodeError as error:
        raise InputError(f"The log's saved settings are damaged. {advice}") from error
    check_version(settings, FORMAT_VERSION, "The saved log")
    if not all(settings.get(key) for key in ("arms", "info")) or "covariates" not in settings:
        raise InputError(f"The log's saved settings are incomplete. {advice}")
    return settings
