"""The JSON file of `RogueTS.save`, from which a policy resumes to the last digit. See docs/formats.md.

    format, format_version
    sha256            a checksum of the state
    state
        priors        as in a priors file
        options       the keywords of `RogueTS`, with the seed
        functions     fingerprints of the user's `dynamics` and `reward`, whose code is never stored
        participants  for each ID: the records, as columns, and the belief

The priors, options and functions are a policy's "settings". A database stores those and each belief in this
same form.
"""

import base64
import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, write_text
from rogue_bayes._policy.deployed.inputs import Inputs
from rogue_bayes._policy.deployed.options import PolicyOptions
from rogue_bayes._policy.deployed.participants import Participant
from rogue_bayes._policy.deployed.records import Record
from rogue_bayes._policy.stored.location import require_plain_file
from rogue_bayes._priors.json_format import lowest_version, read_json, to_content

FORMAT = "rogue-bayes policy state"
FORMAT_VERSION = 3
_ADVICE = "Load a file written by RogueTS.save, or its latest backup."
_COMPACT = (",", ":")  # JSON's separators, without spaces

_RECORD_COLUMNS = (
    "time",
    "available",
    "arm",
    "probabilities",
    "covariates",
    "outcome",
    "outcome_after",
    "outcome_order",
)
# These are written only for a participant who needs them. Each has the version that added it.
_LATER_COLUMNS = {"recorded_after": 2, "not_randomized": 3}


def settings_content(options: PolicyOptions) -> dict[str, Any]:
    return {
        "priors": to_content(options.priors),
        "options": options.keywords(),
        "functions": options.fingerprints(),
    }


def write_state(path: PathLike, options: PolicyOptions, participants: Iterable[Participant]) -> None:
    require_plain_file(path)
    people = {participant.name: _participant_content(participant) for participant in participants}
    state = {**settings_content(options), "participants": people}
    content = {
        "format": FORMAT,
        "format_version": _version_needed(options, people.values()),
        "sha256": _checksum(state),
        "state": state,
    }
    write_text(path, json.dumps(content, separators=_COMPACT) + "\n")


def _version_needed(options: PolicyOptions, people: Iterable[Mapping[str, Any]]) -> int:
    """The oldest version whose readers get this state right, so that none refuses a file needlessly.

    Version 2 added looking ahead, decisions made elsewhere, and priors of version 2. Version 3 added priors
    of version 3, which have curves in time, and budgets.
    """
    versions = [lowest_version(options.priors), 2 if options.look_ahead else 1, 3 if options.budget else 1]
    versions += [_LATER_COLUMNS.get(column, 1) for person in people for column in person["records"]]
    return max(versions)


def read_state(path: PathLike) -> dict[str, Any]:
    """The file's "state", once its format, version and checksum have been checked."""
    require_plain_file(path)
    content = read_json(path, FORMAT, FORMAT_VERSION, _ADVICE)
    if content.get("sha256") != _checksum(content.get("state")):
        raise InputError(f"{path} does not match its checksum, so it was damaged or edited. {_ADVICE}")
    return content["state"]


def _checksum(state: Any) -> str:
    """With sorted keys, so that a database which reorders them does no harm."""
    return hashlib.sha256(json.dumps(state, separators=_COMPACT, sort_keys=True).encode()).hexdigest()


def require_same_functions(saved: Mapping[str, list[float]], options: PolicyOptions) -> None:
    """The user's functions must give the `saved` fingerprints, up to another machine's rounding."""
    given = options.fingerprints()
    for name in sorted(saved.keys() | given.keys()):
        if name not in saved:
            raise InputError(f"This policy ran without its own {name} function. Resume it without {name}=.")
        if name not in given or not np.allclose(saved[name], given[name], rtol=1e-9, atol=1e-12):
            raise InputError(f"This policy ran with its own {name} function. Pass the same one as {name}=.")


def _participant_content(participant: Participant) -> dict[str, Any]:
    records = participant.records.values()
    columns = {name: [getattr(record, name) for record in records] for name in _RECORD_COLUMNS}
    for name in _LATER_COLUMNS:
        values = [getattr(record, name) for record in records]
        if any(value is not None for value in values):
            columns[name] = values
    return {"records": columns, **belief_content(participant)}


def restored_participant(
    name: str, content: Mapping[str, Any], options: PolicyOptions, inputs: Inputs
) -> Participant:
    """The participant of one entry under "participants"."""
    participant = Participant(name, options, inputs)
    columns = content["records"]
    for row in zip(*columns.values(), strict=True):
        record = Record(**dict(zip(columns, row, strict=True)))
        participant.records[record.time] = record
    participant.outcome_count = sum(record.outcome is not None for record in participant.records.values())
    participant.prompt_times = [time for time, record in participant.records.items() if record.is_prompt]
    restore_belief(participant, content)
    return participant


def belief_content(participant: Participant) -> dict[str, Any]:
    """The belief, with the doses that it keeps for the times whose outcomes are awaited."""
    return {
        "awaited": list(participant.kept_doses),
        "awaited_doses": _encode(np.array(list(participant.kept_doses.values()))),
        "belief": {name: _encode(array) for name, array in participant.belief.arrays().items()},
    }


def restore_belief(participant: Participant, content: Mapping[str, Any]) -> None:
    """The inverse of `belief_content`."""
    participant.kept_doses = dict(zip(content["awaited"], _decode(content["awaited_doses"]), strict=True))
    participant.belief.restore({name: _decode(array) for name, array in content["belief"].items()})


def _encode(array: Floats) -> dict[str, Any]:
    """As little-endian doubles in base 64, which is exact, and shorter than decimals."""
    return {"shape": array.shape, "float64": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def _decode(content: Mapping[str, Any]) -> Floats:
    values = np.frombuffer(base64.b64decode(content["float64"]), dtype="<f8")
    return values.reshape(content["shape"]).astype(float)
