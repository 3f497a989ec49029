"""Each arm's curve in time, and the choice between own and shared dose."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from support import SAVED, STEADY

import rogue_bayes as rb
from rogue_bayes._experiments.worlds.independent import IndependentScenario
from rogue_bayes._fitting.edits import UNCOMPILED
from rogue_bayes._model.prepare import prepare
from rogue_bayes._rogue.regressors import curve_terms, has_curves, regressor_matrix

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")


def small_log(participants=4, decisions=30, **changes):
    population = rb.Population.example(terms=(rb.Term("mood", 0, 1),), **changes)
    return rb.simulate(population, participants=participants, decisions=decisions, seed=1).log


def test_a_curve_is_straight_in_root_time_between_its_knots_and_flat_after_the_pilot():
    changes, time = np.array([0.5, -1.0, 0.25, 0.0, 2.0]), np.arange(150)
    curve = regressor_matrix(curve_terms(["walk"], 100), {}, time) @ changes
    np.testing.assert_allclose(
        curve, np.interp(np.sqrt(time), [0, 2, 4, 6, 8, 10], np.r_[0, changes.cumsum()]), atol=1e-12
    )


@pytest.mark.parametrize(("length", "pieces"), [(1, 1), (4, 2), (24, 4), (25, 5), (2000, 5)])
def test_a_short_log_has_fewer_pieces(length, pieces):
    assert len(curve_terms(["none", "walk"], length)) == 2 * pieces


@pytest.mark.parametrize("wrong", [{"arm": None}, {"covariate": "mood"}, {"piece": (6, 5)}, {"spread": 0}])
def test_a_piece_that_is_not_of_a_curve_is_refused(wrong):
    with pytest.raises(rb.InputError, match="piece"):
        replace(curve_terms(["walk"], 100)[0], **wrong)


def test_the_curves_have_a_variable_of_their_own():
    model = rb.build_model(small_log(), method="plain")
    assert model.named_vars_to_dims["curve"] == ("arm", "piece")
    assert model.coords["term"] == ("mood",)


def test_each_arms_curve_moves_its_own_outcomes_alone():
    log = small_log()
    model = rb.build_model(log, method="plain")
    point = dict(
        zip([each.name for each in model.free_RVs], pm.draw(model.free_RVs, mode=UNCOMPILED), strict=True)
    )

    def means(curve):
        outcome = pm.do(model, point | {"curve": curve})["outcome"]
        return outcome.owner.op.dist_params(outcome.owner)[0].eval(mode=UNCOMPILED)

    curve = np.zeros((3, 5))
    curve[1] = 0.2
    expected = (log.arm == 1) * np.sqrt(log.step / 30)
    np.testing.assert_allclose(means(curve) - means(0 * curve), expected, atol=1e-9)


@pytest.mark.parametrize(
    "spec",
    [
        rb.load_model(options=STEADY),
        rb.load_model("paper"),
        rb.load_model(SAVED / "model_v1.toml", options={"trend": False}),
        rb.load(SAVED / "fit_v1.nc").spec,
    ],
    ids=["steady", "paper", "a file of version 1", "a saved fit"],
)
def test_earlier_models_have_no_curves_and_make_no_choice(spec):
    setup, _ = prepare(small_log(), spec)
    assert not has_curves(setup.terms) and setup.dose_choice is None
    assert not setup.spec.options["curve"] and not setup.spec.options["shared_dose"]


def test_a_model_file_of_version_2_starts_from_the_default(tmp_path):
    assert rb.load_model(SAVED / "model_v2.toml").priors["curve"] == {"mean": 0, "sd": 0.4}
    assert has_curves(prepare(small_log(), SAVED / "model_v2.toml")[0].terms)
    (tmp_path / "bare.toml").write_text('family = "student_t"')
    assert not rb.load_model(tmp_path / "bare.toml").options["curve"]


@pytest.mark.parametrize("option", ["trend", "fade"])
def test_a_trend_or_a_fade_takes_the_curves_place(option):
    setup, _ = prepare(small_log(), rb.load_model(options={option: True}))
    assert not has_curves(setup.terms) and not setup.spec.options["curve"]
    assert "curve" not in setup.priors and f"({option})" in setup.terms[-1].name


def test_declared_random_rates_are_not_allowed_for_as_probabilities():
    log = IndependentScenario("", (0.5,), weekly_rate=0.3).trial(1, 10, 70).log
    for declared in (False, True):
        setup, _ = prepare(replace(log, info=replace(log.info, random_rates=declared)), "default")
        assert any(term.projection is not None for term in setup.terms) != declared


def choices(logs, binary, **features):
    scenario = IndependentScenario("", (0.7, 0.7), binary=binary, **features)
    model = "binary" if binary else "default"
    return [prepare(scenario.trial(seed, 40, 120).log, model)[0].dose_choice for seed in range(logs)]


@pytest.mark.parametrize("binary", [False, True])
def test_strong_wear_shows_which_dose_it_follows(binary):
    strong = {"wear": -4.0, "persistence": 0.7}
    assert all(choice.shared for choice in choices(2, binary, shared_dose=True, **strong))
    assert all(choice.log_bayes_factor < 0 for choice in choices(2, binary, **strong))


@pytest.mark.slow
@pytest.mark.parametrize(
    "features", [{}, {"correlation": 0.5, "reactive_rate": 0.2}], ids=["plain", "reactive"]
)
def test_with_no_wear_the_own_dose_is_kept(features):
    """Prompts that follow poor outcomes would mostly pass for shared wear, if the whole dose were used."""
    assert sum(choice.shared for choice in choices(25, False, **features)) <= 4


def test_the_choice_is_recorded_in_the_specification_and_stating_the_dose_turns_it_off():
    log = small_log(40, 100, shared_dose=True, mu_S=(0, -3, -3), mu_A=1)
    setup, _ = prepare(log, "default")
    assert setup.dose_choice.shared and setup.spec.options["shared_dose"]
    assert prepare(log, setup.spec)[0].spec == setup.spec
    for stated in (False, True):
        setup, _ = prepare(log, rb.load_model(options={"shared_dose": stated}))
        assert setup.dose_choice is None and setup.spec.options["shared_dose"] == stated
        assert has_curves(setup.terms)


def test_there_is_no_choice_with_one_prompt_no_habituation_or_no_idle_arm():
    log = small_log()
    all_active = replace(log, info=replace(log.info, baseline_is_idle=False))
    assert prepare(all_active, "default")[0].dose_choice is None
    assert prepare(log, rb.load_model(options={"habituation": False}))[0].dose_choice is None
    assert prepare(small_log(arms=("none", "walk")), "default")[0].dose_choice is None


@pytest.mark.slow
@pytest.mark.parametrize(("participants", "decisions"), [(1, 100), (20, 4)])
def test_the_smallest_logs_converge(participants, decisions):
    log = rb.simulate(participants=participants, decisions=decisions, seed=1).log
    assert rb.fit(log, seed=1, progress=False).converged
