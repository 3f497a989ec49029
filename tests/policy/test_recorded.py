"""Decisions that were made elsewhere: in the policy, in its log and replay, and in the analyses."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from stored_trials import ARMS, FALLBACK, KINDS, PLAIN, messy_trial, play, quick_only, warned
from support import steady, the_finding

import rogue_bayes as rb
from rogue_bayes._policy.deployed.replay import replay_findings

pytestmark = pytest.mark.filterwarnings("error::rogue_bayes.RogueWarning")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("late", [[4], [0], [5, 3, 4]], ids=str)
def test_a_late_record_ends_where_a_policy_that_made_it_on_time_does(kind, late):
    priors, options = KINDS[kind]
    given = {"covariates": {"home": 1}} if priors.terms else {}
    on_time, told_late = (rb.RogueTS(priors, p_min=0.001, seed=3, **options) for _ in range(2))
    made = [on_time.decide("a", time, **given) for time in range(8)]

    def tell(policy, times):
        for time in times:
            policy.record("a", time, made[time].arm, made[time].probabilities, **given)

    others = [time for time in range(8) if time not in late]
    tell(told_late, others)
    for policy in (on_time, told_late):
        for time in others:
            policy.observe("a", time, time % 3)
    tell(told_late, late)
    for policy in (on_time, told_late):
        policy.observe("a", late[0], 2)
    assert told_late.decide("a", 8, **given) == on_time.decide("a", 8, **given)


def test_a_late_record_is_dose_for_later_decisions_and_changes_no_earlier_answer():
    told, untold = (rb.RogueTS(PLAIN, seed=1) for _ in range(2))
    earlier = [told.decide("a", time) for time in (0, 6)]
    assert earlier == [untold.decide("a", time) for time in (0, 6)]
    for time in range(1, 6):
        assert told.record("a", time, "walk", FALLBACK) == told.decide("a", time, available=False)
    assert [told.decide("a", time) for time in (0, 6)] == earlier
    assert told.decide("a", 7).probabilities["walk"] < untold.decide("a", 7).probabilities["walk"] - 0.05


def test_a_prompt_that_was_certain_is_dose_and_its_outcome_teaches_nothing():
    found = {}
    for name, probabilities, outcome in [
        ("certain", {"walk": 1}, 3.0),
        ("drawn, no outcome", FALLBACK, None),
        ("drawn", FALLBACK, 3.0),
    ]:
        policy = rb.RogueTS(PLAIN, seed=1)
        assert policy.record("a", 0, "walk", probabilities).available == (name != "certain")
        if outcome:
            policy.observe("a", 0, outcome)
        found[name] = policy.decide("a", 1)
    assert found["certain"] == found["drawn, no outcome"] != found["drawn"]


@pytest.mark.parametrize("kind", quick_only(["ahead", "particle"], KINDS))
def test_replay_knows_when_each_record_arrived(kind, tmp_path):
    priors, options = KINDS[kind]
    options = {"p_min": 0.001, "seed": 7, **options}
    policy, calls = rb.RogueTS(priors, **options), messy_trial(priors)
    answers = {(each.participant, each.time): each for each in play(policy, calls) if each}
    policy.to_log().save(tmp_path / "log.csv")
    frame = policy.to_log().to_frame()
    assert list(frame.recorded_elsewhere) == [
        answers[key].recorded for key in zip(frame.participant, frame.time, strict=True)
    ]

    own = sum(each.available and not each.recorded for each in answers.values())
    for source in (tmp_path / "log.csv", frame.sample(frac=1, random_state=0)):
        check = rb.replay(priors, source, **options)
        assert (check.ok, check.decisions, check.largest_difference) == (True, own, 0)
        left_out = the_finding(replay_findings(check), "replay_leaves_out_recorded")
        assert left_out.fields["decisions"] == frame.recorded_elsewhere.sum()
    assert not rb.replay(priors, frame.assign(recorded_after=frame.time), **options).ok
    for after, message in [(frame.time - 1, r"Row \d+ .*recorded"), (None, "recorded_after")]:
        with pytest.raises(rb.InputError, match=message):
            rb.replay(priors, frame.assign(recorded_after=after), **options)


def test_only_a_state_with_a_record_needs_the_newer_format(tmp_path):
    policy, versions = rb.RogueTS(replace(PLAIN, format_version=1)), []
    for call in (lambda: policy.decide("a", 1), lambda: policy.record("a", 0, "walk", FALLBACK)):
        call()
        policy.save(tmp_path / "state.json")
        versions.append(json.loads((tmp_path / "state.json").read_text())["format_version"])
    assert versions == [1, 2]


@pytest.mark.parametrize(
    ("time", "arm", "probabilities", "message"),
    [
        (1, "wlak", FALLBACK, "'wlak'.*'walk'"),
        (1, 1, FALLBACK, r"arm .* 1\."),
        (1, "walk", 0.5, r"probabilities .* 0\.5\."),
        (1, "walk", [0.5, 0.5], r"none, walk, stand.*\[0\.5, 0\.5\]"),
        (1, "walk", [1.5, -0.5, 0], r"\[1\.5, -0\.5, 0\]"),
        (1, "walk", [np.nan, 0.5, 0.5], r"\[nan, "),
        (1, "walk", {"walk": 0.5}, r"probabilities .* 0\.5, "),
        (1, "walk", {"walk": 0.5, "run": 0.5}, "'run'"),
        (1, "walk", {"none": 1}, "{'walk': 1}"),
        (1, "walk", FALLBACK, "time 199999 .*100,000"),
        (200_000, "walk", FALLBACK, "time 200000.*policy"),
        (199_999, "stand", FALLBACK, r"recorded .*'walk' .*0\.333"),
        (199_999, "walk", FALLBACK, "recorded .*'walk'"),
    ],
)
def test_a_bad_record_is_refused_and_changes_nothing(time, arm, probabilities, message, tmp_path):
    policy = rb.RogueTS(PLAIN, seed=1)
    policy.decide("a", 200_000)
    policy.record("a", 199_999, "walk", np.full(3, 0.33))
    policy.save(tmp_path / "before")
    with pytest.raises(rb.InputError, match=message):
        policy.record("a", time, arm, probabilities)
    policy.save(tmp_path / "after")
    assert (tmp_path / "before").read_text() == (tmp_path / "after").read_text()


def test_a_fallback_that_shuts_out_an_arm_gets_a_warning():
    with pytest.warns(rb.RogueWarning) as caught:
        assert rb.RogueTS(PLAIN).record("a", 0, "walk", {"none": 0.5, "walk": 0.5}).available
    assert the_finding(warned(caught), "recorded_decision_excludes_arms").fields == {"arms": ["stand"]}


def outages(path, coached_outcome):
    """No arm does anything. Outcomes are 2 lower in an outage, when the phone mostly sends nothing."""
    rng, policy = np.random.default_rng(5), rb.RogueTS(PLAIN, mode="paper", p_min=0.3, seed=1)
    for person in range(24):
        for time in range(50):
            luck, outcome = rng.random(), rng.normal(scale=0.5)
            if luck < 0.1:
                policy.record(person, time, "walk", {"walk": 1})
                outcome += coached_outcome
            elif luck < 0.4:
                policy.record(person, time, str(rng.choice(ARMS, p=[0.8, 0.1, 0.1])), [0.8, 0.1, 0.1])
                outcome -= 2
            else:
                policy.decide(person, time)
            policy.observe(person, time, outcome)
    policy.to_log().save(path)
    return rb.read_log(path)


@pytest.mark.slow
def test_the_analyses_use_a_drawn_record_with_its_probabilities_and_a_certain_one_as_dose_alone(tmp_path):
    log, other = outages(tmp_path / "log.csv", -3), outages(tmp_path / "other.csv", 3)
    certain, drawn = log.probability == 1, log.arm_probabilities[:, 0] == 0.8
    assert certain.sum() > 60 and not log.used[certain].any()
    assert (log.played[log.person, log.step][certain] == 1).all()
    assert drawn.sum() > 200 and log.used[drawn].all()
    assert (
        the_finding(log.info.notes, "decisions_recorded_elsewhere").fields["decisions"]
        == (certain | drawn).sum()
    )

    wcls, dose = rb.wcls(log), rb.dose_test(log)
    assert wcls.rows == (~certain).sum()
    assert wcls.to_dict() == rb.wcls(other).to_dict()
    assert dose.to_dict() == rb.dose_test(other).to_dict()
    assert abs(dose["walk"].slope) < 5 * dose["walk"].se
    assert log.outcome[log.used & (log.arm == 1)].mean() - log.outcome[log.used & (log.arm == 0)].mean() > 0.5
    assert abs(wcls["walk"].estimate) < 0.4

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rb.RogueWarning)  # so short a run cannot converge
        fit = rb.fit(log, steady(), seed=1, draws=100, tune=150, chains=2, retry=False, progress=False)
    assert abs(fit.summary()["effects"]["walk"]["as_delivered"]["mean"]) < 0.3
