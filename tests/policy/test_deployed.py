"""RogueTS as a backend meets it."""

import json
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from seed_shift import shift
from stored_trials import play, warned
from support import SAVED, assert_within_chance, codes, steady

import rogue_bayes as rb
from rogue_bayes._core.transform import Transform
from rogue_bayes._logs.trial_log import LogInfo
from rogue_bayes._policy.deployed.replay import replay_findings
from rogue_bayes._policy.rules.thompson import Thompson
from rogue_bayes._priors.make import priors_from_population
from rogue_bayes._rogue.regressors import Term

pytestmark = pytest.mark.filterwarnings("error::rogue_bayes.RogueWarning")

PLAIN = rb.make_priors(rb.Population.example())
TERMS = (Term("before", 2.0, 1.5), Term("place", 0.3, 0.46, "work", "home"), Term(None, 20.0, 40.0))
LOGGED = LogInfo(
    outcome_name="steps", outcome_transform=Transform(0.5), covariate_transforms={"before": Transform(0.5)}
)
RICH = priors_from_population(rb.Population.example(terms=TERMS, gamma=[0.4, -0.3, 0.001]), info=LOGGED)
MODES = [{"mode": "joint"}, {"mode": "paper"}, {"mode": "particle", "particles": 200}]


def messy_trial(names=("007", "=x", "NA"), length=25):
    """Calls with late entry, gaps, unavailability, and outcomes that are late, shuffled, repeated or lost."""
    rng, calls = np.random.default_rng(0), []
    for entry, name in enumerate(names):
        for time in np.flatnonzero(rng.random(length) < 0.85) + 3 * entry:
            covariates = {"before": rng.normal(2, 1.5), "place": str(rng.choice(["home", "work"]))}
            options = {"available": rng.random() < 0.85, "covariates": covariates}
            calls.append((time, "decide", (name, time), options))
            outcome = rng.normal(0.5, 1.5)
            for delay in rng.exponential(2, rng.choice(3, p=[0.1, 0.7, 0.2])):
                calls.append((time + delay, "observe", (name, time, outcome), {}))
    return [call[1:] for call in sorted(calls, key=lambda call: call[0])]


def only_belief(policy):
    with policy._roster.everyone() as (person,):
        return person.belief


def chances(decision):
    return np.array(list(decision.probabilities.values()))


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_saving_and_loading_at_any_step_changes_no_later_decision(mode, tmp_path):
    calls = messy_trial(("a", "b"), 12)
    expected = play(rb.RogueTS(RICH, p_min=0.1, seed=7, **mode), calls)
    policy, answers = rb.RogueTS(RICH, p_min=0.1, seed=7, **mode), []
    for call in calls:
        policy.save(tmp_path / "state")
        policy = rb.RogueTS.load(tmp_path / "state")
        answers += play(policy, [call])
    assert answers == expected


@pytest.mark.parametrize(
    ("mode", "tolerance"),
    [("joint", 1e-10), ("paper", 1e-10), pytest.param("particle", 0.04, marks=pytest.mark.slow)],
)
def test_outcomes_in_another_order_give_the_same_belief(mode, tolerance):
    rng, beliefs = np.random.default_rng(0), []
    outcomes = np.sin(np.arange(30) ** 2)
    for order in (range(30), rng.permutation(30), []):
        policy = rb.RogueTS(PLAIN, seed=1, mode=mode, particles=10_000)
        arms = [policy.decide("p", t).arm for t in range(30)]
        for t in order:
            policy.observe("p", t, outcomes[t] + (arms[t] == "none"))
        beliefs.append(chances(policy.decide("p", 30)))
    np.testing.assert_allclose(beliefs[0], beliefs[1], atol=tolerance)
    assert np.abs(beliefs[0] - beliefs[2]).max() > 0.1


@pytest.mark.parametrize("mode", MODES)
def test_replay_rebuilds_every_probability_from_the_log_its_frame_and_its_file(mode, tmp_path):
    options = {"p_min": {"none": 0.2}, "p_max": [1, 0.6, 0.6], "seed": 7, **mode}
    policy = rb.RogueTS(RICH, **options)
    play(policy, messy_trial())
    log = policy.to_log()
    log.save(tmp_path / "log.csv")
    for source in (log, log.to_frame().sample(frac=1, random_state=0), tmp_path / "log.csv"):
        result = rb.replay(RICH, source, **options)
        assert (result.ok, result.decisions, result.largest_difference) == (True, log.available.sum(), 0)

    again = rb.read_log(tmp_path / "log.csv")
    assert (again.participants, again.arms, list(again.covariates)) == (
        log.participants,
        log.arms,
        ["before", "place"],
    )
    assert again.info.outcome_label == "log(steps + 0.5)"
    np.testing.assert_array_equal(again.used, log.used)
    np.testing.assert_allclose(again.probability, log.probability)
    without_arrivals = rb.replay(RICH, again, **options)
    assert codes(replay_findings(without_arrivals)) == ["replay_differs", "replay_lacks_arrival_times"]


@pytest.mark.slow
def test_a_fit_of_the_log_finds_the_effects_behind_its_outcomes():
    policy, rng = rb.RogueTS(RICH, p_min=0.2, seed=shift()), np.random.default_rng(1)
    effects, outcomes = {"none": 0.0, "walk": 1.0, "stand": -0.5}, {}
    for method, (name, time, *_), options in messy_trial([f"p{number}" for number in range(8)], 40):
        if method == "decide":
            arm, before = policy.decide(name, time, **options).arm, options["covariates"]["before"]
            outcomes[name, time] = effects[arm] + 0.4 * (before - 2) + rng.normal(0, 0.15)
        else:
            policy.observe(name, time, outcomes[name, time])
    log = policy.to_log()
    with pytest.warns(rb.RogueWarning):
        fit = rb.fit(log, steady(), seed=1, draws=100, tune=200, chains=2, retry=False, progress=False)
    assert not fit.converged
    delivered = fit.effects()["mean"].xs("as_delivered", level="effect")
    np.testing.assert_allclose(delivered[["walk", "stand"]], [1.0, -0.5], atol=0.15)
    assert fit.population.gamma[:, 0].mean() == pytest.approx(0.4, abs=0.04)
    np.testing.assert_array_equal(fit.log.used, log.used)
    np.testing.assert_array_equal(fit.log.probability, log.probability)


def test_replay_finds_a_wrong_probability_arm_or_option():
    policy = rb.RogueTS(RICH, p_min=0.1, seed=7)
    play(policy, messy_trial())
    frame = policy.to_log().to_frame()
    for options, ok, code in [
        ({"p_min": 0.1, "seed": 7}, True, "replay_matches"),
        ({"p_min": 0.2}, False, "replay_differs"),
        ({"p_min": 0.1, "seed": 8}, False, "replay_draws_other_arms"),
    ]:
        result = rb.replay(RICH, frame, **options)
        assert (bool(result), codes(replay_findings(result))) == (ok, [code])
    row = frame.index[frame["available"]][5]
    for column, value in [("probability", 1 / 3), ("probability", np.nan), ("probability_walk", 0.999)]:
        edited = frame.copy()
        edited.loc[row, column] = value
        assert rb.replay(RICH, edited, p_min=0.1).mismatches == (("007", frame["time"][row]),)


@pytest.mark.parametrize("idle", [True, False])
@pytest.mark.parametrize(("name", "mode"), [("rogue-ts", "joint"), ("rogue-ts-paper", "paper")])
def test_the_simulator_and_the_deployed_policy_give_the_same_probabilities(name, mode, idle):
    priors = priors_from_population(RICH.population, info=LogInfo(baseline_is_idle=idle))
    log = rb.simulate(
        priors, participants=3, decisions=30, policy=name, p_min=0.1, availability=0.7, seed=1
    ).log
    assert rb.replay(priors, log, p_min=0.1, mode=mode).largest_difference < 1e-10


@pytest.mark.slow
def test_drawn_frequencies_match_the_logged_probabilities():
    policy = rb.RogueTS(PLAIN, p_min=[0.2, 0.05, 0.05], p_max={"walk": 0.5}, seed=shift(), mode="paper")
    decisions = [policy.decide(person, t) for person in range(450) for t in range(10)]
    logged = np.array([chances(decision) for decision in decisions])
    drawn = np.array([decision.arm for decision in decisions])[:, None] == PLAIN.arms
    assert (logged[:, 0].min(), logged[:, 1].max()) == (0.2, 0.5)
    assert_within_chance((drawn - logged).sum(axis=0), np.sqrt((logged * (1 - logged)).sum(axis=0)))
    assert sorted(policy.to_log().probability) == sorted(logged[drawn])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("idle", [True, False])
def test_a_skipped_decision_is_an_unavailable_one_and_time_counts_from_entry(mode, idle):
    priors = priors_from_population(rb.Population.example(), info=LogInfo(baseline_is_idle=idle))
    skipping, away, late = (rb.RogueTS(priors, seed=1, p_min=[0, 1, 0], **mode) for _ in range(3))
    for policy, start in ((skipping, 0), (away, 0), (late, 500)):
        policy.decide("p", start)
    for t in range(1, 9):
        assert away.decide("p", t, available=False).arm == ("none" if idle else None)
    away.observe("p", 4, 3.0)
    beliefs = []
    for policy, start in ((skipping, 0), (away, 0), (late, 500)):
        policy.decide("p", start + 9)
        beliefs.append(Thompson(only_belief(policy)).probabilities(9, np.zeros(0)))
    np.testing.assert_allclose(beliefs[1:], [beliefs[0]] * 2, atol=1e-12)
    assert away.to_log().outcome[4] == 3.0


def test_a_retry_gets_the_first_answer_even_after_later_events():
    policy = rb.RogueTS(RICH, seed=1)
    first = policy.decide(17, 0, covariates={"before": 1, "place": "home"})
    policy.observe("17", 0, 2.0)
    policy.decide("17", 1, available=False)
    assert policy.decide("17", 0, covariates={"before": 1, "place": "home"}) == first
    with pytest.warns(rb.RogueWarning) as caught:
        assert policy.decide("17", 0, covariates={"before": 2, "place": "home"}) == first
    (finding,) = warned(caught)
    assert (finding.code, finding.fields) == ("retry_has_other_covariates", {"participant": "17", "time": 0})


def test_threads_that_repeat_each_others_calls_leave_the_serial_result():
    calls = messy_trial()
    serial, shared = rb.RogueTS(RICH, seed=1), rb.RogueTS(RICH, seed=1)
    expected = play(serial, calls)
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(play, [shared] * 6, [calls] * 6)) == [expected] * 6
    assert shared.to_log().to_frame().equals(serial.to_log().to_frame())


@pytest.mark.parametrize(
    ("method", "arguments", "options", "message"),
    [
        ("observe", ("p", 7, float("nan")), {}, "nan.*observe"),
        ("observe", ("p", 7, float("inf")), {}, "inf"),
        ("observe", ("p", 7, "3"), {}, "'3'"),
        ("observe", ("p", 7, -5), {"raw": True}, r"-5.*log\("),
        ("observe", ("p", 6, 1.0), {}, "'p' .*time 6.*decide"),
        ("observe", ("q", 5, 1.0), {}, "'q' .*time 5.*decide"),
        ("observe", ("p", 5, 2.0), {}, r"1\.0 .*time 5.* 2\.0"),
        ("decide", ("p", 6), {"available": False}, "time 7.* 6"),
        ("decide", ("p", 7), {"available": False}, "time 7 .*available=True"),
        ("decide", ("p", 8), {"available": "no"}, "available .*'no'"),
        ("decide", ("q", 1_700_000_000), {}, "time 1700000000"),
        ("decide", ("p", 200_000), {"available": False}, "time 200000"),
        ("decide", ("q", 1.5), {}, r"time .*1\.5"),
        ("decide", (None, 0), {}, "participant .*None"),
        ("decide", ("q", 0), {"covariates": {"befor": 1}}, "'befor'.*'before'"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(method, arguments, options, message, tmp_path):
    policy = rb.RogueTS(RICH, seed=1)
    for t in (5, 7):
        policy.decide("p", t, covariates={"before": 1, "place": "home"})
    policy.observe("p", 5, 1.0)
    policy.save(tmp_path / "before")
    with pytest.raises(rb.InputError, match=message):
        getattr(policy, method)(*arguments, **options)
    policy.save(tmp_path / "after")
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()


@pytest.mark.parametrize(
    ("family", "outcome"), [("bernoulli", 2), ("negative_binomial", 1.5), ("hurdle", -1)]
)
def test_an_outcome_that_the_family_cannot_give_is_refused(family, outcome):
    policy = rb.RogueTS(rb.make_priors(rb.Population.example(family)))
    policy.decide("p", 0)
    with pytest.raises(rb.InputError, match=f"not {outcome}"):
        policy.observe("p", 0, outcome)


def test_raw_values_are_transformed_and_untransformed_ones_are_noticed():
    policy = rb.RogueTS(RICH, seed=1)
    policy.decide("p", 0, covariates={"before": 99.5, "place": "work"}, raw=True)
    policy.observe("p", 0, 9.5, raw=True)
    log = policy.to_log()
    assert (log.outcome[0], log.covariates["before"][0]) == pytest.approx(np.log([10, 100]))
    with pytest.warns(rb.RogueWarning) as caught:
        policy.decide("p", 1, covariates={"before": 800, "place": "work"})
        policy.observe("p", 1, 350)
        policy.decide("p", 2, covariates={"before": 1e20, "place": "work"}, raw=True)
    findings = warned(caught)
    assert set(codes(findings)) == {"value_far_from_pilot"}
    assert [(each.fields["name"], each.fields["value"], each.fields["may_be_raw"]) for each in findings] == [
        ("before", 800, True),
        ("steps", 350, True),
        ("before", pytest.approx(np.log(1e20)), False),
    ]


def test_each_level_that_the_pilot_never_saw_gets_one_warning():
    policy = rb.RogueTS(RICH, seed=1)
    with pytest.warns(rb.RogueWarning) as caught:
        for time, place in enumerate(["gym", "gym", "car"]):
            policy.decide("p", time, covariates={"before": 1, "place": place})
    assert [(each.code, each.fields["level"]) for each in warned(caught)] == [
        ("level_not_in_pilot", "gym"),
        ("level_not_in_pilot", "car"),
    ]


@pytest.mark.parametrize(("mode", "tolerance"), [("joint", 1e-10), ("particle", 0.04)])
def test_a_missing_covariate_joins_the_noise_with_one_warning(mode, tolerance):
    known = {"tau_w": 0, "tau_s": 0, "tau_A": 0, "tau_v": 0.5}
    with_terms = rb.Population.example(terms=TERMS[:2], gamma=[0.8, -2], **known)
    noisier = rb.Population.example(mu_sigma=np.log(1 + 1.2**2 + 4 * 0.3 * 0.7) / 2, **known)
    beliefs = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for population in (with_terms, noisier):
            policy = rb.RogueTS(rb.make_priors(population), seed=1, mode=mode, particles=4000, p_min=1 / 3)
            for t in range(15):
                policy.observe("p", t, 2.0 * (policy.decide("p", t).arm == "stand"))
            assert not policy.to_log().covariates
            beliefs.append(Thompson(only_belief(policy)).probabilities(14, np.zeros(len(population.terms))))
    (finding,) = warned(caught)
    assert finding.code == "covariates_not_given"
    assert finding.fields == {"covariates": ["before", "place"], "moderators": []}
    np.testing.assert_allclose(*beliefs, atol=tolerance)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "JSON"),
        (lambda text: text.replace('"seed":1', '"seed":2'), "checksum"),
        (lambda text: text.replace('"format_version":3', '"format_version":4', 1), "version 4"),
        (lambda text: json.dumps(json.loads(text)["state"]["priors"]), "rogue-bayes policy state"),
    ],
)
def test_a_damaged_or_newer_state_is_refused(damage, message, tmp_path):
    path = tmp_path / "state"
    rb.RogueTS(PLAIN, seed=1).save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(rb.InputError, match=message):
        rb.RogueTS.load(path)


@pytest.mark.parametrize("mode", ["joint", "particle"])
def test_a_state_saved_by_the_first_release_resumes_as_it_did_then(mode):
    """The saved log is of the same trial, run on past the save without a break."""
    policy = rb.RogueTS.load(SAVED / f"policy-{mode}-v1.json")
    assert rb.replay(
        policy.priors, SAVED / f"policy-{mode}-v1.csv", p_min=0.1, seed=7, mode=mode, particles=100
    )
    policy.observe("a", 2, 1.5)
    decision, log = policy.decide("a", 6), pd.read_csv(SAVED / f"policy-{mode}-v1.csv")
    row = log.set_index(["participant", "time"]).loc["a", 6]
    assert decision.arm == row["arm"]
    assert decision.probabilities[decision.arm] == pytest.approx(row["probability"], abs=1e-9)


@pytest.mark.slow
def test_loading_priors_and_deciding_imports_nothing_heavy(tmp_path):
    rb.make_priors(rb.Population.example("hurdle")).save(tmp_path / "hurdle.json")
    rb.make_priors(rb.Population.example(arms=tuple("abcde"))).save(tmp_path / "five.json")
    script = """
import sys, rogue_bayes as rb
for name in ("hurdle.json", "five.json"):
    policy = rb.RogueTS(rb.load_priors(name), p_min=0.1, seed=7)
    policy.decide("p1", 0); policy.observe("p1", 0, 5.2)
    policy.save("state"); rb.RogueTS.load("state").to_log()
print([name for name in ("pymc", "pytensor", "pandas", "numba", "xarray", "pyarrow") if name in sys.modules])
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert run.stdout.strip() == "[]"
