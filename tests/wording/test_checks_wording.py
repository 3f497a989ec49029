"""The branches in the words of the checks, and the options that their advice must name."""

import pytest

from rogue_bayes._core.findings import without_ids
from rogue_bayes._wording import checks as words


def test_advice_that_changes_the_question_says_so():
    assert "chang" not in words.try_ordinal("mood", from_typical=False, logged=False)
    assert "changes the question" in words.try_ordinal("mood", from_typical=True, logged=False)
    assert "would change the question" in words.try_ordinal("log(steps)", False, logged=True)


def test_advice_that_was_taken_is_not_given_again():
    assert words.WIDER_CURVES not in words.try_wider_curves_or_trend(already_wider=True)
    assert words.WIDER_CURVES not in words.look_for_change_of_protocol(False, True, already_wider=True)


@pytest.mark.parametrize(
    ("finding", "option"),
    [
        (words.try_moderator("mood"), "--moderator mood"),
        (words.try_shared_dose(), "--shared-dose"),
        (words.recovery_fits(since_any_prompt=True, suggests_shared_dose=True), "--shared-dose"),
        (words.look_for_change_of_protocol(has_fade=False), "--fade"),
        (words.try_trend(), "--trend"),
        (words.try_wider_curves_or_trend(), "--trend"),
        (words.try_varying_noise(), 'vary={"sigma": True}'),
        (words.try_ordinal("steps", from_typical=False, logged=False), "--model ordinal"),
        (words.unnamed_participants_misfit(count=2, checked=30), "--participant-ids"),
        (words.dose_predicts_better_but_arms_drift(confirmed=[]), 'options={"trend": True}'),
        (words.loo_assumes_not_adaptive(), "adaptive=True"),
        (words.loo_invalid_when_adaptive(words.adaptive_by_shares()), "adaptive=False"),
    ],
    ids=lambda value: getattr(value, "code", None),
)
def test_advice_names_its_option(finding, option):
    assert option in finding


def test_an_option_is_not_advised_without_cause():
    assert "--fade" not in words.look_for_change_of_protocol(has_fade=True)
    assert "--shared-dose" not in words.recovery_fits(since_any_prompt=True, suggests_shared_dose=False)
    assert "adaptive=False" not in words.loo_invalid_when_adaptive(sign=None)


@pytest.mark.parametrize(
    "advice",
    [
        words.look_for_change_of_protocol(has_fade=False, has_curves=True),
        words.try_wider_curves_or_trend(),
        words.dose_predicts_better_but_arms_drift(confirmed=[], has_curves=True),
        words.dose_predicts_better_unconfirmed(wearing_off=["walk"], has_curves=True),
    ],
    ids=lambda advice: advice.code,
)
def test_a_fit_with_curves_is_told_to_widen_them_and_not_to_straighten_each(advice):
    assert 'priors={"curve": {"sd":' in advice and "--fade" not in advice


def test_advice_for_a_shared_dose_owns_up_to_the_fits_choice():
    for chose in (True, False):
        for advice in (words.try_shared_dose(chose), words.recovery_fits(True, True, chose)):
            assert (words.OWN_DOSE_WAS_CHOSEN in advice) == chose


def test_only_the_dose_test_lets_a_sentence_say_that_a_benefit_falls_with_use():
    assert "with use" not in words.dose_predicts_better_unconfirmed(wearing_off=["walk"])
    assert "with use" not in words.dose_predicts_no_better(confirmed=[], wearing_off=["walk"])
    assert "with use for: stand." in words.dose_predicts_no_better(confirmed=["stand"], wearing_off=["walk"])


def test_a_bin_includes_its_upper_edge():
    counts = [words.bin_of_counts(*edges) for edges in ((0, 1), (1, 4), (4, None))]
    amounts = [words.bin_of_amounts(*edges) for edges in ((None, 1.5), (1.5, 1600), (1600, None))]
    assert counts == ["1", "2 to 4", "over 4"]
    assert amounts == ["under 1.50", "1.50 to 1,600", "over 1,600"]


@pytest.mark.parametrize(("decisions", "phrase"), [(1.2, "1 decision since"), (4.4, "4 decisions since")])
def test_decisions_since_a_prompt_are_rounded_and_plural(decisions, phrase):
    assert phrase in words.recovery_misfits("walk", decisions, True, observed=1.0, predicted=2.0)


def test_five_participants_are_named_and_the_rest_counted():
    ids = [f"id{number}" for number in range(7)]
    finding = words.participants_misfit(ids, [words.unusual_quarter(4, high=False)] * 7, checked=30)
    assert "7 of the 30" in finding and finding.endswith("id4 (low in their last quarter); and 2 more.")
    assert not any(name in without_ids(finding) for name in ids)


@pytest.mark.parametrize(("contraction", "phrase"), [(0.3, "only 30%"), (0.004, "none"), (-0.2, "none")])
def test_a_prior_that_was_not_narrowed_is_given_no_percentage(contraction, phrase):
    assert f"removed {phrase} of" in words.prior_hardly_narrowed("half_life", "walk", contraction)
