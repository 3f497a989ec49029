"""Where a stored trial can keep someone waiting: opening, long histories, exporting, and reading the export.

    git worktree add /tmp/earlier 5a5d931
    python benchmarks/serving.py [ROW ...] [--against /tmp/earlier] [--folder PLACE] [--scale 0.1]

Each measurement has a process of its own, and the checkouts take turns. Each makes its own inputs, with the
priors of its own default fit. They take 1.2 GB a checkout, and are used again if you name a --folder.
"""

import argparse
import contextlib
import hashlib
import io
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
import warnings
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

import rogue_bayes as rb

HERE = Path(__file__).resolve().parents[1]
ARMS = ("none", "walk", "stand")
FALLBACK = [0.5, 0.3, 0.2]
PARTICIPANTS = 10_000  # of the large trial
DECISIONS = 200

# Inputs. Each function writes one file, and may use those before it.


def fitted_priors(path, scale):
    pilot = rb.simulate(rb.Population.example(arms=ARMS), participants=37, decisions=210, seed=1).log
    rb.make_priors(rb.fit(pilot, seed=1, progress=False), force=True).save(path)


def new_policy(folder):
    return rb.RogueTS(rb.load_priors(folder / "priors.json"), look_ahead=True, p_min=0.1, seed=1)


def silent_trial(path, scale):
    """One participant has sent every outcome of 20, and the other none of 2,000."""
    policy = new_policy(path.parent)
    for at in range(20):
        policy.decide("usual", at)
        policy.observe("usual", at, at % 3 - 1.0)
    for at in range(2000):
        policy.decide("silent", at)
    policy.copy_to(path)


def hurdle_trial(path, scale):
    """900 decisions, of which every 20th was made by the phone and has yet to be recorded."""
    policy = rb.RogueTS(rb.make_priors(rb.Population.example("hurdle", arms=ARMS)), p_min=0.1, seed=1)
    rng = np.random.default_rng(1)
    for at in range(900):
        if at % 20 != 15:
            policy.decide("p", at)
            policy.observe("p", at, rng.lognormal() * (rng.random() < 0.6))
    policy.copy_to(path)


def large_trial(path, scale):
    """The rows are made up, since deciding them would take hours. No two have the same numbers."""
    new_policy(path.parent).copy_to(path)
    rng = np.random.default_rng(1)
    start = datetime.now(UTC) - timedelta(hours=5 * DECISIONS)
    clock = [f"{start + timedelta(hours=5 * at):%Y-%m-%d %H:%M:%S.%f}" for at in range(DECISIONS)]

    def rows():
        for number in range(round(PARTICIPANTS * scale)):
            probabilities = 0.1 + 0.7 * rng.dirichlet(np.ones(len(ARMS)), DECISIONS)
            arms = rng.multinomial(1, probabilities).argmax(axis=1)
            for at, (p, arm) in enumerate(zip(probabilities.tolist(), arms, strict=True)):
                decision = ARMS[arm], p[arm], json.dumps(dict(zip(ARMS, p, strict=True)))
                yield f"p{number:05}", at, *decision, rng.normal(), at, at + 1, clock[at], clock[at]

    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        connection.executemany(
            "INSERT INTO rogue_decisions (available, covariates, participant, time, arm, probability, "
            "probabilities, outcome, outcome_after, outcome_order, stored_at, observed_at) "
            "VALUES (1, '{}', ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            rows(),
        )


def saved_log(path, scale):
    with rb.RogueTS.open(path.with_name(f"large-{scale}.db")) as policy:
        policy.to_log().save(path)


def plain_log(path, scale):
    """The saved log without its last column, which holds the settings."""
    with path.with_name(f"saved-{scale}.csv").open() as saved, path.open("w") as plain:
        plain.write(next(saved).rpartition(",")[0] + "\n")
        plain.writelines(line.partition('"')[0].rpartition(",")[0] + "\n" for line in saved)


INPUTS = {
    "priors.json": fitted_priors,
    "silent.db": silent_trial,
    "hurdle.db": hurdle_trial,
    "large-{scale}.db": large_trial,
    "saved-{scale}.csv": saved_log,
    "plain-{scale}.csv": plain_log,
}

# Measurements. Each takes its input's path, and returns what `timed` does.


def timed(call, *arguments):
    """Seconds on the clock, and of the processor."""
    started = time.perf_counter(), time.process_time()
    call(*arguments)
    return time.perf_counter() - started[0], time.process_time() - started[1]


@contextlib.contextmanager
def copy_of(path):
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        copy = shutil.copy(path, folder)
        with rb.RogueTS.open(copy) as policy:
            yield policy


def opening(path):
    import jsonschema  # noqa: F401

    import rogue_bayes._policy.stored.trial  # noqa: F401

    return timed(rb.RogueTS.open, path)


def deciding(name, first):
    def measure(path):
        with copy_of(path) as policy:
            return np.median([timed(policy.decide, name, first + turn) for turn in range(15)], axis=0)

    return measure


def recording(at):
    def measure(path):
        with copy_of(path) as policy:
            return timed(policy.record, "p", at, "walk", FALLBACK)

    return measure


def exporting(path):
    with tempfile.TemporaryDirectory(dir=path.parent) as folder, rb.RogueTS.open(path) as policy:
        return timed(lambda: policy.to_log().save(Path(folder) / "log.csv"))


def exporting_with_status(path):
    from rogue_bayes._cli.main import main

    with tempfile.TemporaryDirectory(dir=path.parent) as folder, contextlib.redirect_stdout(io.StringIO()):
        return timed(main, ["status", str(path), "--out", f"{folder}/log.csv"])


def reading(path):
    return timed(rb.read_log, path)


# For each row: its inputs in order, and its measurements with the input of each.
LARGE = ["priors.json", "large-{scale}.db"]
ROWS = {
    "open": (["priors.json", "silent.db"], {"open, after imports": (opening, "silent.db")}),
    "decide": (
        ["priors.json", "silent.db"],
        {
            "decide, as usual": (deciding("usual", 20), "silent.db"),
            "decide, 2,000 outcomes missing": (deciding("silent", 2000), "silent.db"),
        },
    ),
    "record": (
        ["hurdle.db"],
        {f"record, {900 - at} late of 900": (recording(at), "hurdle.db") for at in (895, 855, 455)},
    ),
    "export": (
        LARGE,
        {
            "export, to_log and save": (exporting, "large-{scale}.db"),
            "export, status --out": (exporting_with_status, "large-{scale}.db"),
        },
    ),
    "read": (
        [*LARGE, "saved-{scale}.csv", "plain-{scale}.csv"],
        {
            "read the saved log": (reading, "saved-{scale}.csv"),
            "read it as a plain CSV": (reading, "plain-{scale}.csv"),
        },
    ),
}


def work(task, folder, scale):
    """In a checkout's own process: make one input, or take one measurement."""
    warnings.simplefilter("ignore")
    if task in INPUTS:
        path = folder / task.format(scale=scale)
        unfinished = path.with_name(f"unfinished-{path.name}")
        unfinished.unlink(missing_ok=True)
        INPUTS[task](unfinished, scale)
        unfinished.rename(path)
        return
    measure, name = next(tasks[task] for _, tasks in ROWS.values() if task in tasks)
    seconds, processor = measure(folder / name.format(scale=scale))
    print(f"{seconds:9.4f} {processor:9.4f} {peak_megabytes():7.0f}")


def peak_megabytes():
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def in_checkout(checkout, task, folder, scale):
    command = [sys.executable, __file__, "--task", task, "--folder", folder, "--scale", str(scale)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout.rstrip()


def compare(rows, checkouts, folder, scale):
    folders = {side: folder / hashlib.sha256(bytes(path)).hexdigest()[:8] for side, path in checkouts.items()}
    print(f"The large trial has {round(PARTICIPANTS * scale) * DECISIONS:,} decisions.")
    print(f"{'':40} {'seconds':>9} {'CPU':>9} {'peak MB':>7}")
    for row in rows:
        inputs, tasks = ROWS[row]
        for side, checkout in checkouts.items():
            folders[side].mkdir(parents=True, exist_ok=True)
            for name in inputs:
                if not (folders[side] / name.format(scale=scale)).exists():
                    print(f"Making {name.format(scale=scale)} for {checkout}", file=sys.stderr)
                    in_checkout(checkout, name, folders[side], scale)
        for task in tasks:
            for side, checkout in checkouts.items():
                print(f"{task:32} {side:7} {in_checkout(checkout, task, folders[side], scale)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)} (default: all)")
    parser.add_argument("--against", type=Path, metavar="PATH", help="another checkout")
    parser.add_argument("--folder", type=Path, help="where to keep the inputs, on the disk to be measured")
    parser.add_argument("--scale", type=float, default=1.0, help="of the large trial's 2 million decisions")
    parser.add_argument("--task", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.task:
        work(arguments.task, arguments.folder, arguments.scale)
        return
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {', '.join(unknown)}")
    checkouts = {"this": HERE}
    if arguments.against:
        checkouts["other"] = arguments.against.resolve()
    with tempfile.TemporaryDirectory() as scratch:
        compare(arguments.rows or ROWS, checkouts, arguments.folder or Path(scratch), arguments.scale)


if __name__ == "__main__":
    main()
