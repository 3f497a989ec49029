"""The priors and options that a stored trial began with, and which it keeps to the end."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import sqlalchemy as sa

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import check_version
from rogue_bayes._policy.deployed.options import PolicyOptions
from rogue_bayes._policy.deployed.saved_state import settings_of
from rogue_bayes._policy.rules.clipping import checked_bounds
from rogue_bayes._policy.stored.database import Database
from rogue_bayes._policy.stored.tables import SCHEMA_VERSION, trial
from rogue_bayes._priors.content import FORMAT_VERSION, to_content
from rogue_bayes._priors.file import Priors, from_content

_PARTS = ("priors", "options", "functions")
_MOST_SHOWN = 4


def to_row(options: PolicyOptions) -> dict[str, Any]:
    texts = {part: json.dumps(content) for part, content in settings_of(options).items()}
    from_content(
        json.loads(texts["priors"]), "The priors"
    )  # a trial that could not be resumed must not start
    return {"schema_version": SCHEMA_VERSION, **texts, "checksum": _checksum(texts)}


def _checksum(texts: Mapping[Any, Any]) -> str:
    return hashlib.sha256("\n".join(str(texts[part]) for part in _PARTS).encode()).hexdigest()


def has_trial(connection: sa.Connection) -> bool:
    return sa.inspect(connection).has_table(trial.name)


def find(database: Database) -> dict[str, Any] | None:
    if not database.exists():
        return None
    with database.connect() as connection:
        database.begin_reading(connection)
        if not has_trial(connection):
            return None
        # The version is read alone, since a newer schema may have other columns.
        version = connection.scalar(sa.select(sa.func.max(trial.c.schema_version)))
        check_version({"format_version": version}, SCHEMA_VERSION, str(database))
        row = connection.execute(sa.select(trial)).mappings().one()
    if row["checksum"] != _checksum(row):
        raise InputError(
            f"The priors and options in {database} do not match their checksum, so they were damaged or "
            f"edited. Restore the table {trial.name} from a backup."
        )
    return {part: json.loads(row[part]) for part in _PARTS}


def read(database: Database) -> tuple[dict[str, Any], Priors]:
    saved = find(database)
    if saved is None:
        raise InputError(
            f"There is no trial in {database}. Check the name, or start one with RogueTS.open(path, priors)."
        )
    what = f"The priors' entry in {database}"
    check_version(saved["priors"], FORMAT_VERSION, what)
    return saved, from_content(saved["priors"], what)


def require_same(
    database: Database, own: Priors, kept: Mapping[str, Any], priors: Priors | None, given: Mapping[str, Any]
) -> None:
    """`own` and `kept` are the trial's priors and options. What was not given is not compared."""
    found = []
    if priors is not None:
        if not isinstance(priors, Priors):
            raise InputError(
                f"Expected priors, not {type(priors).__name__}. Use rb.load_priors, or give none."
            )
        contents = (json.loads(json.dumps(to_content(each))) for each in (own, priors))
        found = list(_differences("priors", *contents))
        if len(found) > _MOST_SHOWN:
            found[_MOST_SHOWN:] = [f"the priors differ in {len(found) - _MOST_SHOWN:,} more places"]
    if priors is None or priors.arms == own.arms:  # or else bounds cannot be compared
        found += _other_options(own, kept, given)
    if found:
        raise InputError(
            f"The trial in {database} began with other settings: {'; '.join(found)}. They cannot change "
            "during a trial. To resume it, give the path alone; to start another, give a new one."
        )


def _other_options(priors: Priors, kept: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[str]:
    lower, upper = checked_bounds(given.get("p_min", 0.0), given.get("p_max", 1.0), priors.arms)
    for name in given:
        value = {**given, "p_min": lower.tolist(), "p_max": upper.tolist()}[name]
        left_open = value is None and name in ("seed", "mode")
        if name in ("dynamics", "reward"):  # that they are the same ones is checked as for a saved state
            if value is not None and kept["mode"] != "particle":
                yield f"it runs without its own {name} function"
        elif not left_open and value != kept[name]:
            yield "the seed is another" if name == "seed" else f"{name} is {kept[name]!r}, not {value!r}"


def _differences(path: str, kept: Any, given: Any) -> Iterator[str]:
    if kept == given:
        return
    if isinstance(kept, dict) and isinstance(given, dict):
        # Where the priors came from changes no decision, and names the seed of their fit.
        for key in (key for key in kept | given if key != "source"):
            yield from _differences(f"{path}.{key}", kept.get(key), given.get(key))
    elif len(f"{kept!r}{given!r}") < 120:
        yield f"{path} is {kept!r}, not {given!r}"
    else:
        yield f"{path} has other values"
