"""The dose test, on trials from simulators that share no code with the model."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from support import codes, shared_log, the_finding

import rogue_bayes as rb
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._experiments.worlds.independent import INDEPENDENT_SCENARIOS, IndependentScenario
from rogue_bayes._randomization.dose import FALLS, GROWS, dose_test, dose_test_after_choice
from rogue_bayes._randomization.dose_slopes import discounted
from rogue_bayes._randomization.marginal import marginal_effects

pytestmark = pytest.mark.filterwarnings("error")

# Runs of chance fade with a half-life of 6 decisions, which is one of those that the test tries.
WEAR = IndependentScenario("", (0.7,), wear=-1.0, persistence=0.5 ** (1 / 6))
STRICT = 1e-5  # an alpha at which no seed makes a false claim


def log_of(world, participants=300, decisions=80, seed=1, **changes):
    world = INDEPENDENT_SCENARIOS[world] if isinstance(world, str) else world
    return replace(world, **changes).trial(seed, participants, decisions).log


def rows_of(log, kept):
    fields = ("person", "time", "arm", "outcome", "available", "probability", "probabilities")
    return replace(log, **{name: getattr(log, name)[kept] for name in fields})


def without_probabilities(log):
    return replace(log, probability=np.full(len(log.arm), np.nan), probabilities=None)


def slope_at(result, half_life):
    return next(each for each in result.tried if each.half_life == half_life)


@pytest.mark.parametrize("changes", [{}, {"availability": 0.7, "missing": 0.2}, {"state_rate": 0.2}])
def test_the_slope_is_the_wear(changes):
    result = dose_test(log_of(WEAR, **changes))["prompt"]
    found = slope_at(result, 6)
    assert result.verdict == "falls with use"
    assert result.sentence.code == "benefit_changes_with_use" and result.sentence.fields["falls"]
    assert result.sentence.fields["slope"] == Estimate(
        value=result.slope, se=result.se, lower=result.lower, upper=result.upper
    )
    assert abs(found.slope + 1) < 4.5 * found.se < 0.95


def test_slope_and_error_match_wcls_with_the_surprise_as_a_moderator():
    log = log_of(WEAR, participants=100)
    chance = log.arm.reshape(100, -1) - log.arm.mean()
    surprise = lfilter([0, 1 - WEAR.persistence], [1, -WEAR.persistence], chance).ravel()
    level = np.repeat(log.outcome.reshape(100, -1).mean(axis=1), 80)
    both = replace(log, covariates={"surprise": surprise, "level": level})
    expected = rb.wcls(both, moderators=["surprise", "time"]).moderation["prompt"]["surprise"]
    found = slope_at(dose_test(log)["prompt"], 6)
    assert found.slope == pytest.approx(expected.estimate, abs=expected.se)
    assert found.se == pytest.approx(expected.se, rel=0.25)


def test_discounting_is_the_recursion_and_a_pause_leaves_out_the_latest():
    values = np.random.default_rng(1).normal(size=(3, 12))
    A = 0.5 ** (1 / 2)
    for pause in (0, 2):
        expected = [(1 - A) * sum(A ** (11 - 1 - k) * row[k] for k in range(11 - pause)) for row in values]
        np.testing.assert_allclose(discounted(values, 2, pause)[:, 11], expected)


@pytest.mark.parametrize("world", [name for name, world in INDEPENDENT_SCENARIOS.items() if not world.wear])
def test_no_claim_without_wear(world):
    assert {each.verdict for each in dose_test(log_of(world), alpha=STRICT).values()} == {"not shown"}


def test_a_rule_of_rest_does_not_pass_for_wear_when_probabilities_follow_the_person():
    test = dose_test(log_of("resting", 2000, 60, effect_spread=1.0, learned_rate=0.35), alpha=STRICT)
    assert test["prompt"].verdict == "not shown"
    assert (
        the_finding(test.notes, "recent_use_left_out_of_dose").fields["decisions"]
        >= INDEPENDENT_SCENARIOS["resting"].rest
    )


@pytest.mark.slow
def test_false_claims_over_several_arms_stay_rare():
    claims = [
        any(each.verdict in (FALLS, GROWS) for each in dose_test(log_of("three-arms", 20, 60, seed)).values())
        for seed in range(400)
    ]
    assert np.mean(claims) < 0.085


def test_the_verdict_is_about_the_benefit():
    log = log_of(WEAR)
    assert dose_test(log_of(WEAR, wear=1.0))["prompt"].verdict == "grows with use"
    turned = replace(log, outcome=-log.outcome, info=replace(log.info, lower_is_better=True))
    assert turned.info.goal == -1
    assert dose_test(turned)["prompt"].slope == pytest.approx(dose_test(log)["prompt"].slope)


def test_a_shared_dose():
    log = log_of(WEAR, 600, effects=(0.7, 0.3), shared_dose=True)
    for result in dose_test(log, shared_dose=True).values():
        found = slope_at(result, 6)
        assert abs(found.slope + 1) < 4.5 * found.se < 0.8
        assert result.sentence.fields["shared_dose"]
    busy = replace(log, info=replace(log.info, baseline_is_idle=False))
    assert dose_test(busy, shared_dose=True)["prompt 1"].reason.code == "shared_dose_not_randomized"
    assert the_finding(dose_test(busy).notes, "using_an_arm_rests_the_baseline").fields == {
        "baseline": "none"
    }


def test_declared_rates_narrow_the_interval():
    log = log_of("novelty", 200, 210, weekly_rate=0.3)
    plain, declared = (dose_test(log, random_rates=flag, alpha=STRICT)["prompt"] for flag in (False, True))
    assert declared.verdict == "not shown"
    assert declared.tried[-1].se < 0.5 * plain.tried[-1].se


def test_gaps_are_unavailable_decisions():
    log = log_of(WEAR, 30, availability=0.7)
    gaps = rows_of(log, log.available | np.isin(log.time, (0, 79)))
    assert dose_test(gaps)["prompt"].slope == pytest.approx(dose_test(log)["prompt"].slope)


def test_covariates_take_out_noise_and_missing_ones_cost_no_row():
    log, rng = log_of(WEAR, 100), np.random.default_rng(2)
    weather, place = rng.normal(size=len(log.arm)), rng.choice(["home", "work"], len(log.arm))
    noisy = replace(log, outcome=log.outcome + 3 * weather + 6 * (place == "home"))
    weather[::100] = np.nan
    controlled = replace(noisy, covariates={"weather": weather, "place": place})
    assert slope_at(dose_test(controlled)["prompt"], 6).se < 0.5 * slope_at(dose_test(noisy)["prompt"], 6).se


@pytest.mark.parametrize("seed", range(3))
def test_interval_and_p_value_agree(seed):
    log = log_of("three-arms", 30, 120, seed)
    result = dose_test(log)["prompt 1"]
    assert (result.lower < 0 < result.upper) == (result.verdict == "not shown")
    edge = dose_test(log, alpha=result.p_value)["prompt 1"]
    assert min(abs(edge.lower), abs(edge.upper)) == pytest.approx(0, abs=1e-6)


def test_with_no_probabilities_they_are_assumed_fixed_unless_plainly_not():
    log = log_of(WEAR)
    assumed = dose_test(without_probabilities(log))
    assert assumed["prompt"].slope == dose_test(log)["prompt"].slope
    assert the_finding(assumed.notes, "dose_test_assumes_fixed_probabilities").fields == {"missing": None}
    for adaptive in (log_of("reactive"), log_of("novelty", learned_rate=0.3)):
        assert (
            dose_test(without_probabilities(adaptive))["prompt"].reason.code == "assignment_was_predictable"
        )


def test_logs_that_cannot_be_tested_say_why():
    log, three = log_of("stratified", 30), log_of("three-arms", 30)
    some = np.where(np.arange(len(log.arm)) % 9, log.probability, np.nan)
    wrong = np.where(log.arm == 1, 0.4 * log.probability, 1 - 0.4 * (1 - log.probability))
    cases = [
        ("dose_test_needs_participants", log_of(WEAR, 5)),
        ("dose_test_needs_participants", log_of(WEAR, 100, 3)),
        ("dose_test_needs_outcomes", log_of(WEAR, 9, 4)),
        ("dose_test_needs_every_arms_probability", replace(three, probabilities=None)),
        ("dose_test_lacks_probabilities", replace(log, probability=some, probabilities=None)),
        ("assignment_was_predictable", replace(log, probability=wrong, probabilities=None)),
        ("dose_test_arm_had_almost_no_chance", log_of("novelty", 30, state_rate=0.499)),
        (
            "dose_test_arm_had_almost_no_chance",
            replace(log, probability=np.full(len(log.arm), 0.999), probabilities=None),
        ),
        ("outcome_constant_when_randomized", replace(log, outcome=np.ones(len(log.arm)))),
        ("too_little_variation_for_slope", replace(log, outcome=1.0 * log.arm)),
    ]
    for code, case in cases:
        test = dose_test(case)
        for arm, content in json.loads(json.dumps(test.to_dict(), allow_nan=False)).items():
            assert (content["verdict"], content["slope"]) == ("not applicable", None)
            assert test[arm].reason.code == code
            assert test[arm].sentence.fields == {"arm": arm, "reason": test[arm].reason}
            assert test[arm].sentence in " ".join(str(test).split())


def test_the_result_is_a_read_only_mapping_that_displays():
    test = dose_test(replace(log_of("weekly"), arms=("none", "<b>")), alpha=STRICT)
    assert list(test) == ["<b>"] and "none" not in test and test.get("none") is None
    assert pickle.loads(pickle.dumps(test)).to_dict() == json.loads(json.dumps(test.to_dict()))
    assert "<b>" not in test._repr_html_()
    assert pickle.loads(pickle.dumps(test))["<b>"].sentence.code == "change_with_use_not_shown"
    with pytest.raises(rb.InputError, match="walk"):
        test["walk"]
    with pytest.raises(TypeError):
        test.arms["<b>"] = None
    with pytest.raises(rb.InputError, match="read_log"):
        dose_test("pilot.csv")


def test_heartsteps_does_not_show_wear():
    test = dose_test(rb.read_log(shared_log("heartsteps_v1.csv"), adapter="heartsteps"))
    assert [each.verdict for each in test.values()] == ["not shown", "not shown"]


def test_marginal_effects_are_wcls_without_its_errors_and_warnings():
    log = log_of("stratified", 12)
    found, expected = marginal_effects(log)["prompt"], rb.wcls(log)["prompt"]
    assert (found.estimate, found.upper, found.df) == (expected.estimate, expected.upper, 10)

    rng = np.random.default_rng(1)
    crowded = replace(log, covariates={f"z{k}": rng.normal(size=len(log.arm)) for k in range(12)})
    assert marginal_effects(crowded)["prompt"] == found
    assert found.as_estimate() == expected.as_estimate()
    too_few = marginal_effects(log_of("stratified", 2))["prompt"]
    assert too_few.reason.code == "more_coefficients_than_participants"
    adaptive = marginal_effects(without_probabilities(log_of("resting")))["prompt"]
    assert codes(adaptive.warnings) == ["assumed_probabilities_look_wrong"]


@pytest.mark.parametrize(("shared_dose", "share"), [(False, 0.8), (True, 0.2)])
def test_a_chosen_dose_is_tested_at_its_share_of_alpha(shared_dose, share):
    log = log_of(WEAR, participants=30, decisions=60)
    chosen = dose_test_after_choice(log, shared_dose)
    stated = dose_test(log, shared_dose=shared_dose, alpha=share * 0.05)
    assert chosen.alpha == 0.05
    assert chosen["prompt"].tried == stated["prompt"].tried
    assert chosen["prompt"].verdict == stated["prompt"].verdict
    assert chosen["prompt"].p_value == min(1, stated["prompt"].p_value / share)
    assert the_finding(chosen.notes, "dose_was_chosen_from_log").fields["share"] == share
    assert "dose_was_chosen_from_log" not in codes(stated.notes)


def test_a_log_can_declare_its_random_rates():
    log = log_of(WEAR, participants=30, decisions=70, weekly_rate=0.3)
    declared = replace(log, info=replace(log.info, random_rates=True))
    assert dose_test(declared)["prompt"] == dose_test(log, random_rates=True)["prompt"]
    assert dose_test(declared)["prompt"].se != dose_test(log)["prompt"].se
    assert "random_rates_declared" in codes(dose_test_after_choice(declared, False).notes)
