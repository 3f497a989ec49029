"""The words in which priors state their limits."""

from rogue_bayes._core.estimate import Estimate
from rogue_bayes._wording import priors as words

SLOPE = Estimate(value=-0.8, lower=-1.6, upper=0.1)


def test_only_a_claim_says_that_the_benefit_changes_with_use():
    claim = words.pilot_showed_wear("walk", "falls with use", SLOPE)
    assert "walk falls with use" in claim
    left_open = words.pilot_left_wear_open("walk", SLOPE)
    for text in (left_open, words.pilot_could_not_test_wear("walk"), words.priors_hold_no_dose_test()):
        assert "with use" not in text
        assert "tell use from time" in text
    for text in (claim, left_open):
        assert "-0.800 (95% interval -1.60 to 0.100)" in text


def test_the_dose_of_any_prompt_is_given_where_there_is_one():
    assert "passed 41% for walk. " in words.priors_doses_met({"walk": 0.41}, None)
    assert "41% for walk, 60% for any prompt. " in words.priors_doses_met({"walk": 0.41}, 0.6)


def test_the_choice_of_dose_says_which_way_the_odds_lie():
    assert "chose this shared dose" in words.priors_dose_was_chosen(True, 4.0)
    assert "odds of 54 to 1" in words.priors_dose_was_chosen(True, 4.0)
    assert "odds of over 1,000 to 1" in words.priors_dose_was_chosen(True, 5000.0)
    assert "a shared one by odds of only 2.7 to 1" in words.priors_dose_was_chosen(False, 1.0)
    assert "each kind of prompt, which the pilot favoured by odds of 2.7" in words.priors_dose_was_chosen(
        False, -1.0
    )
