"""The words of planning: a protocol's sentence, and the figures in a design's verdict."""

import pytest

import rogue_bayes as rb
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._wording import planning as words

TRIAL = {"days": 42, "decisions_per_day": 5, "probability": 0.4, "effect": 0.1}
POWER = Estimate(value=0.812, se=0.001)


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (0.4, 3, "0.4"),
        (1 / 3, 3, "0.333"),
        (0, 3, "0"),
        (160, 2, "160"),
        (1200, 3, "1,200"),
        (1.5e-10, 3, "1.5e-10"),
    ],
)
def test_a_trimmed_number_has_no_trailing_zeros_and_no_everyday_exponent(value, digits, text):
    assert words.trimmed(value, digits) == text


@pytest.mark.parametrize(
    ("changes", "phrases"),
    [
        ({}, ["is constant at 0.1,", "probability of 0.4,", "by WCLS with 1 control term,", "Liao"]),
        ({"initial_effect": 0.2}, ["is linear in the day, is 0.2 on day 1 and averages 0.1,"]),
        ({"peak_day": 29, "availability": 0.7}, ["With 32 participants", "80% power", "peaks on day 29 and"]),
        ({"probability": [0.2, 0.6] * 21}, ["varies between 0.2 and 0.6 (mean 0.4)"]),
        ({"baseline_rate": 0.2}, ["risk ratio that is constant at 1.11,", "prompt of 0.2,", "EMEE", "Cohn"]),
        ({"baseline_rate": 1e-4, "effect": 7}, ["constant at 1,097,"]),
        ({"participants": 10**6}, ["99% power"]),
    ],
)
def test_the_protocols_sentence_states_what_was_assumed(changes, phrases):
    sentence = rb.sample_size(**TRIAL | changes).sentence
    assert [phrase for phrase in phrases if phrase not in sentence] == []


def test_a_verdict_gives_what_to_pass_to_the_policy():
    assert "p_min = 0.15 (p_max = 0.85)." in words.design_feasible(0.15, 0.85, POWER)
    assert "p_max" not in words.design_feasible(0.15, None, POWER)
    trial = {"participants": 20, "decisions": 30, "effect": 1, "effect_scale": "steps", "test": "wcls"}
    aim = words.design_aim(**trial, alpha=0.05, power=0.8, looks_ahead=True, caps={"walk": 0.7})
    assert aim.endswith("(look_ahead=True, horizon=30). Its p_max is 0.7 for walk.")


def test_a_simulated_share_never_looks_exact():
    assert words.simulated_share(POWER) == "0.81 ± 0.01"


def test_too_many_rejections_mean_something_else_under_wcls():
    assert "NOT for the rested effect" in words.design_rejects_too_often(POWER, "wcls")
    assert "Raise p_min" in words.design_rejects_too_often(POWER, "corrected")


def test_only_the_commonest_errors_of_a_run_are_listed():
    errors = [("a", 4), ("b", 3), ("c", 2), ("d", 1), ("e", 1)]
    account = words.replications_account(count=20, finished=9, unconverged=1, errors=errors, label="Trials")
    assert account.splitlines() == [
        "Trials: 9 of 20 replications finished, 1 of them unconverged; 11 failed.",
        "  4 × a",
        "  3 × b",
        "  2 × c",
        "  and 2 other errors",
    ]


def test_a_design_with_curves_does_not_blame_wear_alone():
    assert 'test="wcls"' in words.design_curves_cost_power()
    assert "estimate the curves" in words.design_has_curves("corrected")
    assert "estimate the curves" not in words.design_has_curves("wcls")
    assert "curves in time" in words.design_rejects_too_often(POWER, "corrected", has_curves=True)
    assert "change in time" in words.design_benefit_worn_away(0.1, ["walk"], has_curves=True)
    assert "a fade" in words.pilot_design_assumes(None, None)
    assert "a fade" not in words.pilot_design_assumes(None, None, has_curves=True)
