"""How flags are grouped by cause, and which of them reach a fit's findings."""

import pytest

import rogue_bayes as rb
from rogue_bayes._checks.result import in_brief


def checks_with(**grades):
    """A grade may be followed by a trait, as in "priors level"."""
    flags = []
    for name, grade in grades.items():
        grade, _, trait = grade.partition(" ")
        flags.append(rb.Check(name, name, "flagged", f"{name} found.", grade=grade, trait=trait))
    return rb.Checks((*flags, rb.Check("other", "other", "ok", "")), seed=1, rate=0.01)


@pytest.mark.parametrize(
    ("grades", "causes"),
    [
        ({"zeros": "predictions", "calibration": "priors"}, [["calibration", "zeros"]]),
        ({"dose": "effects", "shared_decline": "effects"}, [["shared_decline", "dose"]]),
        ({"dose": "effects", "shared_decline": "predictions"}, [["dose"], ["shared_decline"]]),
        ({"zeros": "priors", "moderation": "effects"}, [["zeros"], ["moderation"]]),
        ({"zeros": "predictions", "moderation": "effects"}, [["moderation"], ["zeros"]]),
        ({"spread": "priors level", "participants": "predictions level"}, [["spread", "participants"]]),
        ({"spread": "priors level", "participants": "predictions course"}, [["spread"], ["participants"]]),
    ],
)
def test_a_cause_is_led_by_its_most_serious_flag_and_hides_no_other(grades, causes):
    checks = checks_with(**grades)
    assert [[check.name for check in cause] for cause in checks.causes] == causes
    assert all(check.finding in " ".join(str(checks).split()) for check in checks.flagged)


def test_only_causes_that_matter_reach_the_findings():
    assert in_brief(checks_with()).code == "model_passes_checks"
    assert in_brief(checks_with(calibration="predictions")).code == "model_has_only_minor_flags"
    checks = checks_with(zeros="priors", distribution="priors", dose="effects", participants="predictions")
    assert in_brief(checks).fields["what_matters"].fields == {
        "for_effects": ["dose"],
        "for_priors": ["zeros"],
    }
    assert checks.to_frame().loc["dose", ["verdict", "grade"]].tolist() == ["flagged", "effects"]


def test_a_flag_with_no_grade_is_taken_to_matter():
    assert rb.Check("dose", "Dose", "flagged", "").matters
    assert not rb.Check("dose", "Dose", "ok", "").matters
