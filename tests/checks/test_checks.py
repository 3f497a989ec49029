"""The checks on whole fits. benchmarks/check_rates.py measures their rates on many more."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import CHANCE, ROOT, SAVED, codes, steady

import rogue_bayes as rb
from rogue_bayes._checks import suite
from rogue_bayes._core import findings
from rogue_bayes._model.dose_choice import DoseChoice
from rogue_bayes._report import checks as report_checks
from rogue_bayes._report.blocks import Heading, Text
from rogue_bayes._wording import checks as words

STUDY = runpy.run_path(str(ROOT / "benchmarks" / "check_rates.py"))
SHORT = {"chains": 2, "tune": 150, "draws": 200, "retry": False, "cores": 1}
# The code of each check's finding when it is flagged, and of the advice that it may give.
WHEN_FLAGGED = {
    "zeros": ("share_of_zeros", "try_ordinal"),
    "distribution": ("histogram_misfits", "try_ordinal"),
    "dose": ("recent_use_misfits", "try_covariate_for_recent_prompts"),
    "recovery": ("recovery_misfits", "distrust_rate_of_recovery", "try_shared_dose"),
    "effect_over_time": ("effect_by_period_misfits", "look_for_change_of_protocol"),
    "moderation": ("covariate_moderates", "try_moderator"),
    "autocorrelation": ("residuals_correlated", "try_covariate_for_what_persists"),
    "shared_decline": ("arms_change_together", "try_trend", "try_wider_curves_or_trend"),
    "spread": ("spread_misfits", "look_for_subgroups"),
    "participants": ("participants_misfit", "look_at_participants_rows"),
    "calibration": ("intervals_miscalibrated", "try_ordinal"),
}


@pytest.fixture(scope="module")
def pilot_checks(pilot_fit):
    return rb.check(pilot_fit, draws=100)


@pytest.fixture
def own_fit(fit_once, pilot):
    """A copy of the pilot's fit that a test may alter."""
    return fit_once("pilot", pilot.log)


@pytest.fixture
def check_altered(own_fit, monkeypatch):
    """Runs the named checks against outcomes that were changed after the fit, which needs no new one."""

    def check(change, *names):
        monkeypatch.setattr(suite, "CHECKERS", [kind for kind in suite.CHECKERS if kind.name in names])
        own_fit.log.outcome[:] += change
        return rb.check(own_fit, draws=100)

    return check


@pytest.fixture(scope="module")
def tiny_fit(fit_once):
    population = rb.Population.example(arms=("none", "<script>"))
    return fit_once(
        "tiny for checks", rb.simulate(population, participants=3, decisions=12, seed=1).log, **SHORT
    )


@pytest.fixture(scope="module")
def shared_sigma_fit(fit_once):
    """The last person is twice as noisy as the first, and the model has one sigma for all."""
    trial = rb.simulate(rb.Population.example(tau_w=0), participants=20, decisions=210, seed=1)
    log = trial.log
    noise = log.outcome - trial.expected_outcomes[log.person, log.step, log.arm]
    unequal = replace(log, outcome=log.outcome + noise * log.person / 19)
    return fit_once("shared sigma", unequal, model=steady(vary={"sigma": False}), **SHORT)


def assert_flagged(check):
    finding_code, *advice_codes = WHEN_FLAGGED[check.name]
    assert check.flagged and check.p_value < check.rate
    assert check.finding.code == finding_code and check.advice.code in advice_codes
    assert check.grade and check.size > 0 and check.consequence.code == f"misfit_doubts_{check.grade}"
    assert not check.lower <= check.statistic <= check.upper
    assert any(series.outside.any() for series in check.plot.series)


def unmistakable(fault):
    """The study's faults are meant to be missed now and then, so the milder ones are made larger."""
    faulty = STUDY["faulty_log"](fault, 1)
    sound = rb.simulate(**STUDY["SIZE"], seed=1).log
    factor = {"zeros": 1, "distribution": 1, "calibration": 1, "spread": 6}.get(fault, 2)
    return replace(faulty, outcome=sound.outcome + factor * (faulty.outcome - sound.outcome))


@pytest.mark.slow
@pytest.mark.parametrize("fault", STUDY["FAULTS"])
def test_each_check_fires_on_its_own_fault(fit_once, fault):
    # Curves rightly take up a mild shared decline. They must not hide a jump.
    model = "default" if fault == "effect_over_time" else steady()
    check = rb.check(fit_once(f"fault {fault}", unmistakable(fault), model=model, **SHORT))[fault]
    assert_flagged(check)
    if fault == "shared_decline":
        assert check.advice.code == "try_trend" and not check.finding.fields["has_curves"]
    if fault == "participants":
        fields = check.finding.fields
        misfit = dict(zip(fields["participant_ids"], fields["misfits"], strict=True))["p01"]
        assert (misfit.code, misfit.fields) == ("unusual_quarter", {"quarter": 4, "high": False})


def test_a_jump_in_one_arm_is_placed_in_its_period(pilot, check_altered):
    log = pilot.log
    (check,) = check_altered(3.0 * ((log.arm == 2) & (log.step // 35 == 3)), "effect_over_time")
    assert_flagged(check)
    fields = check.finding.fields
    assert (fields["arm"], fields["period"]) == ("stand", 4)
    assert fields["observed"] - fields["predicted"] == pytest.approx(3, abs=0.4)
    assert check.advice.fields == {"has_fade": False, "has_curves": True, "already_wider": False}
    assert check.grade == "effects" and check.size == pytest.approx(3 / log.outcome.std(), rel=0.15)


def test_a_dip_just_after_any_prompt_is_found(pilot, own_fit, check_altered):
    own_fit.dose_choice = DoseChoice(log_bayes_factor=1.0, shared=False)
    log = pilot.log
    after_a_prompt = (log.step > 0) & (np.roll(log.arm, 1) > 0)
    (check,) = check_altered(-2.0 * after_a_prompt, "recovery")
    assert_flagged(check)
    assert check.finding.fields["decisions"] == 1 and check.statistic < 0
    assert (check.advice.code, check.advice.fields) == ("try_shared_dose", {"chose_own_dose": True})


def test_a_decline_that_the_curves_missed_is_found_and_leaves_residuals_correlated(pilot, check_altered):
    names = ("shared_decline", "autocorrelation", "dose")
    checks = check_altered(-4 * pilot.log.step / 210, *names)
    for name in names:
        assert_flagged(checks[name])
    assert checks["shared_decline"].finding.fields["declines"]
    assert checks["shared_decline"].advice.code == "try_wider_curves_or_trend"
    assert checks["shared_decline"].rate == pytest.approx(5 * checks.rate)
    assert checks["autocorrelation"].finding.fields["correlation"] > 0.3
    (cause,) = checks.causes
    assert (cause[0].name, cause[0].grade, len(cause)) == ("shared_decline", "effects", 3)


def test_a_decline_that_the_curves_took_is_not_counted(own_fit, check_altered, pilot_checks):
    """The outcomes and every draw of the curves are given the same fall, and then as much again."""
    changes = []
    for _ in range(2):
        own_fit.population.gamma[:] -= 4 / 5
        checks = check_altered(-4 * np.sqrt(own_fit.log.step / 210), "shared_decline", "effect_over_time")
        assert checks["effect_over_time"].statistic == pytest.approx(
            pilot_checks["effect_over_time"].statistic
        )
        changes.append(checks["shared_decline"].finding.fields["changes"])
    assert changes[1] == pytest.approx(changes[0])
    assert min(changes[0].values()) > -1.5


def test_a_participant_who_stands_out_is_named_only_in_a_field_that_can_be_withheld(pilot, check_altered):
    log = pilot.log
    checks = check_altered(-8.0 * ((log.person == 4) & (log.step >= 158)), "participants")
    check = checks["participants"]
    assert_flagged(check)
    assert check.finding.fields["participant_ids"][0] == "p05" and "p05" in check.finding
    assert "p05" not in findings.without_ids(check.finding)
    for_sharing = report_checks.without_ids(checks)["participants"]
    assert for_sharing.finding.fields["count"] == len(check.finding.fields["participant_ids"])
    assert for_sharing.plot.categories is None
    assert (np.diff(for_sharing.plot.series[0].observed) >= 0).all()


def test_many_zeros_spoil_the_outcomes_shape(pilot, check_altered):
    outcome = pilot.log.outcome
    checks = check_altered(-outcome * (np.arange(len(outcome)) % 2), "zeros", "distribution")
    assert_flagged(checks["zeros"])
    assert_flagged(checks["distribution"])
    assert checks["zeros"].finding.fields["observed_percent"] == pytest.approx(50)
    assert checks["distribution"].finding.fields["worst_bin"].code == "bin_of_zeros"
    assert [[check.name for check in cause] for cause in checks.causes] == [["zeros", "distribution"]]
    assert checks["zeros"].matters and checks["zeros"].size == pytest.approx(0.5, abs=0.02)


def test_a_few_zeros_are_flagged_but_do_not_matter(pilot, check_altered):
    outcome = pilot.log.outcome
    checks = check_altered(-outcome * (np.arange(len(outcome)) % 50 == 0), "zeros")
    assert_flagged(checks["zeros"])
    assert not checks["zeros"].matters and checks["zeros"].size == pytest.approx(0.02, abs=0.005)


def test_one_participant_matters_only_if_they_move_the_effects(pilot, check_altered):
    """A fall under every arm leaves the differences alone, and a rise under one arm does not."""
    log = pilot.log
    (harmless,) = check_altered(-3.0 * ((log.person == 4) & (log.step >= 158)), "participants")
    (harmful,) = check_altered(20.0 * ((log.person == 4) & (log.arm == 1)), "participants")
    assert (harmless.grade, harmful.grade) == ("predictions", "effects")


def test_more_noise_makes_the_intervals_too_narrow(pilot, check_altered):
    (check,) = check_altered(np.random.default_rng(1).normal(size=len(pilot.log.outcome)), "calibration")
    assert_flagged(check)
    assert not check.finding.fields["too_wide"]


@pytest.mark.filterwarnings("ignore:Number of tail draws")  # the stored fit has very few
def test_the_report_gives_the_same_advice_once_whatever_its_words(pilot_checks, monkeypatch):
    monkeypatch.setattr(findings, "_in_words", lambda words, fields: "nonsense")
    one_point = pilot_checks["autocorrelation"].plot.series[0]
    one_point = replace(one_point, x=one_point.x[:1])  # so that nothing is drawn
    plot = replace(pilot_checks["autocorrelation"].plot, series=(one_point,))
    advice = {"A": words.try_trend(), "B": words.try_shared_dose(), "C": words.try_trend()}
    flagged = [rb.Check(name, name, "flagged", "", advice[name], plot=plot) for name in advice]
    pointed_to = []
    monkeypatch.setattr(words, "same_cause_as", lambda title: pointed_to.append(title) or "see above")
    *in_view, fold, _ = report_checks.section(rb.Checks(tuple(flagged), 1, 0.01), folds=[]).blocks
    assert pointed_to == ["A"]
    assert [block.text for block in in_view if isinstance(block, Heading)] == ["A", "B"]
    assert sum(isinstance(block, Text) and "see above" in block.text for block in fold.blocks) == 1


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["uniform", "rogue-ts"])
def test_no_check_finds_fault_with_logs_from_the_model(fit_once, policy):
    """One right log in ten gets some flag, so the evidence is pooled. Three flags of one check would fail."""
    p_values = []
    for seed in range(3):
        log = rb.simulate(participants=30, decisions=150, policy=policy, seed=seed).log
        checks = rb.check(fit_once(f"sound {policy} {seed}", log, **SHORT))
        assert [check.name for check in checks] == list(STUDY["FAULTS"])
        assert [check.name for check in checks if not check.plot] == ["zeros", "moderation"]
        assert all(check.p_value < 1.1 * check.rate for check in checks.flagged)
        p_values.append([check.p_value for check in checks if check.plot])
    assert stats.combine_pvalues(p_values).pvalue.min() > CHANCE


@pytest.mark.slow
def test_one_sigma_for_unequally_noisy_people_is_flagged(shared_sigma_fit, monkeypatch):
    check = rb.check(shared_sigma_fit)["spread"]
    assert check.finding.fields == {"trait": "noise", "shape": "width", "high": True}
    assert check.advice.code == "try_varying_noise" and not check.matters
    # If the fit chose that by itself, the advice must not undo it.
    monkeypatch.setattr(shared_sigma_fit, "noise_was_pooled", True)
    assert rb.check(shared_sigma_fit, draws=100)["spread"].advice.code == "keep_pooled_noise"


@pytest.mark.slow
def test_counts_with_extra_zeros_are_flagged(fit_once):
    population = rb.Population.example("negative_binomial", theta=(2.0, 2.4, 2.2))
    log = rb.simulate(population, participants=10, decisions=120, seed=1).log
    lost = np.random.default_rng(1).random(len(log.outcome)) < 0.15
    inflated = replace(log, outcome=np.where(lost, 0.0, log.outcome))
    checks = rb.check(fit_once("inflated counts", inflated, model=steady("count"), **SHORT))
    assert checks["zeros"].flagged and checks["zeros"].statistic > 0
    assert checks["distribution"].plot.categories[0] == "0"


def test_heartsteps_zeros_defeat_the_gaussian_model_but_not_the_hurdle(heartsteps_fit, heartsteps_hurdle_fit):
    gaussian, hurdle = (rb.check(fit)["zeros"] for fit in (heartsteps_fit, heartsteps_hurdle_fit))
    assert gaussian.flagged and gaussian.advice.code == "try_ordinal"
    assert gaussian.finding.fields["observed_percent"] == pytest.approx(39.0, abs=0.05)
    assert hurdle.verdict == "ok"
    predicted = rb.predict(heartsteps_hurdle_fit, draws=100)["posterior_predictive"]["outcome"]
    assert float((predicted == 0).mean()) == pytest.approx(0.39, abs=0.01)


def test_the_advice_on_heartsteps_ends_at_a_fit_with_no_flag_that_matters(
    heartsteps_fit, heartsteps_hurdle_fit, fit_once
):
    for fit, logged in ((heartsteps_fit, True), (heartsteps_hurdle_fit, False)):
        (first, *_), *_ = rb.check(fit).causes
        assert first.matters and first.advice.code == "try_ordinal"
        assert first.advice.fields["logged"] == logged
    ordinal = fit_once("heartsteps ordinal", heartsteps_fit.log, model="ordinal", **SHORT)
    assert ordinal.effects().loc["walking", "as_delivered"]["mean"] == pytest.approx(0.211, abs=0.04)
    checks = rb.check(ordinal, rate=0.001)
    assert not any(check.matters for check in checks)
    assert checks["zeros"].verdict == checks["distribution"].verdict == "ok"
    assert "checks_compare_classes" in codes(checks.notes) and "outcome_was_grouped" in codes(ordinal.notes)


def test_drink_less_is_binary_and_its_curves_follow_its_decline(drink_less_fit):
    checks = rb.check(drink_less_fit)
    assert checks["zeros"].verdict == "not applicable"
    assert checks["zeros"].finding.code == "binary_outcome_has_no_shape"
    assert checks["calibration"].finding.code in ("chances_calibrated", "chances_miscalibrated")
    assert checks["shared_decline"].verdict == checks["effect_over_time"].verdict == "ok"


def test_a_plot_shows_what_was_judged(pilot_fit):
    checks = [check for check in rb.check(pilot_fit, rate=0.25, draws=100) if check.plot]
    for check in checks:
        for series in check.plot.series:
            assert np.isfinite([series.x, series.observed, series.lower, series.upper]).all()
            assert check.plot.categories is None or len(series.x) == len(check.plot.categories)
        if check.name != "shared_decline":
            assert check.flagged == any(series.outside.any() for series in check.plot.series)


@pytest.mark.slow
def test_effect_over_time_plots_the_differences_in_the_log(shared_sigma_fit):
    """With one sigma for all, the plot's precision-weighted means are the plain ones."""
    frame = shared_sigma_fit.log.to_frame()
    means = frame.groupby([frame["time"] // 35, "arm"])["outcome"].mean().unstack()
    walk, stand = rb.check(shared_sigma_fit)["effect_over_time"].plot.series
    for series in (walk, stand):
        np.testing.assert_allclose(series.observed, means[series.name] - means["none"], atol=0.005)


def test_checks_repeat_and_are_read_by_name(pilot_fit, pilot_checks):
    assert pilot_checks.seed == pilot_fit.seed
    assert rb.check(pilot_fit, draws=100).to_frame().equals(pilot_checks.to_frame())
    assert not rb.check(pilot_fit, draws=100, seed=5).to_frame().equals(pilot_checks.to_frame())
    assert "dose" in pilot_checks and pilot_checks["dose"].title in str(pilot_checks["dose"])
    with pytest.raises(rb.InputError, match=r"'recover'.*'recovery'"):
        pilot_checks["recover"]


@pytest.mark.slow
def test_a_tiny_log_says_why_checks_do_not_apply(tiny_fit):
    checks = rb.check(tiny_fit)
    assert [check.name for check in checks if check.plot] == ["participants"]
    assert all(check.finding in " ".join(str(checks).split()) for check in checks if not check.plot)
    assert checks["spread"].finding.code == "too_few_for_spread"
    assert checks["dose"].finding.code == "too_few_groups_of_rows"
    assert codes(checks.notes) == ["checks_of_unconverged_fit"] and checks.notes[0] in str(checks)


def test_no_check_applies_to_a_fit_with_few_draws():
    checks = rb.check(rb.load(SAVED / "fit_v1.nc"))
    assert {check.finding.code for check in checks} == {"too_few_draws_to_check"}
    assert checks.headline.fields["applied"] == 0
    assert codes(checks.notes) == ["checks_of_unconverged_fit"]


@pytest.mark.slow
def test_names_from_the_log_stay_text(tiny_fit):
    check = rb.Check("dose", "Dose", "flagged", "<script> was low.")
    checks = replace(rb.check(tiny_fit), checks=(check,))
    for result in (check, checks, rb.prior_influence(tiny_fit)):
        assert "&lt;script&gt;" in result._repr_html_() and "<script>" not in result._repr_html_()


@pytest.mark.parametrize("options", [{"rate": 5}, {"rate": "0.05"}, {"draws": 10}, {"seed": -1}])
def test_bad_options_are_refused(pilot_fit, options):
    with pytest.raises(rb.InputError, match=next(iter(options))):
        rb.check(pilot_fit, **options)


@pytest.mark.parametrize("function", ["check", "prior_influence", "compare_habituation"])
def test_a_log_is_not_a_fit(pilot, function):
    with pytest.raises(rb.InputError, match="TrialLog"):
        getattr(rb, function)(pilot.log)


@pytest.mark.parametrize(
    ("p_values", "narrow"), [([0.008], True), ([0.0001], False), ([0.008, 0.008], False)]
)
def test_only_a_lone_and_narrow_flag_is_put_down_to_chance(p_values, narrow):
    ten = [*p_values, *[0.5] * (10 - len(p_values))]
    checks = [rb.Check("a", "A", "flagged" if p < 0.01 else "ok", "", rate=0.01, p_value=p) for p in ten]
    remark = rb.Checks(tuple(checks), 1, 0.01).headline.fields["narrow_flag"]
    assert (remark is not None) == narrow
    if narrow:
        assert remark.fields["chance_of_some_flag"] == pytest.approx(1 - 0.99**10)
