"""The words of a fit's answers, where they depend on the outcome's units or must name a flag."""

import pytest

from rogue_bayes._core.display import short_number, with_interval
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._wording import fit as words
from rogue_bayes._wording import standard
from rogue_bayes._wording.units import Units

EFFECT = Estimate(value=0.2, lower=0.05, upper=0.4)
STEPS = Units(name="activity", unit="steps")


@pytest.mark.parametrize(
    ("units", "options", "expected"),
    [
        (STEPS, {}, "0.20 steps (0.05 to 0.40)"),
        (Units(), {"name_interval": True}, "0.20 (95% interval 0.05 to 0.40)"),
        (Units(logged=True, unit="steps"), {}, "22% (5% to 49%)"),
        (Units(logged=True, turned_round=True), {"as_fall": True}, "18% (5% to 33%)"),
        (Units(turned_round=True, unit="steps"), {}, "-0.20 steps (-0.40 to -0.05)"),
        (Units(binary=True, turned_round=True), {"as_fall": True}, "20 percentage points (5 to 40)"),
        (Units(binary=True), {"with_unit": False}, "20 (5 to 40)"),
    ],
)
def test_an_effect_reads_on_the_outcome_as_recorded(units, options, expected):
    assert units.effect(EFFECT, **options) == expected


def test_an_absurd_effect_stays_on_the_log_scale():
    assert (
        Units(logged=True).effect(Estimate(value=10, lower=-30, upper=800))
        == "10 on the log scale (-30 to 800)"
    )


@pytest.mark.parametrize(
    ("decisions", "per_day", "expected"),
    [
        (162, 1, "162 days"),
        (498, 5, "100 days"),
        (54, 5, "11 days"),
        (2, 5, "0.4 days"),
        (1458, None, "1458 decisions"),
    ],
)
def test_a_half_life_has_no_exponent(decisions, per_day, expected):
    assert Units(decisions_per_day=per_day).span(decisions) == expected


def test_a_label_has_an_exponent_only_outside_the_everyday_range():
    assert [short_number(value) for value in (0.0, 0.25, -2e6, 3e12)] == ["0", "0.25", "-2000000", "3e+12"]


def test_a_skewed_interval_shows_its_lower_end():
    half_life = Estimate(value=12.34, lower=0.456, upper=789.0)
    assert with_interval(half_life) == "12 (0 to 789)"
    assert with_interval(half_life, skewed=True) == "12.34 (0.46 to 789.00)"


def test_a_fall_is_given_as_its_size_by_the_model_and_by_wcls():
    fall = Estimate(value=-0.2, lower=-0.4, upper=-0.05)
    found = standard.effect_by_randomization(
        arm="walk",
        against="none",
        term="",
        method="WCLS",
        direction=-1,
        p_value=0.02,
        difference=fall,
        log_ratio=None,
        units=STEPS,
    )
    said = words.effect_beside_model(
        found=found, effect=fall, ratio=None, as_fall=True, model_alone=False, units=STEPS
    )
    assert said == (
        "Against none, walk lowered activity by 0.20 steps (95% interval 0.05 to 0.40), by WCLS (p = 0.020). "
        "The model gives a fall of 0.20 steps (0.05 to 0.40)."
    )


def test_only_a_shown_wear_is_said_to_come_with_use():
    units = Units(binary=True)
    change = Estimate(value=-0.05, lower=-0.15, upper=0.025)
    shown = words.wear_is_shown(
        arm="a", falls=True, shared_dose=True, p_value=0.01, change=change, half_life=6, units=units
    )
    assert "falls with use of any prompt" in shown
    assert "if that builds up with a half-life of 6 decisions" in shown
    for by_model in (
        words.effect_changes_over_study(
            arm="a", fades=True, first=EFFECT, last=EFFECT, tested=True, units=units
        ),
        words.effect_changes_with_dose_in_model(arm="a", fades=True, allows_for_time=False),
    ):
        not_shown = words.wear_is_not_shown(by_model, change, units)
        assert "with use" not in not_shown
        assert "cannot tell use from time" in not_shown
        assert "-15 to 2.5 percentage points" in not_shown


@pytest.mark.parametrize(
    ("finding", "flag"),
    [
        (words.every_arm_drifts(declines=True), "--trend"),
        (words.fitted_without_moderator(), "--moderator"),
        (words.gap_from_missing_moderator(), "--moderator"),
        (words.gap_from_declared_rates(), "--random-rates"),
        (words.next_tell_use_from_time(try_curves=True, had_random_rates=True), "--steady"),
        (words.next_tell_use_from_time(try_curves=False, had_random_rates=False), "--random-rates"),
        (words.comparison_not_asked_for(), "--compare"),
    ],
    ids=lambda value: getattr(value, "code", value),
)
def test_advice_names_its_flag(finding, flag):
    assert flag in finding


def test_a_pilot_with_curves_and_random_rates_is_not_told_to_add_them():
    advice = words.next_tell_use_from_time(try_curves=False, had_random_rates=True)
    assert not any(outdated in advice for outdated in ("--", "curve", "afresh"))


@pytest.mark.parametrize(
    ("log_bayes_factor", "clarity", "expected"),
    [
        (900.0, "clear", "clearly favours a shared dose (odds of over 1,000 to 1)"),
        (-4.0, "clear", "clearly favours own doses (odds of 54 to 1)"),
        (2.99, "leaning", "leans toward a shared dose (odds of 19 to 1)"),
        (-0.5, "cannot_tell", "cannot tell whether prompts share one (odds of 1.6 to 1 for own doses)"),
    ],
)
def test_the_choice_of_dose_gives_its_odds_its_rule_and_its_flags(log_bayes_factor, clarity, expected):
    said = words.dose_was_chosen(
        shared=log_bayes_factor > 3, log_bayes_factor=log_bayes_factor, clarity=clarity
    )
    assert all(part in said for part in (expected, "reach 20 to 1", "--own-dose", "--shared-dose"))
    assert ("one shared dose" in said) == (log_bayes_factor > 3)
