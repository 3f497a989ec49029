"""Fits: each family once, and for a Gaussian its recovery, effects, seeds and saved file."""

import json
import shutil
from dataclasses import replace

import arviz as az
import h5netcdf
import numpy as np
import pytest
import xarray as xr
from support import SAVED, assert_recovers, assert_within_chance, codes, steady, the_finding

import rogue_bayes as rb
from rogue_bayes._core.findings import finding_to_json
from rogue_bayes._fitting.result import summary_of
from rogue_bayes._fitting.sampling import sampler
from rogue_bayes._fitting.storage import FORMAT_VERSION, record_of
from rogue_bayes._randomization.dose import dose_test_after_choice
from rogue_bayes._rogue.families import FAMILIES
from rogue_bayes._rogue.regressors import Term, has_curves

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
BRIEF = {"draws": 60, "tune": 100, "chains": 2, "retry": False, "progress": False}


@pytest.fixture(scope="module")
def small_log():
    return rb.simulate(participants=6, decisions=40, seed=2).log


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_finds_the_arm_that_works(family):
    """One arm helps, and the other is the baseline over again."""
    population = rb.Population.example(family, theta=(0, 2, 0), mu_S=(0, -0.5, 0), tau_u=0.3, tau_v=0.05)
    trial = rb.simulate(population, participants=8, decisions=90, seed=1)
    fit = rb.fit(trial.log, FAMILIES[family].model, seed=1, **BRIEF)
    assert fit.spec.family == family
    delivered = fit.effects().xs("as_delivered", level="effect")
    truths = [trial.effects[arm]["as_delivered"] for arm in delivered.index]
    assert_within_chance(delivered["mean"] - truths, delivered["sd"])
    assert delivered.loc["walk", "lower"] > max(0, delivered.loc["stand", "upper"])


@pytest.fixture(scope="module")
def recovery(fit_once):
    """Every arm habituates and people differ clearly, so that the log informs every parameter."""
    terms = (Term("steps", 10, 3), Term("place", 0.4, 0.5, "work", "home"))
    spreads = {"tau_v": 0.3, "tau_d": 0.8, "tau_S": 0.6, "tau_A": 0.5, "tau_s": 0.15}
    population = rb.Population.example(
        terms=terms, gamma=(0.2, -0.5), mu_A=1.5, mu_S=(-1.5, -2.5, -2), mu_sigma=-0.7, **spreads
    )
    trial = rb.simulate(population, participants=80, decisions=210, availability=0.8, seed=3)
    return trial, fit_once("recovery", trial.log, model=steady())


@pytest.mark.slow
def test_the_simulated_population_is_recovered(recovery):
    trial, fit = recovery
    assert fit.converged
    names = ("theta", "gamma", "mu_S", "mu_A", "mu_sigma", "tau_u", "tau_v", "tau_S", "tau_w")
    assert_recovers(fit, trial.population, names)
    effects = fit.effects()
    truths = [trial.effects[arm][effect] for arm, effect in effects.index]
    assert_within_chance(effects["mean"] - truths, effects["sd"])
    assert effects["sd"].max() < 0.1
    states = fit.states("p07").mean(("chain", "draw"))
    assert np.sqrt(np.mean((states.to_numpy() - trial.states[6]) ** 2)) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["A", "B", "K", "x0", "sigma", "half_life"])
def test_each_participants_parameters_are_learnt_with_honest_intervals(recovery, name):
    trial, fit = recovery
    draws = getattr(fit.people(), name)
    truth = getattr(trial.truth, name)
    table = fit.parameters(interval=0.7).loc[name]
    np.testing.assert_allclose(
        table[["lower", "upper"]].T, np.quantile(draws, [0.15, 0.85], 0).reshape(2, -1)
    )
    assert np.mean((table["lower"] < truth.ravel()) & (truth.ravel() < table["upper"])) > 0.3

    # Participants share the error in the population's parameters, so coverage is sharp only without it.
    if name == "half_life":
        draws, truth = np.log(draws), np.log(truth)
    draws, truth = (values - values.mean(axis=-2, keepdims=True) for values in (draws, truth))
    lower, upper = np.quantile(draws, [0.15, 0.85], axis=0)
    assert np.mean((lower < truth) & (truth < upper)) == pytest.approx(0.7, abs=0.15)
    assert np.corrcoef(draws.mean(axis=0).ravel(), truth.ravel())[0, 1] > 0.5


@pytest.mark.slow
def test_a_change_of_units_only_rescales(pilot, pilot_fit):
    scaled = rb.fit(replace(pilot.log, outcome=1000 * pilot.log.outcome + 50), seed=1, progress=False)
    before, after = pilot_fit.effects(), scaled.effects()
    np.testing.assert_allclose(after["mean"] / 1000, before["mean"], atol=0.15 * before["sd"].max())
    np.testing.assert_allclose(after["sd"] / 1000, before["sd"], rtol=0.1)
    before, after = (fit.idata["posterior"].to_dataset() for fit in (pilot_fit, scaled))
    after["theta"] = after["theta"] - 50
    for name, factor in {"theta": 1000, "A": 1, "B": 1000, "K": 1000, "x0": 1000, "sigma": 1000}.items():
        lower, middle, upper = before[name].quantile([0.16, 0.5, 0.84], ("chain", "draw"))
        rescaled = after[name].median(("chain", "draw")) / factor
        assert (abs(rescaled - middle) < 0.2 * (upper - lower)).all(), name


@pytest.mark.slow
def test_a_shared_decline_is_habituation_only_without_the_trend():
    population = rb.Population.example(terms=(Term(None, 0, 210),), gamma=-1.5 / 210, mu_S=0, tau_S=0)
    log = rb.simulate(population, participants=120, decisions=210, seed=4).log
    options = {"seed": 1, "draws": 300, "tune": 300, "retry": False, "progress": False}
    plain = rb.fit(log, steady(), **options)
    assert (np.quantile(plain.population.mu_S, 0.99, axis=0) < 0).all()
    assert the_finding(plain.cautions, "shared_drift").fields["declines"]
    assert rb.check(plain)["shared_decline"].flagged

    with_trend = rb.fit(log, steady(options={"trend": True}), **options).population
    assert_within_chance(with_trend.mu_S.mean(axis=0), with_trend.mu_S.std(axis=0))
    assert (np.abs(np.median(with_trend.mu_S, axis=0)) < -np.median(plain.population.mu_S, axis=0) / 2).all()
    assert np.median(with_trend.gamma) * 210 == pytest.approx(-1.5, abs=0.2)


@pytest.mark.slow
def test_a_decline_that_the_baseline_does_not_share_gets_no_caution(fit_once):
    population = rb.Population.example(mu_S=(2, -3, -3), mu_A=4)
    log = rb.simulate(population, participants=20, decisions=100, seed=1).log
    fit = fit_once("baseline rises", log, model=steady(), draws=100, tune=150, chains=2, retry=False)
    assert "shared_drift" not in codes(fit.cautions)


def test_heartsteps(heartsteps_fit):
    summary = heartsteps_fit.summary()
    assert (summary["converged"], summary["method"]) == (True, "collapsed")
    # Chance can lengthen a run, so ask that the first run's length would have been enough.
    assert heartsteps_fit.diagnostics.min_ess_bulk / summary["sampler"]["thin"] > 400
    assert summary["rows_used"] == 6061
    for arm, by_wcls in {"walking": 0.211, "antisedentary": 0.029}.items():
        assert summary["effects"][arm]["as_delivered"]["mean"] == pytest.approx(by_wcls, abs=0.06)
    weeks = heartsteps_fit.effect_over_time().loc["walking"]
    assert len(weeks) == 6
    assert (weeks["mean"].idxmax(), weeks["mean"].idxmin()) == (1, 6)
    walking = summary["dynamics"]["walking"]
    assert walking["curve"]["upper"] < 0 < walking["S"]["mean"]  # the decline is put down to time, not use
    assert weeks["lower"].iloc[0] > 0 > weeks["lower"].iloc[-1]
    assert np.average(weeks["mean"], weights=weeks["rows"]) == pytest.approx(
        summary["effects"]["walking"]["as_delivered"]["mean"]
    )


@pytest.mark.slow
def test_a_seed_repeats_every_draw_whatever_the_cores(small_log):
    first = rb.fit(small_log, cores=1, **BRIEF)
    again, other = (rb.fit(small_log, seed=first.seed + step, cores=2, **BRIEF) for step in (0, 1))
    xr.testing.assert_equal(first.idata["posterior"], again.idata["posterior"])
    assert not np.array_equal(first.population.theta, other.population.theta)


@pytest.mark.slow
def test_options_fix_what_they_say(small_log):
    spec = steady(options={"baseline_habituates": False}, vary={"A": False, "S": False, "sigma": False})
    fit = rb.fit(small_log, spec, seed=1, **BRIEF)
    people = fit.people()
    assert not people.B[:, :, 0].any()
    assert people.B[:, :, 1].all()
    for values in (people.A, people.S, people.sigma):
        assert np.ptp(values, axis=1).max() < 1e-12
    assert summary_of(fit).dynamics["none"].S.se == 0
    assert "fixed at 0" in str(fit)
    assert not rb.fit(small_log, steady(options={"habituation": False}), **BRIEF).people().B.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws"),
        ({"seed": -1}, "seed"),
        ({"target_accept": 1}, "target_accept"),
        ({"method": "x"}, "method"),
    ],
)
def test_bad_settings_are_refused_before_compiling(small_log, monkeypatch, options, message):
    monkeypatch.setattr(sampler, "CompiledModel", None)
    with pytest.raises(rb.InputError, match=message):
        rb.fit(small_log, **options)


@pytest.fixture(scope="module")
def fresh_fit(small_log):
    """With awkward names and settings of its own. It has never been through a file."""
    log = replace(small_log, arms=("none", "<b>", "é/,"))
    return rb.fit(log, rb.load_model(options={"trend": True}, priors={"tau_u": {"sd": 3}}), seed=7, **BRIEF)


def every_finding(fit):
    """With codes and fields, which comparing them as strings would pass over."""
    return [finding_to_json(each) for each in (*fit.notes, *fit.log.info.notes, *fit.log.info.warnings)]


def test_the_verdicts_figures_are_those_that_arviz_gives_for_the_file(fresh_fit):
    fit = fresh_fit
    stored = az.rhat(fit.idata, var_names=["~_raw"], filter_vars="like")
    assert fit.diagnostics.max_rhat == pytest.approx(max(float(r.max()) for r in stored.values()), rel=1e-5)
    assert not fit.idata["sample_stats"]["reached_max_treedepth"].any()


def test_a_saved_fit_reopens_whole(fresh_fit, tmp_path):
    fit = fresh_fit
    fit.save(tmp_path / "fit.nc")
    reopened = rb.load(tmp_path)
    reopened.save(tmp_path / "fit.nc")
    assert (reopened.summary(), reopened.spec, reopened.seed) == (fit.summary(), fit.spec, 7)
    assert record_of(reopened.idata)["format_version"] == FORMAT_VERSION
    assert every_finding(reopened) == every_finding(fit)
    assert "<b>" not in reopened._repr_html_()
    plain = az.from_netcdf(tmp_path / "fit.nc")
    assert plain["posterior"]["A"].dims == ("chain", "draw", "participant", "arm")
    assert len(az.summary(plain, var_names="theta")) == 3


@pytest.mark.parametrize(
    ("name", "version"), [("v1", 1), ("hurdle_v1", 1), ("edited_v2", 2), ("floored_v3", 3), ("v4", 4)]
)
def test_a_file_of_every_version_opens_and_saves_again_whole(name, version, tmp_path):
    fit = rb.load(SAVED / f"fit_{name}.nc")
    assert record_of(fit.idata)["format_version"] == version
    fit.save(tmp_path / "fit.nc")
    again = rb.load(tmp_path)
    assert again.summary() == fit.summary()
    assert again.cautions == fit.cautions
    assert every_finding(again) == every_finding(fit)


def test_the_fourth_format_keeps_codes_and_fields():
    fit = rb.load(SAVED / "fit_v4.nc")
    assert set(the_finding(fit.cautions, "constant_series").fields["participant_ids"]) == {"1", "walk"}
    assert the_finding(fit.log.info.notes, "skipped_decisions").fields["participant"] == "none"


def test_the_fourth_format_keeps_curves_and_the_choice_of_dose():
    fit = rb.load(SAVED / "fit_v4.nc")
    summary = fit.summary()
    assert summary["dose_choice"]["shared"] == summary["options"]["shared_dose"] == fit.dose_choice.shared
    assert fit.wear.to_dict() == dose_test_after_choice(fit.log, fit.dose_choice.shared).to_dict()
    change = fit.idata["posterior"]["curve"].sum("piece").mean(("chain", "draw"))
    for arm, dynamics in summary["dynamics"].items():
        assert dynamics["curve"]["mean"] == pytest.approx(float(change.sel(arm=arm)))


@pytest.mark.parametrize(
    ("name", "effects"),
    [
        ("v1", [0.612339376232, 0.328324024282]),
        ("hurdle_v1", [0.187378210665, 0.313833924372]),
        ("edited_v2", [0.597727481327, 0.290396888609]),
        ("floored_v3", [46.297394524, 46.1774740645]),
    ],
)
def test_an_earlier_fit_is_steady_and_has_the_effects_that_it_had(name, effects):
    """The figures are the first arm's rested and as-delivered effects, as release 0.1.0 gave them."""
    fit = rb.load(SAVED / f"fit_{name}.nc")
    assert not any(fit.spec.options[option] for option in ("curve", "choose_dose", "shared_dose"))
    assert not has_curves(fit.population.terms)
    assert fit.summary()["dose_choice"] is None
    assert fit.effects()["mean"].iloc[:2].tolist() == pytest.approx(effects, rel=1e-9)


def assert_holds_every_key(now, stored, path=()):
    """With the same values, apart from sentences, whose words may change."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds_every_key(now[key], value, (*path, key))
    elif isinstance(stored, list) and path[-1] not in ("notes", "warnings"):
        for index, pair in enumerate(zip(now, stored, strict=True)):
            assert_holds_every_key(*pair, (*path, index))
    elif isinstance(stored, float):
        assert now == pytest.approx(stored), path
    elif not isinstance(stored, list) and not str(stored).endswith("."):
        assert now == stored, path


@pytest.mark.parametrize(("fit", "summary"), [("v1", "v1"), ("hurdle_v1", "hurdle_v1"), ("v4", "v2")])
def test_a_saved_summary_is_given_again_key_for_key(fit, summary):
    now = json.loads(json.dumps(rb.load(SAVED / f"fit_{fit}.nc").summary()))
    stored = json.loads((SAVED / f"summary_{summary}.json").read_bytes())
    assert now["format_version"] == 2
    if stored.pop("format_version") == 2:
        assert now.keys() - stored.keys() == {"format_version"}
    assert_holds_every_key(now, stored)


@pytest.mark.parametrize("name", ["v1", "hurdle_v1"])
def test_the_first_format_gives_its_own_results_and_gains_the_later_ones(name):
    fit = rb.load(SAVED / f"fit_{name}.nc")
    stored = json.loads((SAVED / f"summary_{name}.json").read_bytes())
    summary = fit.summary()
    assert (fit.seed, fit.spec.options["trend"], fit.log.arms) == (1, True, ("none", "walk", "stand"))
    assert stored.keys() <= summary.keys()
    for (arm, effect), row in fit.effects().iterrows():
        assert row.to_dict() == pytest.approx(stored["effects"][arm][effect])
    assert set(summary["wear"]) == set(summary["effects"])


def test_the_first_formats_notes_become_cautions_unless_they_are_about_the_run(tmp_path):
    file = shutil.copy(SAVED / "fit_v1.nc", tmp_path / "fit.nc")
    notes = [
        "Every arm declines over time.",
        "Something else.",
        "The first run fell short, so it was repeated.",
    ]
    with h5netcdf.File(file, "a") as stored:
        stored.attrs["rogue_bayes"] = json.dumps(json.loads(stored.attrs["rogue_bayes"]) | {"notes": notes})
    fit = rb.load(file)
    assert [(each.code, each.text) for each in fit.cautions[-2:]] == [
        ("shared_drift", notes[0]),
        ("note", notes[1]),
    ]
    assert summary_of(fit).sampling_notes == notes[2:]
    assert fit.summary()["notes"][-3:] == notes


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Number of tail draws")
@pytest.mark.parametrize("name", ["v1", "hurdle_v1"])
def test_the_first_format_gets_a_report(name, tmp_path):
    rb.write_report(rb.load(SAVED / f"fit_{name}.nc"), tmp_path / "report.html", progress=False)
    assert "with seed 1" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    file = tmp_path / "fit.nc"
    whole = (SAVED / "fit_v1.nc").read_bytes()
    theta = rb.load(SAVED / "fit_v1.nc").population.theta[0].tobytes()
    for content in (
        b"",
        b"participant,time",
        whole[: len(whole) // 2],
        whole.replace(theta, bytes(len(theta))),
    ):
        file.write_bytes(content)
        with pytest.raises(rb.InputError, match="damaged"):
            rb.load(file)
    shutil.copy(SAVED / "fit_v1.nc", file)
    with h5netcdf.File(file, "a") as opened:
        opened.attrs["rogue_bayes"] = json.dumps({"format_version": 99})
    with pytest.raises(rb.InputError, match="version 99"):
        rb.load(file)
