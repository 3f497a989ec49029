"""The branches in the words of the standard analysis."""

import math

import pytest

from rogue_bayes._core.estimate import Estimate
from rogue_bayes._wording import standard as words
from rogue_bayes._wording.units import Units

POINTS = Estimate(value=0.09, lower=0.07, upper=0.11)
TRIPLED = Estimate(value=math.log(3), lower=math.log(2), upper=math.log(4.5))
OPENED = Units(name="opening", binary=True)


def test_a_binary_outcome_leads_with_its_ratio():
    said = words.effect_by_randomization(
        arm="walk",
        against="none",
        term="lag 1",
        method="EMEE",
        direction=1,
        p_value=0.0001,
        difference=POINTS,
        log_ratio=TRIPLED,
        units=OPENED,
    )
    assert said == (
        "Against none, and 1 decision later, walk raised the chance of opening, with a ratio of 3.00 (95% "
        "interval 2.00 to 4.50), by EMEE (p < 0.001). The difference by WCLS is 9.0 percentage points (7.0 "
        "to 11.0)."
    )


@pytest.mark.parametrize(
    ("changes", "difference_changes", "expected"),
    [
        (False, True, "holds steady, to within chance"),
        (True, True, "changes too"),
        (True, False, "But the ratio changes"),
    ],
)
def test_a_ratio_is_set_beside_its_difference(changes, difference_changes, expected):
    said = words.ratio_beside_difference(
        changes=changes, difference_changes=difference_changes, p_value=0.5, log_slope=TRIPLED, per="day"
    )
    assert expected in said
    assert ("baseline's rate" in said) == (not changes)


@pytest.mark.parametrize(
    ("probabilities", "varied", "expected"),
    [
        ({}, False, "No randomization probabilities were recorded"),
        ({"none": (0.4, 0.4), "walk": (0.6, 0.6)}, False, "were 0.4 for none and 0.6 for walk"),
        ({"none": (0.2, 0.7), "walk": (0.3, 0.8)}, True, "ran from 0.2 to 0.7 for none"),
    ],
)
def test_the_methods_give_the_probabilities_availability_and_missing_data(probabilities, varied, expected):
    said = words.methods_of_design(
        participants=10,
        decision_points=1000,
        skipped=0,
        available=800,
        arms=("none", "walk"),
        probabilities=probabilities,
        varied=varied,
        without_probability=0,
        not_randomized=5,
        paused={},
        outcome="steps",
        no_arm=0,
        no_outcome=30,
        no_control=0,
        analysed=765,
    )
    for part in (
        expected,
        "800 of them (80.0%)",
        "certain at 5",
        "30 decisions with a missing outcome",
        "left 765",
    ):
        assert part in said


def test_the_methods_give_the_controls_the_correction_and_the_sidedness():
    said = words.methods_of_estimation(
        methods=["EMEE", "WCLS"],
        binary=True,
        baseline="none",
        merged=None,
        controls=["a", "b"],
        time_unit=None,
        moderators=[],
    )
    for part in ("risk ratio", "controlled for a and b", "small-sample correction", "two-sided"):
        assert part in said
