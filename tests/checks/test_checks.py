"""The checks on whole fits. benchmarks/check_rates.py measures their rates on many more."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT

import rogue_bayes as rb

STUDY = runpy.run_path(str(ROOT / "benchmarks" / "check_rates.py"))
SHORT = {"chains": 2, "tune": 150, "draws": 200, "retry": False, "cores": 1}


@pytest.fixture(scope="module")
def pilot_checks(pilot_fit):
    return rb.check(pilot_fit)


@pytest.fixture(scope="module")
def tiny_fit(fit_once):
    population = rb.Population.example(arms=("none", "<script>"))
    return fit_once(
        "tiny for checks", rb.simulate(population, participants=3, decisions=12, seed=1).log, **SHORT
    )


@pytest.mark.parametrize("fault", STUDY["FAULTS"])
def test_each_check_fires_on_its_own_fault(fit_once, fault):
    found = rb.check(fit_once(f"fault {fault}", STUDY["faulty_log"](fault, 1), **SHORT))[fault]
    assert found.flagged and found.advice and found.p_value < found.rate
    assert not found.lower <= found.statistic <= found.upper
    assert any(series.outside.any() for series in found.plot.series)
    if fault == "participants":
        assert "p01 (low in their last quarter)" in found.finding


def test_a_log_from_the_model_is_not_condemned(pilot_checks):
    assert [check.name for check in pilot_checks] == list(STUDY["FAULTS"])
    assert len(pilot_checks.flagged) <= 1
    assert min(check.p_value for check in pilot_checks if check.plot) > 1e-4


def test_adaptive_assignment_is_not_taken_for_a_fault(fit_once):
    log = rb.simulate(participants=30, decisions=150, policy="rogue-ts", seed=1).log
    checks = rb.check(fit_once("adaptive for checks", log, **SHORT))
    assert min(check.p_value for check in checks if check.plot) > 1e-3


def test_one_sigma_for_unequally_noisy_people_is_flagged(fit_once):
    log = rb.simulate(participants=20, decisions=100, seed=1).log
    shared = rb.load_model(vary={"sigma": False})
    found = rb.check(fit_once("shared sigma", log, model=shared, **SHORT))["spread"]
    assert "noise, participants differ more" in found.finding and '"sigma": True' in found.advice


def test_counts_with_extra_zeros_are_flagged(fit_once):
    population = rb.Population.example("negative_binomial", theta=(2.0, 2.4, 2.2))
    log = rb.simulate(population, participants=10, decisions=60, seed=1).log
    lost = np.random.default_rng(1).random(len(log.outcome)) < 0.15
    inflated = replace(log, outcome=np.where(lost, 0.0, log.outcome))
    checks = rb.check(fit_once("inflated counts", inflated, model="count", **SHORT))
    assert checks["zeros"].flagged and checks["zeros"].statistic > 0
    assert checks["distribution"].plot.categories[0] == "0"


def test_heartsteps_zeros_defeat_the_gaussian_model_but_not_the_hurdle(heartsteps_fit, heartsteps_hurdle_fit):
    gaussian, hurdle = (rb.check(fit)["zeros"] for fit in (heartsteps_fit, heartsteps_hurdle_fit))
    assert gaussian.flagged and "39.0%" in gaussian.finding and "'hurdle'" in gaussian.advice
    assert hurdle.verdict == "ok"
    predicted = rb.predict(heartsteps_hurdle_fit, draws=100)["posterior_predictive"]["outcome"]
    assert float((predicted == 0).mean()) == pytest.approx(0.39, abs=0.01)


def test_drink_less_is_binary_and_declines_in_every_arm(drink_less_fit):
    checks = rb.check(drink_less_fit)
    assert checks["zeros"].verdict == "not applicable" and "binary" in checks["zeros"].finding
    assert checks["calibration"].plot.x_label == "Predicted chance (%)"
    assert checks["shared_decline"].flagged and "Every arm declines" in checks["shared_decline"].finding


def test_a_plot_shows_what_was_judged(pilot_fit):
    checks = [check for check in rb.check(pilot_fit, rate=0.25) if check.plot]
    for check in checks:
        for series in check.plot.series:
            assert np.isfinite([series.x, series.observed, series.lower, series.upper]).all()
            assert check.plot.categories is None or len(series.x) == len(check.plot.categories)
        if check.name != "shared_decline":
            assert check.flagged == any(series.outside.any() for series in check.plot.series)


def test_effect_over_time_plots_the_differences_in_the_log(pilot_fit, pilot_checks):
    frame = pilot_fit.log.to_frame()
    means = frame.groupby([frame["time"] // 35, "arm"])["outcome"].mean().unstack()
    for series in pilot_checks["effect_over_time"].plot.series:
        np.testing.assert_allclose(series.observed, means[series.name] - means["none"], atol=0.06)


def test_checks_repeat_and_are_read_by_name(pilot_fit, pilot_checks):
    assert pilot_checks.seed == pilot_fit.seed
    assert rb.check(pilot_fit).to_frame().equals(pilot_checks.to_frame())
    assert not rb.check(pilot_fit, seed=5).to_frame().equals(pilot_checks.to_frame())
    assert "dose" in pilot_checks and pilot_checks["dose"].title in str(pilot_checks["dose"])
    with pytest.raises(rb.InputError, match="Did you mean 'recovery'"):
        pilot_checks["recover"]


def test_a_tiny_log_says_why_checks_do_not_apply(tiny_fit):
    checks = rb.check(tiny_fit)
    assert [check.name for check in checks if check.plot] == ["participants"]
    assert all(check.finding in str(checks) for check in checks if not check.plot)
    assert "not converged" in str(checks)


def test_names_from_the_log_stay_text(tiny_fit):
    check = rb.Check("dose", "Dose", "flagged", "<script> was low.")
    checks = replace(rb.check(tiny_fit), checks=(check,))
    for result in (check, checks, rb.prior_influence(tiny_fit)):
        assert "&lt;script&gt;" in result._repr_html_() and "<script>" not in result._repr_html_()


@pytest.mark.parametrize("options", [{"rate": 5}, {"rate": "0.05"}, {"draws": 10}, {"seed": -1}])
def test_bad_options_are_refused(tiny_fit, options):
    with pytest.raises(rb.InputError, match=next(iter(options))):
        rb.check(tiny_fit, **options)


@pytest.mark.parametrize("function", ["check", "prior_influence", "compare_habituation"])
def test_a_log_is_not_a_fit(pilot, function):
    with pytest.raises(rb.InputError, match="Expected a fit"):
        getattr(rb, function)(pilot.log)
