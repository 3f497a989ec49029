"""A policy's saved state: one JSON file with a checksum, holding priors, decisions and beliefs."""

import base64
import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, write_text
from rogue_bayes._policy.deployed.options import PolicyOptions
from rogue_bayes._policy.deployed.participants import Participant, Record
from rogue_bayes._policy.stored.location import require_plain_file
from rogue_bayes._priors.content import lowest_version, read_json, to_content

FORMAT = "rogue-bayes policy state"
FORMAT_VERSION = 2
_ADVICE = "Load a file written by RogueTS.save, or its latest backup."
_RECORD_FIELDS = (
    "time",
    "available",
    "arm",
    "probabilities",
    "covariates",
    "outcome",
    "outcome_after",
    "outcome_order",
)
_RECORDED = "recorded_after"  # only for a participant with a decision that was made elsewhere


def version_of(options: PolicyOptions, recorded: bool = False) -> int:
    """Version 2 only where a reader of version 1 would go wrong, so that it refuses those and no others."""
    return 2 if recorded or options.look_ahead or lowest_version(options.priors) > 1 else 1


def settings_of(options: PolicyOptions) -> dict[str, Any]:
    return {
        "priors": to_content(options.priors),
        "options": options.keywords(),
        "functions": options.fingerprints(),
    }


def write_state(path: PathLike, options: PolicyOptions, participants: Iterable[Participant]) -> None:
    require_plain_file(path)
    people = {participant.name: _write_participant(participant) for participant in participants}
    state = {**settings_of(options), "participants": people}
    content = {
        "format": FORMAT,
        "format_version": version_of(
            options, any(_RECORDED in person["records"] for person in people.values())
        ),
        "sha256": _checksum(state),
        "state": state,
    }
    write_text(path, _compact(content) + "\n")


def read_state(path: PathLike) -> dict[str, Any]:
    require_plain_file(path)
    content = read_json(path, FORMAT, FORMAT_VERSION, _ADVICE)
    if content.get("sha256") != _checksum(content.get("state")):
        raise InputError(f"{path} does not match its checksum, so it was damaged or edited. {_ADVICE}")
    return content["state"]


def check_functions(saved: Mapping[str, list[float]], options: PolicyOptions) -> None:
    given = options.fingerprints()
    for name in sorted(saved.keys() | given.keys()):
        if name not in saved:
            raise InputError(f"This policy ran without its own {name} function. Resume it without {name}=.")
        if name not in given or not np.allclose(saved[name], given[name], rtol=1e-9, atol=1e-12):
            raise InputError(f"This policy ran with its own {name} function. Pass the same one as {name}=.")


def restore_participant(participant: Participant, saved: Mapping[str, Any]) -> None:
    columns = saved["records"]
    records = [Record(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]
    participant.records = {record.time: record for record in records}
    participant.outcomes = sum(record.outcome is not None for record in records)
    restore_belief(participant, saved)


def restore_belief(participant: Participant, saved: Mapping[str, Any]) -> None:
    participant.awaited_doses = dict(zip(saved["awaited"], _decode(saved["awaited_doses"]), strict=True))
    participant.belief.restore({name: _decode(array) for name, array in saved["belief"].items()})


def _write_participant(participant: Participant) -> dict[str, Any]:
    records = participant.records.values()
    names = _RECORD_FIELDS + (_RECORDED,) * any(record.recorded for record in records)
    columns = {name: [getattr(record, name) for record in records] for name in names}
    return {"records": columns, **write_belief(participant)}


def write_belief(participant: Participant) -> dict[str, Any]:
    return {
        "awaited": list(participant.awaited_doses),
        "awaited_doses": _encode(np.array(list(participant.awaited_doses.values()))),
        "belief": {name: _encode(array) for name, array in participant.belief.arrays().items()},
    }


def _encode(array: Floats) -> dict[str, Any]:
    return {"shape": array.shape, "float64": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def _decode(saved: Mapping[str, Any]) -> Floats:
    return (
        np.frombuffer(base64.b64decode(saved["float64"]), dtype="<f8").reshape(saved["shape"]).astype(float)
    )


def _compact(content: Any) -> str:
    return json.dumps(content, separators=(",", ":"))


def _checksum(state: Any) -> str:
    """With sorted keys, so that a database which reorders them does no harm."""
    return hashlib.sha256(json.dumps(state, separators=(",", ":"), sort_keys=True).encode()).hexdigest()
