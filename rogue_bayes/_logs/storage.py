"""A log as one group of a netCDF file."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import check_version
from rogue_bayes._logs.trial_log import LogInfo, TrialLog

FORMAT_VERSION = 2
INTEGERS = ("person", "time", "arm")


def log_to_dataset(log: TrialLog) -> xr.Dataset:
    """Rows as compressed numbers. All text goes in the JSON attribute, since netCDF restricts names."""
    arrays = {name: _narrow(getattr(log, name)) for name in INTEGERS}
    arrays |= {"outcome": log.outcome, "available": log.available.astype(np.int8)}
    arrays["probability"] = log.probability
    covariates = []
    for index, (name, values) in enumerate(log.covariates.items()):
        levels = None
        if values.dtype.kind != "f":
            codes, found = pd.factorize(values)
            values, levels = _narrow(codes), found.tolist()
        arrays[f"covariate_{index}"] = values
        covariates.append({"name": name, "levels": levels})
    settings = {
        "format_version": FORMAT_VERSION,
        "participants": log.participants,
        "arms": log.arms,
        "covariates": covariates,
        "info": log.info.to_dict(),
    }
    compressed = {"zlib": True, "complevel": 1, "shuffle": True}
    variables = {name: xr.Variable("row", values, encoding=compressed) for name, values in arrays.items()}
    if log.probabilities is not None:
        variables["probabilities"] = xr.Variable(("row", "of_arm"), log.probabilities, encoding=compressed)
    return xr.Dataset(variables, attrs={"settings": json.dumps(settings, default=np.generic.item)})


def log_from_dataset(dataset: xr.Dataset) -> TrialLog:
    try:
        settings = json.loads(dataset.attrs["settings"])
        check_version(settings, FORMAT_VERSION, "The stored log")
        person, time, arm = (dataset[name].to_numpy().astype(np.int64) for name in INTEGERS)
        return TrialLog(
            participants=tuple(settings["participants"]),
            arms=tuple(settings["arms"]),
            person=person,
            time=time,
            arm=arm,
            outcome=dataset["outcome"].to_numpy(),
            available=dataset["available"].to_numpy().astype(bool),
            probability=dataset["probability"].to_numpy(),
            covariates={
                entry["name"]: _covariate(dataset[f"covariate_{index}"].to_numpy(), entry["levels"])
                for index, entry in enumerate(settings["covariates"])
            },
            info=LogInfo.from_dict(settings["info"]),
            probabilities=dataset["probabilities"].to_numpy() if "probabilities" in dataset else None,
        )
    except (KeyError, IndexError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"The stored log is damaged ({error!r}). Fit the original log again.") from error


def _narrow(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(np.min_scalar_type(-int(np.abs(values).max(initial=0)) - 1))


def _covariate(stored: NDArray[Any], levels: list[str] | None) -> NDArray[Any]:
    return stored if levels is None else np.array(levels, dtype=object)[stored]
