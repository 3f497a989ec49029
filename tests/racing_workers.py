"""Four workers run a trial while they are killed at random: python racing_workers.py TRIAL FOLDER.

Each has its own participants, and all four race for every decision of those in SHARED. Each appends its
answers to a file in FOLDER. One that is killed is replaced by another, which repeats the unanswered call.
"""

import json
import multiprocessing
import os
import random
import sys
import time
from pathlib import Path

import rogue_bayes as rb

# The full size, 10,000 decisions, takes minutes.
DECISIONS = 100 if os.environ.get("ROGUE_BAYES_FULL_SIZE") else 15
PEOPLE = 100
KILLS = 20
WORKERS = 4
SHARED = range(0, PEOPLE, 13)


def calls_of(worker):
    """The participant and time of each decision that this worker asks for, in order."""
    people = sorted({*range(worker, PEOPLE, WORKERS), *SHARED})
    return [(f"{person:03}", at) for at in range(DECISIONS) for person in people]


def work(trial, worker, path):
    """Carry on after the last whole answer in `path`."""
    done = path.read_text().splitlines(keepends=True)
    done = [line for line in done if line.endswith("\n")]
    with rb.RogueTS.open(trial, timeout=120) as policy, path.open("a", buffering=1) as answers:
        answers.truncate(sum(map(len, done)))
        for name, at in calls_of(worker)[len(done) :]:
            decision = policy.decide(name, at)
            outcome = None
            # An outcome comes from one worker, so it races with the others' later decisions.
            period = WORKERS if int(name) in SHARED else 50
            if at % period == worker:
                outcome = at % 5 - 2.0
                policy.observe(name, at, outcome)
            answers.write(json.dumps([name, at, decision.arm, decision.probabilities, outcome]) + "\n")


def main(trial, folder):
    paths = [Path(folder) / f"answers-{worker}" for worker in range(WORKERS)]
    for path in paths:
        path.touch()

    def start(worker):
        fork = multiprocessing.get_context("fork")
        process = fork.Process(target=work, args=(trial, worker, paths[worker]), daemon=True)
        process.start()
        return process

    with rb.RogueTS.open(trial):  # open across every fork, as in a server that preloads its application
        workers = [start(worker) for worker in range(WORKERS)]
        kills = 0
        while alive := [worker for worker in range(WORKERS) if workers[worker].is_alive()]:
            time.sleep(0.05)
            # By progress, so that a slow machine has no more kills. An answer takes over 70 bytes.
            bytes_written = sum(path.stat().st_size for path in paths)
            if kills < KILLS and bytes_written > 400 * DECISIONS * (kills + 1):
                worker = random.choice(alive)
                workers[worker].kill()
                workers[worker].join()
                assert workers[worker].exitcode <= 0
                workers[worker] = start(worker)
                kills += 1
    assert [process.exitcode for process in workers] == [0] * WORKERS
    print(kills)


if __name__ == "__main__":
    main(*sys.argv[1:])
