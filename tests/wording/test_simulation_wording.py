"""The words of findings about simulated trials, where they branch or must name a setting."""

import pytest

from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.options import in_python
from rogue_bayes._wording import simulation as words


@pytest.mark.parametrize(
    ("verdict", "rival", "phrase"),
    [
        (words.ahead_does_better, "greedy", "does better than the greedy policy"),
        (words.ahead_does_worse, "fixed", "does worse than the best fixed rates"),
        (words.ahead_cannot_be_told_apart, "fixed", "cannot be told apart from the best fixed rates"),
    ],
)
def test_a_verdict_names_its_rival_and_gives_the_interval(verdict, rival, phrase):
    text = verdict(rival, "steps", Estimate(value=0.123, lower=0.05, upper=0.2))
    assert phrase in text
    assert text.endswith("mean steps is 0.12 (0.050 to 0.20).")


def test_the_warning_about_doses_names_each_policy_and_the_budget_with_its_price():
    advice = words.stay_inside_by_budget(9, 14, "steps", Estimate(value=-12, lower=-20, upper=-4))
    text = words.beyond_pilot_doses({"greedy": 0.5, "ahead": 0.25}, advice)
    assert "under the greedy policy at about 50% of decisions; under looking ahead at about 25%" in text
    assert "set --budget 9/14 " in text and "set budget=(9, 14). If" in in_python(text)
    assert "changes mean steps by -12" in text
    assert words.stay_inside_by_caps({"walk": 0.61}).endswith("set p_max to 0.61 for walk.")


@pytest.mark.parametrize("bounded", [True, False])
def test_a_comparison_says_when_it_had_no_bounds(bounded):
    assert ("no bounds" in words.how_policies_were_compared(2400, 1, bounded)) != bounded


def test_no_error_rate_above_its_target_is_said_in_a_word():
    assert words.error_rates_above_target(0.04, []).endswith("0.04: none.")
    assert words.error_rates_above_target(0.04, ["a", "b"]).endswith("0.04: a; b.")


def test_a_simulated_figure_has_a_true_minus_sign():
    assert words.plus_or_minus(Estimate(value=-0.5, se=0.012), digits=2) == "−0.50 ± 0.01"


def test_the_papers_people_say_when_curves_were_left_out():
    assert "--steady" in words.people_are_from_the_priors("steps", had_curves=True)
    assert "curves" not in words.people_are_from_the_priors("steps")
