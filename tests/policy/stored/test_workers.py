"""Several workers share a trial."""

import json
import multiprocessing
import re
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection
from time import monotonic, sleep

import numpy as np
import pytest
from racing_workers import DECISIONS, PEOPLE, SHARED
from stored_trials import FALLBACK, PLAIN
from support import ROOT

import rogue_bayes as rb

needs_fork = pytest.mark.skipif(sys.platform == "win32", reason="the workers are forked")


def test_workers_that_start_together_agree_on_the_seed_and_on_every_answer(place):
    together = threading.Barrier(4, timeout=60)

    def work(number):
        together.wait()
        with rb.RogueTS.open(place, PLAIN, timeout=60) as policy:
            answers = []
            for time in range(1, 6):
                together.wait()
                my_turn = number == time % 4
                if my_turn and time == 1:
                    policy.record("a", 0, "walk", FALLBACK)
                elif my_turn:
                    policy.observe("a", time - 1, 1.0)
                answers.append(policy.decide("a", time))
            return policy.seed, answers

    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(work, range(4))
    assert others == [first] * 3
    assert rb.RogueTS.open(place).replay().ok


@needs_fork
@pytest.mark.slow
def test_no_answer_is_lost_or_changed_while_workers_are_killed(place, tmp_path):
    policy = rb.RogueTS.open(
        place, rb.make_priors(rb.Population.example(arms=("none", "walk"))), mode="paper"
    )
    command = [sys.executable, ROOT / "tests" / "racing_workers.py", place, tmp_path]
    run = subprocess.run(command, capture_output=True, text=True, timeout=1200)
    assert run.returncode == 0, run.stderr
    assert int(run.stdout) >= 5

    log = policy.to_log()
    row_of = {
        (log.participants[person], time): row
        for row, (person, time) in enumerate(zip(log.person, log.time, strict=True))
    }
    answers = [
        json.loads(line) for path in tmp_path.glob("answers-*") for line in path.read_text().splitlines()
    ]
    assert (len(row_of), len(answers)) == (PEOPLE * DECISIONS, (PEOPLE + 3 * len(SHARED)) * DECISIONS)
    for name, time, arm, probabilities, outcome in answers:
        row = row_of[name, time]
        assert (log.arms[log.arm[row]], log.probabilities[row].tolist()) == (
            arm,
            list(probabilities.values()),
        )
        assert outcome in (None, log.outcome[row])
    assert np.isfinite(log.outcome).sum() == sum(answer[-1] is not None for answer in answers) > 5 * DECISIONS
    check = rb.replay(policy.priors, log, mode="paper", seed=policy.seed, progress=False)
    assert (check.ok, check.decisions, check.largest_difference) == (True, PEOPLE * DECISIONS, 0)


RACED = ("ana", "ben", "withdrawn-4711")


def race(place, path, go_on):
    """Asks for every decision, and notes when each call began. Half way, it waits to be let go on."""
    with rb.RogueTS.open(place, timeout=120) as policy, path.open("a", buffering=1) as answers:
        for time in range(24):
            while time == 18 and not go_on.exists():
                sleep(0.01)
            for name in RACED:
                began = monotonic()
                try:
                    decision = policy.decide(name, time)
                    policy.observe(name, time, time % 3)
                    answer = [decision.arm, *decision.probabilities.values()]
                except rb.InputError as error:
                    assert "erased" in str(error)
                    answer = None
                answers.write(json.dumps([name, time, began, answer]) + "\n")


@needs_fork
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_four_workers_race_with_an_amendment_and_an_erasure_and_one_is_killed(place, tmp_path):
    policy = rb.RogueTS.open(place, PLAIN, mode="paper", p_min=0.1, timeout=120)
    paths, go_on = [tmp_path / f"answers-{number}" for number in range(4)], tmp_path / "go-on"
    fork = multiprocessing.get_context("fork")
    workers = [fork.Process(target=race, args=(place, path, go_on), daemon=True) for path in paths]
    for worker in workers:
        worker.start()
    while not (paths[0].exists() and paths[0].read_text().count("\n") > 2 * len(RACED)):
        assert workers[0].is_alive()
        sleep(0.005)
    workers[0].kill()
    policy.amend(p_max={"walk": 0}, priors=replace(PLAIN, discount=0.5), reason="a test")
    amended = monotonic()
    policy.erase(RACED[-1])
    erased = monotonic()
    go_on.touch()
    for worker in workers:
        worker.join()
    assert [worker.exitcode for worker in workers[1:]] == [0] * 3

    calls = [json.loads(line) for path in paths for line in path.read_text().split("\n")[:-1]]
    assert all(answer is None for name, _, began, answer in calls if name == RACED[-1] and began > erased)
    order = [(name, time) for time in range(24) for name in RACED]
    unnoted = order[paths[0].read_text().count("\n") :][:1]  # the call that the killed worker was making
    frame = policy.to_log().to_frame()
    assert list(frame.participant) == ["ana"] * 24 + ["ben"] * 24
    for row in frame.itertuples():
        theirs = [call for call in calls if call[:2] == [row.participant, row.time]]
        logged = [row.arm, row.probability_none, row.probability_walk, row.probability_stand]
        assert [answer for *_, answer in theirs] == [logged] * len(theirs)
        assert (row.probability_walk == 0) == (row.amendment == 1)
        if min(began for _, _, began, _ in theirs) > amended and (row.participant, row.time) not in unnoted:
            assert row.amendment == 1
    assert set(frame.amendment) == {0, 1}
    assert policy.replay().ok
    policy.close()
    assert not any(RACED[-1].encode() in file.read_bytes() for file in tmp_path.glob("trial.db*"))


@needs_fork
@pytest.mark.slow
def test_the_backend_in_the_docs_serves_from_several_workers(tmp_path):
    pytest.importorskip("flask")
    pytest.importorskip("gunicorn")
    page = (ROOT / "docs" / "running-a-trial.md").read_text(encoding="utf-8")
    (tmp_path / "backend.py").write_text(re.search(r"```python\n(# backend.py.*?)```", page, re.DOTALL)[1])
    PLAIN.save(tmp_path / "priors.json")

    def post(route, **body):
        with closing(HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
            connection.request("POST", route, json.dumps(body), {"Content-Type": "application/json"})
            response = connection.getresponse()
            return response.status, json.loads(response.read())

    with socket.create_server(("127.0.0.1", 0)) as listener:
        port, handle = listener.getsockname()[1], listener.fileno()
        words = [
            "--workers",
            "3",
            "--bind",
            f"fd://{handle}",
            "--no-control-socket",
            "--timeout",
            "120",
            "backend:app",
        ]
        server = subprocess.Popen([sys.executable, "-m", "gunicorn", *words], cwd=tmp_path, pass_fds=[handle])
    try:
        with ThreadPoolExecutor(6) as pool:
            for time in range(1, 9):
                first, *others = pool.map(lambda at: post("/decide", participant="007", time=at), [time] * 6)
                assert first[0] == 200 and others == [first] * 5
                assert post("/observe", participant="007", time=time, outcome=0.5)[0] == 200
        assert post("/record", participant="007", time=0, arm="walk", probabilities=FALLBACK)[1]["recorded"]
        assert post("/decide", participant="007", time=9)[1]["arm"] in PLAIN.arms
        status, answer = post("/observe", participant="8", time=0, outcome=1)
        assert status == 400 and "'8'" in answer["error"]
    finally:
        server.terminate()
        server.wait()
    check = rb.RogueTS.open(tmp_path / "trial.db").replay()
    assert (check.ok, check.decisions, check.recorded) == (True, 9, 1)
