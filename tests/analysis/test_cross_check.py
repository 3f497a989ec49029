"""The cross-check on real fits: which tests it runs, and what its result holds."""

import html
import json
from dataclasses import replace

import pytest
from support import SAVED, codes, steady, the_finding

import rogue_bayes as rb
from rogue_bayes._analysis.corrected import corrected_test
from rogue_bayes._analysis.cross_check import warnings_of
from rogue_bayes._cli.main import main
from rogue_bayes._core.findings import without_ids, worded
from rogue_bayes._experiments.worlds.independent import IndependentScenario
from rogue_bayes._model.dose_choice import DoseChoice
from rogue_bayes._randomization.dose import dose_test_after_choice
from rogue_bayes._wording import randomization as words

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")


@pytest.fixture(scope="module")
def pilot_check(pilot_fit):
    return rb.cross_check(pilot_fit, effect=0.3)


@pytest.fixture(scope="module")
def binary_fit(fit_once):
    log = IndependentScenario("", (0.8,), binary=True, weekly_rate=0.3).trial(1, 20, 70).log
    return fit_once("weekly_binary", log, model=steady("binary"), chains=2, tune=200, draws=200, retry=False)


def test_each_method_gives_what_it_would_alone(pilot_fit, pilot_check):
    walk = pilot_check["walk"]
    assert walk.wcls == rb.wcls(pilot_fit.log)["walk"]
    assert walk.pooled == rb.pooled_test(pilot_fit)["walk"]
    assert pilot_check.wear["walk"] == pilot_fit.wear["walk"]
    rested = pilot_fit.effect_draws()["rested"]
    assert walk.posterior.prob_above_effect == (rested.sel(arm="walk") > 0.3).mean()
    assert pilot_check.prob_all_positive == (rested > 0).all("arm").mean()


def test_every_form_of_the_result_warns_of_the_pooled_test(pilot_check):
    warning = the_finding(pilot_check.warnings["pooled"], "pooled_test_with_fitted_dynamics")
    content = json.loads(json.dumps(pilot_check.to_dict(), allow_nan=False))
    assert list(content) == ["walk", "stand"]
    assert content["walk"]["pooled"].keys() >= {"estimate", "se", "p_value", "reject"}
    assert content["walk"]["pooled"]["warnings"] == [warning]
    assert warning in " ".join(str(pilot_check).split())
    assert html.escape(warning) in pilot_check._repr_html_()
    assert pilot_check.to_frame().loc[("walk", "pooled"), "warning"] == warning


def test_the_corrected_test_estimates_the_curves_and_is_as_unsure_as_the_posterior(pilot_check):
    assert "corrected_test_estimates_curves" in codes(pilot_check.notes["corrected"])
    for comparison in pilot_check.arms.values():
        assert 0.7 < comparison.corrected.se / comparison.posterior.sd < 1.4


def test_where_lower_is_better_the_corrected_test_looks_for_a_fall(pilot_fit, pilot_check, monkeypatch):
    log = replace(pilot_fit.log, info=replace(pilot_fit.log.info, lower_is_better=True))
    monkeypatch.setattr(pilot_fit, "log", log)
    rise = pilot_check["walk"].corrected
    fall = corrected_test(pilot_fit, 0.05)["walk"]
    assert (fall.estimate, fall.se) == (rise.estimate, rise.se)
    assert fall.p_value == pytest.approx(1 - rise.p_value)
    assert fall.reject == (fall.p_value < 0.025)


def test_the_dose_test_follows_the_fits_choice_of_dose(monkeypatch, pilot_fit):
    monkeypatch.setattr(pilot_fit, "dose_choice", DoseChoice(log_bayes_factor=-5.0, shared=False))
    expected = dose_test_after_choice(pilot_fit.log, pilot_fit.spec.options["shared_dose"], alpha=0.1)
    assert rb.cross_check(pilot_fit, alpha=0.1).wear["walk"] == expected["walk"]


def test_only_a_binary_outcome_has_emee(pilot_check):
    assert pilot_check["walk"].emee is None and "emee" not in pilot_check.to_dict()["walk"]
    assert pilot_check["walk"].verdict.fields["risk_ratio"] is None
    assert "EMEE" not in str(pilot_check) and "Dose test" in str(pilot_check)


def test_a_remark_that_two_tests_share_is_made_once_and_can_withhold_an_id(pilot_check):
    @worded
    def odd_participant(participant):
        return f"{participant!r} is odd."

    shared = odd_participant("p07")
    about_emee = words.few_events_under_arm("walk", events=3, participants=2)
    result = replace(pilot_check, warnings={"wcls": (shared,), "emee": (about_emee, odd_participant("p07"))})
    first, second = warnings_of(result)
    assert (first.fields["tests"], second.fields["tests"]) == (["WCLS", "EMEE"], ["EMEE"])
    assert first.fields["remark"].fields == {"participant": "p07"}
    assert "p07" not in without_ids(first)


def test_a_tiny_unconverged_fit_says_what_cannot_apply():
    result = rb.cross_check(rb.load(SAVED / "fit_v1.nc"))
    assert {name: reason.code for name, reason in result.not_applicable.items()} == {
        "corrected": "corrected_test_needs_participants",
        "wcls": "more_coefficients_than_participants",
    }
    assert result.to_dict()["walk"]["corrected"]["p_value"] is None
    cautions = result["walk"].verdict.fields["cautions"]
    assert codes(cautions) == ["verdict_on_unconverged_fit", "verdict_on_few_participants"]


def test_the_pooled_tests_do_not_apply_to_a_hurdle():
    result = rb.cross_check(rb.load(SAVED / "fit_hurdle_v1.nc"))
    assert result.not_applicable["pooled"].code == "pooled_test_needs_linear_family"
    assert result.not_applicable["corrected"].code == "corrected_test_needs_linear_family"
    assert result.rested_name == "rested_difference"


def test_heartsteps_cross_check(heartsteps_fit):
    walking = rb.cross_check(heartsteps_fit)["walking"]
    assert walking.wcls.estimate == pytest.approx(0.211162, abs=1e-5)
    assert abs(walking.corrected.estimate - walking.posterior.mean) < walking.posterior.sd


@pytest.mark.slow
def test_emee_stands_beside_the_posteriors_ratio(binary_fit):
    result = rb.cross_check(binary_fit)
    prompt = result["prompt"]
    assert prompt.emee == rb.emee(binary_fit.log)["prompt"]
    assert abs(prompt.posterior_log_ratio.mean - prompt.emee.estimate) < 3 * prompt.emee.se
    assert prompt.verdict.fields["risk_ratio"].fields.keys() >= {"by_emee", "by_posterior"}
    assert result.to_frame().loc[("prompt", "emee"), "effect"] == "log risk ratio"


@pytest.mark.slow
def test_the_command_passes_on_declared_rates(binary_fit, tmp_path, capsys):
    binary_fit.save(tmp_path / "fit.nc")
    for flags in ([], ["--random-rates"]):
        assert main(["test", str(tmp_path / "fit.nc"), "--json", *flags]) == 0
        content = json.loads(capsys.readouterr().out)["prompt"]
        assert content["wear"]["se"] == rb.dose_test(binary_fit.log, random_rates=bool(flags))["prompt"].se
        assert content["emee"]["se"] > 0
