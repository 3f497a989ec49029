"""`rogue-bayes status`: show a stored trial to its coordinator. It changes nothing in the trial.

A stored trial is the database that `RogueTS.open` keeps. The command can also write out its log, and replay
it: compute every decision again from the stored records, and compare.
"""

import argparse
import gzip
from contextlib import closing
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

from rogue_bayes._cli.exit_status import DONE, NEEDS_ATTENTION, REPLAY_DIFFERS
from rogue_bayes._cli.outputs import BYTES_TO_JUDGE_BY
from rogue_bayes._core.errors import InputError, whole_number
from rogue_bayes._core.files import to_json
from rogue_bayes._core.progress import say

MOST_HOURS = 1e6  # over a century; far more would overflow a date


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "trial", metavar="TRIAL", help="the SQLite file or PostgreSQL URL given to RogueTS.open"
    )
    parser.add_argument(
        "--hours",
        type=float,
        default=24.0,
        metavar="H",
        help="a decision is recent for this long, and then its outcome is overdue (default: 24)",
    )
    parser.add_argument(
        "--rows", type=int, default=10, metavar="N", help="the most rows in a list (default: 10)"
    )
    parser.add_argument("--out", metavar="FILE", help="write the log for fit, as CSV")
    parser.add_argument(
        "--replay", action="store_true", help="check every decision; exit with 4 if one differs"
    )
    parser.add_argument("--check", action="store_true", help="exit with 5 if the trial needs attention")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._policy.deployed.policy_log import policy_log
    from rogue_bayes._policy.deployed.replay import replay_records
    from rogue_bayes._policy.stored import settings
    from rogue_bayes._policy.stored.database import database_at
    from rogue_bayes._policy.stored.history import read_snapshot, read_table
    from rogue_bayes._policy.stored.location import TIMEOUT
    from rogue_bayes._policy.stored.status import Status

    if not 0 <= arguments.hours <= MOST_HOURS:
        raise InputError(f"--hours must be from 0 to a million, not {arguments.hours:g}.")
    rows = whole_number("--rows", arguments.rows)
    if arguments.out:
        _require_log_or_nothing(arguments.out)
    with closing(database_at(arguments.trial, TIMEOUT)) as database:
        reader = settings.Reader(database)
        reader.read_now()
        own_functions = list(reader.fingerprints)
        if arguments.replay and own_functions:
            functions = ", ".join(f"{name}=..." for name in own_functions)
            raise InputError(
                "This trial runs with functions of your own, and code is never stored. Leave out --replay, "
                f"and in Python run: rb.RogueTS.open(path, {functions}).replay()"
            )
        with database.connect() as connection:
            database.begin_reading(connection)
            stored = reader.read(connection)
            trial = read_table(database, connection, stored)
            records = read_snapshot(database, connection, stored) if arguments.replay else None

    status = Status(str(database), trial, own_functions, datetime.now(UTC), arguments.hours, rows)
    if not arguments.json:
        print(status, flush=True)
    if arguments.out:
        policy_log(trial).save(arguments.out)
        say(f"Wrote {arguments.out}")
    replay = replay_records(records, check_arms=True, progress=True) if records else None
    if arguments.json:
        replay_content = None if replay is None else {"ok": replay.ok, **asdict(replay)}
        print(to_json(status.summary | {"replay": replay_content}))
    elif replay is not None:
        print(f"\n{replay}")
    if replay is not None and not replay.ok:
        return REPLAY_DIFFERS
    return NEEDS_ATTENTION if arguments.check and status.summary["alarms"] else DONE


def _require_log_or_nothing(out: str) -> None:
    """Only the log of a policy may be replaced, and never the pilot's or the trial itself."""
    from rogue_bayes._policy.stored.location import require_plain_file

    require_plain_file(out)
    path = Path(out).expanduser()
    if path.is_file() and not _is_empty_or_policy_log(path):
        raise InputError(
            f"{out} is not a policy's log, and would be lost. Give another --out, or delete it first."
        )


def _is_empty_or_policy_log(path: Path) -> bool:
    """A policy's log is known by a column that no other has, which says when each outcome arrived."""
    from rogue_bayes._policy.deployed.records import ARRIVAL

    open_file = gzip.open if path.suffix == ".gz" else open
    try:
        with open_file(path, "rb") as file:
            header = file.readline(BYTES_TO_JUDGE_BY)
    except OSError:
        return False
    return not header or (header.startswith(b"participant") and ARRIVAL[0].encode() in header)
