"""Beliefs in a database: each participant's present one, and their checkpoints (deployed/participants.py).

Both are only a cache of what the records imply. A checksum covers a belief and a `past`, which is a few
counts of the records behind it. So one that is damaged, or whose past has changed since, is passed over.
"""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from rogue_bayes._core.arrays import Floats
from rogue_bayes._policy.beliefs.protocol import DeployedBelief
from rogue_bayes._policy.deployed.participants import CHECKPOINTS_KEPT, Participant
from rogue_bayes._policy.stored.tables import beliefs, checkpoints

_MOST_DOSES = 64  # or outcomes that never come would make every later call slower
_DOUBLE = np.dtype("<f8")
_DOSES = "awaited_doses"

_THEIR_BELIEF = beliefs.c.participant == sa.bindparam("name")
_ADD_BELIEF = sa.insert(beliefs)
_SET_BELIEF = sa.update(beliefs).where(_THEIR_BELIEF)

_TIME = checkpoints.c.time
_THEIR_CHECKPOINTS = checkpoints.c.participant == sa.bindparam("name")
_READ_CHECKPOINTS = sa.select(checkpoints).where(_THEIR_CHECKPOINTS).order_by(_TIME)
_LATEST_TIMES = sa.select(_TIME).where(_THEIR_CHECKPOINTS).order_by(_TIME.desc()).limit(CHECKPOINTS_KEPT)
_DELETE_FROM = sa.delete(checkpoints).where(_THEIR_CHECKPOINTS, sa.bindparam("at") <= _TIME)
_DELETE_OLD = sa.delete(checkpoints).where(_THEIR_CHECKPOINTS, _TIME.not_in(_LATEST_TIMES.correlate(None)))


class Cached(NamedTuple):
    """A belief, as the columns of its row."""

    checksum: str
    belief: str  # JSON with the shape of each array, and the times of the kept doses
    arrays: bytes  # their doubles end to end, since writing them as text took half of a decision's time

    def is_sound(self, past: Sequence[Any]) -> bool:
        return isinstance(self.arrays, bytes) and self.checksum == _checksum(past, self.belief, self.arrays)

    def restore(self, belief: DeployedBelief) -> dict[int, Floats]:
        """Change `belief` into this one, and return its kept doses."""
        content = json.loads(self.belief)
        ends = np.cumsum([math.prod(shape) for shape in content["shapes"].values()])
        pieces = np.split(np.frombuffer(self.arrays, _DOUBLE), ends[:-1])
        arrays = {
            name: piece.reshape(shape).astype(float)
            for (name, shape), piece in zip(content["shapes"].items(), pieces, strict=True)
        }
        doses = arrays.pop(_DOSES)
        belief.restore(arrays)
        return dict(zip(content["awaited"], doses, strict=True))


def _cached(past: Sequence[Any], belief: DeployedBelief, kept_doses: Mapping[int, Floats]) -> Cached:
    arrays = {**belief.arrays(), _DOSES: np.array(list(kept_doses.values()))}
    shapes = {name: array.shape for name, array in arrays.items()}
    content = json.dumps({"shapes": shapes, "awaited": list(kept_doses)})
    doubles = b"".join(np.asarray(array, _DOUBLE).tobytes() for array in arrays.values())
    return Cached(_checksum(past, content, doubles), content, doubles)


def _checksum(past: Sequence[Any], content: str, doubles: bytes) -> str:
    digest = hashlib.sha256(f"{json.dumps(past)}{content}".encode())
    digest.update(doubles)
    return digest.hexdigest()


def cached_belief(person: Participant, past: Sequence[Any], time: int) -> Cached:
    """Their present one, after a call about this `time`.

    The next outcomes are likely to be the latest, or those near that time if a backlog is being sent. So it
    has their doses, and any other is worked out again if its outcome comes.
    """
    latest = person.latest.time
    likeliest = sorted(person.kept_doses, key=lambda awaited: min(latest - awaited, abs(awaited - time)))
    doses = {awaited: person.kept_doses[awaited] for awaited in sorted(likeliest[:_MOST_DOSES])}
    return _cached(past, person.belief, doses)


def write_belief(connection: sa.Connection, name: str, belief: Cached | None) -> None:
    if belief is None:
        connection.execute(sa.delete(beliefs).where(_THEIR_BELIEF), {"name": name})
    elif connection.execute(_SET_BELIEF, {"name": name, **belief._asdict()}).rowcount == 0:
        connection.execute(_ADD_BELIEF, {"participant": name, **belief._asdict()})


def cached_checkpoints(person: Participant, decision_count: int) -> dict[int, Cached]:
    """Those that they hold, by time. The count is given because `person` may hold only some records."""
    return {
        time: _cached(_past_until(time, person, decision_count), belief, kept_doses={})
        for time, belief in person.checkpoints.items()
    }


def write_checkpoints(connection: sa.Connection, name: str, by_time: Mapping[int, Cached]) -> None:
    """They become the participant's latest."""
    if not by_time:
        return
    rows = [{"participant": name, "time": time, **each._asdict()} for time, each in by_time.items()]
    connection.execute(_DELETE_FROM, {"name": name, "at": min(by_time)})
    connection.execute(sa.insert(checkpoints), rows)
    connection.execute(_DELETE_OLD, {"name": name})


def restore_checkpoints(connection: sa.Connection, person: Participant) -> None:
    """Give the `person`, who must hold all their records, those that are sound."""
    for row in connection.execute(_READ_CHECKPOINTS, {"name": person.name}).all():
        cached = Cached(row.checksum, row.belief, row.arrays)
        if row.time in person.records and cached.is_sound(_past_until(row.time, person, len(person.records))):
            person.checkpoints[row.time] = person.options.new_belief(person.name)
            cached.restore(person.checkpoints[row.time])


def _past_until(time: int, person: Participant, decision_count: int) -> list[Any]:
    """Whatever changes the belief at that time changes these counts, which never return to what they were."""
    decisions = decision_count - sum(each > time for each in person.records)
    corrections = sum(each.before.time <= time for each in person.corrections)
    return [person.name, time, decisions, corrections, len(person.options.earlier_priors)]
