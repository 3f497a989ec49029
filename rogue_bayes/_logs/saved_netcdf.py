"""A trial log as the `trial_log` group of a fit's netCDF file, and back.

The rows are compressed arrays of numbers. All text goes in one JSON attribute, `settings`, since netCDF
restricts names and cannot hold None. So covariate number i is the variable `covariate_i`, and a categorical
one is stored as positions in its list of `levels`.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import check_version
from rogue_bayes._core.findings import Finding, finding_from_json, finding_to_json
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._logs.saved_words import from_saved_words
from rogue_bayes._logs.trial_log import TrialLog

FORMAT_VERSION = 3
FIRST_VERSION_WITH_CODES = 3  # earlier ones hold only the words of notes and warnings
COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True}


def log_to_dataset(log: TrialLog) -> xr.Dataset:
    arrays = {
        "person": _in_fewest_bytes(log.person),
        "time": _in_fewest_bytes(log.time),
        "arm": _in_fewest_bytes(log.arm),
        "outcome": log.outcome,
        "available": log.available.astype(np.int8),
        "probability": log.probability,
    }
    covariates = []
    for index, (name, values) in enumerate(log.covariates.items()):
        if values.dtype.kind == "f":
            arrays[f"covariate_{index}"] = values
            covariates.append({"name": name, "levels": None})
        else:
            positions, levels = pd.factorize(values)
            arrays[f"covariate_{index}"] = _in_fewest_bytes(positions)
            covariates.append({"name": name, "levels": levels.tolist()})
    variables = {name: xr.Variable("row", values, encoding=COMPRESSED) for name, values in arrays.items()}
    if log.probabilities is not None:
        variables["probabilities"] = xr.Variable(("row", "of_arm"), log.probabilities, encoding=COMPRESSED)

    info = log.info.to_dict()
    info["notes"] = [finding_to_json(note) for note in log.info.notes]
    info["warnings"] = [finding_to_json(warning) for warning in log.info.warnings]
    settings = {
        "format_version": FORMAT_VERSION,
        "participants": log.participants,
        "arms": log.arms,
        "covariates": covariates,
        "info": info,
    }
    return xr.Dataset(variables, attrs={"settings": json.dumps(settings, default=np.generic.item)})


def _in_fewest_bytes(integers: NDArray[Any]) -> NDArray[Any]:
    """The values in the smallest signed type that holds them."""
    largest = int(np.abs(integers).max(initial=0))
    return integers.astype(np.min_scalar_type(-largest - 1))


def log_from_dataset(dataset: xr.Dataset) -> TrialLog:
    try:
        settings = json.loads(dataset.attrs["settings"])
        version = check_version(settings, FORMAT_VERSION, "The stored log")
        return TrialLog(
            participants=tuple(settings["participants"]),
            arms=tuple(settings["arms"]),
            person=dataset["person"].to_numpy().astype(np.int64),
            time=dataset["time"].to_numpy().astype(np.int64),
            arm=dataset["arm"].to_numpy().astype(np.int64),
            outcome=dataset["outcome"].to_numpy(),
            available=dataset["available"].to_numpy().astype(bool),
            probability=dataset["probability"].to_numpy(),
            covariates=_read_covariates(dataset, settings),
            info=_read_info(settings, version),
            probabilities=dataset["probabilities"].to_numpy() if "probabilities" in dataset else None,
        )
    except (KeyError, IndexError, TypeError, AttributeError, json.JSONDecodeError) as error:
        raise InputError(f"The stored log is damaged ({error!r}). Fit the original log again.") from error


def _read_covariates(dataset: xr.Dataset, settings: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    covariates = {}
    for index, entry in enumerate(settings["covariates"]):
        values = dataset[f"covariate_{index}"].to_numpy()
        if entry["levels"] is not None:
            values = np.array(entry["levels"], dtype=object)[values]
        covariates[entry["name"]] = values
    return covariates


def _read_info(settings: Mapping[str, Any], version: int) -> LogInfo:
    stored = settings["info"]

    def findings(key: str) -> tuple[Finding, ...]:
        entries = stored.get(key, ())
        if version >= FIRST_VERSION_WITH_CODES:
            return tuple(finding_from_json(entry) for entry in entries)
        return tuple(from_saved_words(text, settings["participants"]) for text in entries)

    return replace(LogInfo.from_dict(stored), notes=findings("notes"), warnings=findings("warnings"))
