"""Checkpoints and the few doses that a database keeps save work, and change no digit."""

import json

import pytest
from stored_trials import COUNTS, FALLBACK, RICH

import rogue_bayes as rb
from rogue_bayes._policy.deployed import participants
from rogue_bayes._policy.deployed.participants import Participant
from rogue_bayes._policy.stored import cache

HOME = {"covariates": {"home": 1}}
WHY = {"reason": "a test"}
PARTICLE = {"particles": 100, "look_ahead": True, "seed": 1}
NAME = "person-4711"


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(participants, "CHECKPOINT_EVERY", 4)
    monkeypatch.setattr(cache, "_MOST_DOSES", 3)


def begun(policy):
    """Times 0 to 21, without 5, 13 and 18. Each outcome comes after the next decision."""
    times = [time for time in range(22) if time not in (5, 13, 18)]
    for previous, time in zip([None, *times], times, strict=False):
        policy.decide(NAME, time, **HOME)
        if previous is not None:
            policy.observe(NAME, previous, previous % 4)
    return policy


def state_of(policy, folder):
    policy.save(folder / "state.json")
    person = json.loads((folder / "state.json").read_text())["state"]["participants"][NAME]
    return person["belief"], person["awaited"], person["awaited_doses"]


def rebuilt_from_the_prior(policy, folder):
    """The saved state of the same records, with no checkpoint to start from."""
    policy.save(folder / "state.json")
    loaded = rb.RogueTS.load(folder / "state.json")
    with loaded._roster.everyone() as (person,):
        person.rebuild(person.records.values(), person.corrections, person.options)
    return state_of(loaded, folder)


def test_a_late_change_goes_on_from_a_checkpoint_to_the_very_same_belief(place, tmp_path, monkeypatch):
    policies = [begun(rb.RogueTS(COUNTS, **PARTICLE)), begun(rb.RogueTS.open(place, COUNTS, **PARTICLE))]
    learnt = []
    learn = Participant._learn
    monkeypatch.setattr(Participant, "_learn", lambda *given: learnt.append(given[1].time) or learn(*given))
    for change, first_learnt_again in [
        (lambda policy: policy.record(NAME, 18, "walk", FALLBACK, **HOME), 15),
        (lambda policy: policy.correct(NAME, 16, 5, **WHY), 11),
        (lambda policy: policy.void(NAME, 21, **WHY), 19),
        (lambda policy: policy.void(NAME, 20, **WHY), 15),
        (lambda policy: policy.record(NAME, 13, "stand", FALLBACK, **HOME), 11),
        (lambda policy: policy.record(NAME, 5, "walk", FALLBACK, **HOME), 0),
    ]:
        for policy in policies:
            learnt.clear()
            change(policy)
            assert learnt[0] == first_learnt_again
        expected = rebuilt_from_the_prior(policies[0], tmp_path)
        assert [state_of(policy, tmp_path) for policy in policies] == [expected, expected]


@pytest.mark.parametrize("mishap", ["damaged", "before a record", "before a correction", "before new priors"])
def test_a_checkpoint_that_is_damaged_or_out_of_date_is_passed_over(mishap, place, sql, tmp_path):
    policy = begun(rb.RogueTS.open(place, COUNTS, **PARTICLE))
    sql("CREATE TABLE earlier AS SELECT * FROM rogue_checkpoints")
    if mishap == "damaged":
        sql("UPDATE earlier SET arrays = (SELECT arrays FROM rogue_beliefs)")
    elif mishap == "before a record":
        policy.record(NAME, 13, "walk", FALLBACK, **HOME)
    elif mishap == "before a correction":
        policy.correct(NAME, 2, 5, **WHY)
    else:
        policy.amend(priors=rb.make_priors(rb.Population.example("negative_binomial")), **WHY)
        policy.decide(NAME, 22)
    sql("DELETE FROM rogue_checkpoints")
    sql("INSERT INTO rogue_checkpoints SELECT * FROM earlier")
    policy.record(NAME, 18, "walk", FALLBACK, **HOME)
    assert state_of(policy, tmp_path) == rebuilt_from_the_prior(policy, tmp_path)


def test_few_checkpoints_are_kept_and_erasing_leaves_none(place, sql, tmp_path):
    begun(rb.RogueTS(COUNTS, **PARTICLE)).copy_to(place)
    with rb.RogueTS.open(place) as policy:
        policy.decide(NAME, 24, **HOME)
        assert sql("SELECT time FROM rogue_checkpoints ORDER BY time") == [(16,), (20,), (24,)]
        ((arrays,),) = sql("SELECT arrays FROM rogue_checkpoints WHERE time = 20")
        policy.erase(NAME)
        assert sql("SELECT * FROM rogue_checkpoints") == []
        for file in tmp_path.iterdir():
            assert NAME.encode() not in file.read_bytes()
            assert arrays[:16] not in file.read_bytes()


def test_outcomes_that_never_come_do_not_pile_up_and_can_still_be_learnt(place, sql, tmp_path):
    policies = [rb.RogueTS(RICH, seed=1), rb.RogueTS.open(place, RICH, seed=1)]
    for policy in policies:
        for time in (0, 1, 2, 5, 6, 7, 8, 11, 12, 13):
            policy.decide(NAME, time, available=time != 6, **HOME)
    assert json.loads(sql("SELECT belief FROM rogue_beliefs")[0][0])["awaited"] == [11, 12, 13]
    for time in (7, 0, 1, 6, 13):
        for policy in policies:
            policy.observe(NAME, time, time / 10)
        assert state_of(policies[0], tmp_path) == state_of(policies[1], tmp_path)
