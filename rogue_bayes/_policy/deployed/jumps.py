"""Times that are probably wrong, such as seconds sent for a decision point's number.

Decisions must come in order, so one time that is far ahead locks its participant out until it is voided. But
people do come back after long absences, so a jump is refused only if no log could hold it.
"""

from collections.abc import Callable

from rogue_bayes._core.errors import InputError, warn
from rogue_bayes._logs.limits import MAX_DECISIONS, MAX_GRID
from rogue_bayes._policy.deployed.options import PolicyOptions
from rogue_bayes._policy.deployed.participants import Participant
from rogue_bayes._wording import trial as words

_SHORTEST_JUMP = 50  # decision points
_LENGTH_IF_UNKNOWN = 1000


def longest_ordinary_gap(options: PolicyOptions) -> int:
    """Half of a participant's decision points, going by the horizon or else by the pilot."""
    pilot = options.priors.pilot
    length = options.horizon or (pilot.decisions if pilot else _LENGTH_IF_UNKNOWN)
    return max(_SHORTEST_JUMP, int(length) // 2)


def check_for_jump(person: Participant, time: int, count_participants: Callable[[], int]) -> None:
    """Warn of a new time that is far after the participant's latest, or far before their first."""
    if not person.records:
        return
    nearest = min(max(time, person.first.time), person.latest.time)
    span = max(time, person.latest.time) - min(time, person.first.time) + 1
    if abs(time - nearest) <= longest_ordinary_gap(person.options) or span > MAX_DECISIONS:
        return  # `Participant` itself refuses a span that long
    if person.voided_at(time):
        raise InputError(
            f"The decision of {person.name!r} at time {time} was voided, and their nearest is at {nearest}. "
            "Stop repeating that call, and send the right time."
        )
    participants = count_participants()
    if span * participants > MAX_GRID:
        raise InputError(
            f"time {time} would give {person.name!r} a span of {span:,} decision points, and no log of "
            f"{participants:,} participants could hold that. Their nearest decision is at {nearest}. Count "
            "decision points, not seconds."
        )
    warn(words.time_jumps(person.name, time, nearest))
