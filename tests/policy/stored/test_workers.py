"""Several workers share a trial."""

import json
import re
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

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
