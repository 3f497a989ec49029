"""The branches in the words of WCLS, EMEE and the dose test."""

import pytest

from rogue_bayes._core.estimate import Estimate
from rogue_bayes._wording import randomization as words

SLOPE = Estimate(value=-0.5, lower=-1.25, upper=0.3)
FIGURES = {"slope": SLOPE, "half_life": 6.0, "p_value": 0.2, "alpha": 0.1}


def test_a_lack_of_chance_gives_its_cause_and_the_remedy():
    text = words.too_little_left_to_chance(words.arm_had_almost_no_chance("walk", 0.7))
    assert text.startswith("Too little of this log was left to chance. At 70% of the decisions, walk had")
    assert "p_min" in text


def test_only_the_causes_that_left_rows_out_are_listed():
    note = words.available_rows_left_out(not_randomized=0, no_outcome=1200, no_value={"heat": 3, "place": 0})
    assert note == "Available rows left out: 1,200 with no outcome; 3 with no value of heat."
    assert words.no_rows_to_compare("WCLS", "none", note).endswith(f"lacks them. {note}")
    assert words.no_rows_to_compare("WCLS", "none", None).endswith("lacks them.")


@pytest.mark.parametrize(
    "note", [words.weights_assume_fixed_probabilities, words.dose_test_assumes_fixed_probabilities]
)
def test_missing_probabilities_are_counted_unless_all_are_missing(note):
    assert note(None).startswith("The log has no probabilities")
    assert note(1500).startswith("1,500 rows have no probabilit")


def test_events():
    assert "only 1 event, from 1 participant," in words.few_events_under_arm("walk", 1, 1)
    assert "only 4 events, from 2 participants," in words.few_events_under_arm("walk", 4, 2)
    assert "left out" in words.no_event_under_arm("walk", rows_left_out=True)
    assert "left out" not in words.no_event_under_arm("walk", rows_left_out=False)


def test_a_claim_names_its_direction_and_the_use_that_was_counted():
    falls = words.benefit_changes_with_use("walk", falls=True, shared_dose=False, **FIGURES)
    grows = words.benefit_changes_with_use("walk", falls=False, shared_dose=True, **FIGURES)
    assert falls.startswith("The benefit of walk falls with use. ")
    assert grows.startswith("The benefit of walk grows with use of any prompt. ")
    assert "changes by -0.50 (90% interval -1.2 to 0.30, p-value 0.200)" in falls


def test_not_shown_is_no_denial_and_adds_the_longest_half_life_if_that_is_another():
    def sentence(longest):
        return words.change_with_use_not_shown(
            "walk", shared_dose=False, longest_half_life=longest, slope_at_longest=SLOPE, **FIGURES
        )

    assert "not to say that it does not" in sentence(6.0)
    assert "At a half-life" not in sentence(6.0)
    assert sentence(54.0).endswith("At a half-life of 54, the interval is -1.2 to 0.30.")


@pytest.mark.parametrize(
    ("predictor", "named"),
    [
        ("frequency", "how often"),
        ("time", "time in the study"),
        ("participant", "the participant"),
        ("recent_arms", "just before"),
        ("forecast", "earlier outcomes"),
    ],
)
def test_what_predicted_the_assignment_is_named(predictor, named):
    assert named in words.assignment_was_predictable(predictor)
