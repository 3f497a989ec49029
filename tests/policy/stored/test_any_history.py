"""Whatever befalls a trial, in whatever order, memory and a database agree and every answer replays."""

import os

import numpy as np
import pandas as pd
import pytest
from seed_shift import shift
from stored_trials import ARMS, COUNTS, EVERYTHING, FALLBACK, KINDS, PLAIN, RICH

import rogue_bayes as rb
from rogue_bayes._policy.deployed import participants
from rogue_bayes._policy.stored import cache

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
HISTORIES = 1
CASES = [("particle", "sqlite"), ("paper", "postgresql")]
if os.environ.get("ROGUE_BAYES_FULL_SIZE"):
    HISTORIES = 8
    CASES = [(kind, place) for kind in ("paper", "ahead", "particle") for place in ("sqlite", "postgresql")]
OTHER_COUNTS = rb.make_priors(rb.Population.example("negative_binomial", **EVERYTHING | {"mu_A": 2.0}))
SHARES = {
    "decide": 30,
    "observe": 22,
    "record": 8,
    "correct": 8,
    "void": 6,
    "amend": 4,
    "erase": 1,
    "reopen": 3,
    "lose the cache": 3,
}


class Backend:
    """Makes up calls, many of them mistaken, and remembers every answer that it got."""

    def __init__(self, rng, other_priors, has_covariate):
        self.rng = rng
        self.other_priors = other_priors
        self.has_covariate = has_covariate
        self.names = ["007", "7", "é"]
        self.standing = {}  # by participant and time
        self.voided = []

    def next_call(self, method):
        rng = self.rng
        name = str(rng.choice(self.names))
        times = sorted(time for who, time in self.standing if who == name)
        latest = times[-1] if times else 2
        some_time = int(rng.choice([latest, *times[-5:]]))
        given = {"covariates": {"home": int(rng.integers(2))}} if self.has_covariate else {}
        why = {"reason": "by chance"}
        if method == "decide":
            time = max(latest + int(rng.choice([-1, 0, 1, 1, 1, 1, 2, 3, 7])), 0)
            return (name, time), {"available": bool(rng.random() < 0.9), **given}
        if method == "record":
            arm = str(rng.choice(ARMS))
            time = max(latest + int(rng.integers(-6, 2)), 0)
            return (name, time, arm, FALLBACK if rng.random() < 0.8 else {arm: 1}), given
        if method == "observe":
            return (name, some_time, int(rng.poisson(2))), {}
        if method == "correct":
            return (name, some_time, None if rng.random() < 0.3 else int(rng.poisson(2))), why
        if method == "void":
            return (name, some_time), why
        if method == "erase":
            return (name,), {}
        changes = [
            {"p_max": {str(rng.choice(ARMS[1:])): 0}},
            {"p_max": 1, "p_min": float(rng.choice([0, 0.05]))},
            {"budget": [None, (1, 3), (2, 6)][rng.integers(3)]},
            {"priors": self.other_priors[rng.integers(len(self.other_priors))]},
        ]
        return (), changes[rng.integers(len(changes))] | why

    def note(self, method, arguments, answer):
        if method in ("decide", "record"):
            assert self.standing.setdefault(arguments[:2], answer) == answer
        elif method == "void" and arguments in self.standing:
            self.voided.append(self.standing.pop(arguments))
        elif method == "erase":
            self.forget(arguments[0])  # but calls about them go on
            self.names.append("newcomer")

    def forget(self, name):
        self.standing = {key: answer for key, answer in self.standing.items() if key[0] != name}
        self.voided = [answer for answer in self.voided if answer.participant != name]


def answer_of(policy, method, arguments, options):
    try:
        return getattr(policy, method)(*arguments, **options)
    except rb.InputError as error:
        assert not isinstance(error, OSError), error
        return rb.InputError


@pytest.mark.parametrize("number", range(HISTORIES))
@pytest.mark.parametrize(("kind", "place"), CASES, indirect=["place"])
@pytest.mark.slow
def test_every_answer_replays(kind, number, place, sql, tmp_path, monkeypatch):
    monkeypatch.setattr(participants, "CHECKPOINT_EVERY", 3)
    monkeypatch.setattr(cache, "_MOST_DOSES", 2)
    priors, options = KINDS[kind]
    options = {"seed": 11, **options}
    rng = np.random.default_rng([shift(), number, len(kind), "://" in place])
    other_priors = [COUNTS, OTHER_COUNTS] if priors is COUNTS else [PLAIN, RICH]
    backend = Backend(rng, other_priors, has_covariate=bool(priors.terms))
    memory = rb.RogueTS(priors, **options)
    workers = [rb.RogueTS.open(place, priors, **options), rb.RogueTS.open(place)]

    # Each kind of event comes exactly so often, but in any order after the first few decisions.
    events = [method for method, count in SHARES.items() for _ in range(count)]
    for method in ["decide"] * 9 + list(rng.permutation(events)):
        worker = rng.integers(len(workers))
        if method == "reopen":
            workers[worker].close()
            workers[worker] = rb.RogueTS.open(place, priors, **options)
            memory.save(tmp_path / "state.json")
            memory = rb.RogueTS.load(tmp_path / "state.json")
        elif method == "lose the cache":
            sql("DELETE FROM rogue_beliefs")
        else:
            arguments, keywords = backend.next_call(method)
            answer = answer_of(memory, method, arguments, keywords)
            assert answer_of(workers[worker], method, arguments, keywords) == answer
            if answer is not rb.InputError:
                backend.note(method, arguments, answer)

    log = workers[0].to_log()
    frame = log.to_frame()
    pd.testing.assert_frame_equal(frame, memory.to_log().to_frame(), check_exact=True)
    assert list(zip(frame.participant, frame.time, strict=True)) == sorted(backend.standing)
    for row in frame.itertuples():
        answer = backend.standing[row.participant, row.time]
        assert (row.arm, row.available) == (answer.arm, answer.available)
        assert not answer.available or row.probability == answer.probabilities[answer.arm]

    workers[1].save(tmp_path / "stored.json")
    memory.copy_to(tmp_path / "copy.db")
    answers = [*backend.standing.values(), *backend.voided]
    randomized = sum(answer.available and not answer.recorded for answer in answers)
    for policy in (
        workers[0],
        rb.RogueTS.load(tmp_path / "stored.json"),
        rb.RogueTS.open(tmp_path / "copy.db"),
    ):
        check = policy.replay(progress=False)
        assert (check.ok, check.decisions, check.largest_difference) == (True, randomized, 0)
    try:
        assert rb.replay(priors, log, progress=False, **options).ok
    except rb.InputError as error:
        assert "needs the store" in str(error)
    for worker in workers:
        worker.close()
