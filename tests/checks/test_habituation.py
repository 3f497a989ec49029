"""Comparing the models with and without dose dynamics."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from scipy.special import logsumexp
from support import codes, steady

import rogue_bayes as rb
from rogue_bayes._checks import habituation, log_scores
from rogue_bayes._model.setup import Setup

SHORT = {"chains": 2, "tune": 150, "draws": 500, "retry": False, "cores": 1}
# Fits this short do not converge, and say so. The tests read those warnings from the result.
pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
ROWS = 1600  # in a log from `simulated`


def simulated(change, trend=0.0, tau_v=0.15, participants=16, **options):
    population = rb.Population.example(mu_S=change, tau_S=0, mu_A=1.0, tau_v=tau_v)
    log = rb.simulate(population, participants=participants, decisions=100, seed=1, **options).log
    return replace(log, outcome=log.outcome + trend * log.step / 100)


def conclusion(comparison):
    """The comparison's finding, without any caution about convergence that leads it."""
    return comparison.finding.fields.get("conclusion", comparison.finding)


def compare(fit, **options):
    return rb.compare_habituation(fit, retry=False, cores=1, progress=False, **options)


@pytest.fixture(scope="module")
def habituating(fit_once):
    # The baseline rises: a level one would seem to decline with the others in one log of twenty.
    return fit_once("habituating", simulated((2, -4, -4), participants=32, availability=0.9), **SHORT)


@pytest.mark.slow
def test_simulated_habituation_is_found(habituating):
    comparison = compare(habituating)
    table = comparison.to_frame()
    assert comparison.verdict == "habituation"
    assert conclusion(comparison).fields["confirmed"] == ["walk", "stand"]
    assert table["applies"].all() and (table["difference"] > 0).all()
    np.testing.assert_allclose(table["se"], comparison.by_participant.std() * np.sqrt(32))
    caveat = comparison.warnings[-1]
    assert caveat.code == "time_beyond_curves_could_pass_for_dose"
    assert table.loc["forecast", "left_out"] in str(comparison) and caveat in comparison._repr_html_()


@pytest.mark.slow
def test_none_is_found_where_there_is_none_starting_from_the_plain_model(fit_once):
    plain = steady(options={"habituation": False})
    assert compare(fit_once("no habituation", simulated(0), model=plain, **SHORT)).verdict == "no evidence"


@pytest.mark.slow
def test_a_shared_trend_is_not_taken_for_proof(fit_once):
    comparison = compare(fit_once("with a trend", simulated((0, -4, -3), trend=-2), model=steady(), **SHORT))
    assert comparison.verdict == "habituation or trend"
    assert conclusion(comparison).code == "dose_predicts_better_but_arms_drift"


def test_loo_is_set_aside_under_adaptive_assignment():
    uniform = simulated(0)
    adaptive = simulated(0, tau_v=1.5, policy="rogue-ts")

    def judged(log, stated=None):
        """Whether it applies, the cautions' codes, and those of the signs of adaptation that they give."""
        applies, cautions = habituation.judge_loo(log, stated, unreliable=np.zeros(ROWS, dtype=bool))
        signs = [caution.fields["sign"] for caution in cautions if caution.fields.get("sign")]
        return applies, codes(cautions), codes(signs)

    def unrecorded(log):
        return replace(log, probability=np.full(ROWS, np.nan))

    set_aside = (False, ["loo_invalid_when_adaptive"])
    assert judged(uniform) == judged(adaptive, stated=False) == (True, [], [])
    assert judged(unrecorded(uniform)) == (True, ["loo_assumes_not_adaptive"], [])
    assert judged(adaptive) == (*set_aside, ["adaptive_by_probabilities"])
    assert judged(unrecorded(adaptive)) == (*set_aside, ["adaptive_by_shares"])
    assert judged(uniform, stated=True) == (*set_aside, [])
    declared_random = replace(adaptive, info=replace(adaptive.info, random_rates=True))
    assert judged(declared_random) == (True, [], [])


@pytest.mark.parametrize(("count", "too_many"), [(16, False), (17, True)])
def test_loo_is_set_aside_if_over_one_row_in_a_hundred_has_a_high_pareto_k(count, too_many):
    applies, (caution,) = habituation.judge_loo(simulated(0), False, unreliable=np.arange(ROWS) < count)
    assert applies != too_many
    assert caution.fields == {"count": count, "outcomes": ROWS, "too_many": too_many}


@pytest.mark.parametrize(
    ("favoured", "wearing_off", "arms_drift", "confirmed", "verdict", "code"),
    [
        ({"neither"}, ["walk"], False, ["walk"], "no evidence", "dose_predicts_no_better"),
        ({"no habituation"}, [], False, [], "no evidence", "dose_predicts_no_better"),
        ({"habituation", "no habituation"}, [], False, [], "undecided", "scoring_methods_disagree"),
        ({"habituation"}, [], True, ["walk"], "habituation or trend", "dose_predicts_better_but_arms_drift"),
        ({"habituation"}, ["walk"], False, [], "habituation or trend", "dose_predicts_better_unconfirmed"),
        ({"habituation"}, [], False, ["walk"], "habituation", "dose_predicts_better_and_is_confirmed"),
        ({"habituation", "neither"}, [], False, [], "other dose effect", "dose_predicts_better_without_wear"),
    ],
)
def test_only_the_dose_test_confirms_habituation(favoured, wearing_off, arms_drift, confirmed, verdict, code):
    given, finding = habituation.conclude(
        favoured=favoured, wearing_off=wearing_off, arms_drift=arms_drift, confirmed=confirmed
    )
    assert (given, finding.code) == (verdict, code)


def test_the_models_wear_is_no_hint_when_all_arms_drift():
    for arms_drift, hinted in ((False, ["walk"]), (True, [])):
        _, finding = habituation.conclude(
            favoured={"neither"}, wearing_off=["walk"], arms_drift=arms_drift, confirmed=[]
        )
        assert finding.fields["wearing_off"] == hinted


def test_the_verdict_rests_on_the_methods_that_apply(pilot_fit, monkeypatch):
    """The scores are made up, so that nothing is fitted: only leaving one out favours habituation."""

    def made_up(scorer, spec):
        scores = {"loo": np.full(37, float(spec.options["habituation"])), "forecast": np.zeros(37)}
        return habituation._ScoredModel(scores, np.zeros(1, dtype=bool), wearing_off=[], arms_drift=True)

    monkeypatch.setattr(habituation._Scorer, "_fit_and_score", made_up)
    comparison = compare(pilot_fit)
    assert comparison.verdict == "habituation or trend" and comparison.finding.fields["has_curves"]
    adaptive = compare(pilot_fit, adaptive=True, side_by_side=True)
    assert adaptive.verdict == "no evidence"
    assert codes(adaptive.warnings) == ["loo_invalid_when_adaptive", "accounts_have_curves"]
    assert set(adaptive.accounts.index) == {("forecast", account) for account in habituation.ACCOUNTS}


STRAIGHT_ACCOUNTS = [set(), {"habituation"}, {"habituation", "shared_dose"}, {"fade"}]
CURVED_ACCOUNTS = [set(), {"habituation", "curve"}, {"habituation", "shared_dose", "curve"}, {"curve"}]


@pytest.mark.parametrize(
    ("options", "kept", "accounts", "caveat"),
    [
        ({}, {"curve"}, CURVED_ACCOUNTS, "time_beyond_curves_could_pass_for_dose"),
        ({"habituation": False}, {"curve"}, CURVED_ACCOUNTS, "time_beyond_curves_could_pass_for_dose"),
        (
            {"shared_dose": True},
            {"curve", "shared_dose"},
            CURVED_ACCOUNTS,
            "time_beyond_curves_could_pass_for_dose",
        ),
        ({"curve": False}, set(), STRAIGHT_ACCOUNTS, "time_could_pass_for_dose"),
        ({"fade": True}, {"fade"}, STRAIGHT_ACCOUNTS, "bending_fade_could_pass_for_dose"),
        (
            {"trend": True},
            {"trend"},
            [each | {"trend"} for each in STRAIGHT_ACCOUNTS],
            "time_could_pass_for_dose",
        ),
    ],
)
def test_each_rival_is_the_model_that_it_is_taken_for(
    pilot_fit, monkeypatch, options, kept, accounts, caveat
):
    """Nothing is fitted. The nth model that is scored gets −n, so the ranking shows which is which."""
    log = simulated(0)
    monkeypatch.setattr(pilot_fit, "spec", Setup.resolve(log, rb.load_model(options=options)).spec)
    monkeypatch.setattr(rb.Fit, "wear", {})
    models = []

    def made_up(scorer, spec):
        resolved = Setup.resolve(log, spec)
        assert resolved.spec.options == spec.options and resolved.dose_choice is None
        switches = {name for name in ("habituation", "curve", "fade", "trend") if spec.options[name]}
        if habituation.Account.of(spec).shared_dose:
            switches.add("shared_dose")
        scores = dict.fromkeys(("loo", "forecast"), np.full(37, -float(len(models))))
        models.append(switches)
        return habituation._ScoredModel(scores, np.zeros(1, dtype=bool), wearing_off=[], arms_drift=False)

    monkeypatch.setattr(habituation._Scorer, "_fit_and_score", made_up)
    comparison = compare(pilot_fit, side_by_side=True)
    assert models[:2] == [kept | {"habituation"}, kept - {"shared_dose"}]
    shortfalls = -comparison.accounts.loc["loo", "difference"] / 37
    assert list(shortfalls.index) == ["none", "own dose", "shared dose", "fade"]
    first = min(models.index(account) for account in accounts)
    assert [models[first + round(shortfall)] for shortfall in shortfalls] == accounts
    explained = ["accounts_have_curves"] if "curve" in kept else []
    assert codes(comparison.warnings) == [*explained, caveat]


@pytest.mark.parametrize(
    ("by_participant", "clear"), [([1.0, 1.1, 0.9], False), ([2.0, 2.1, 1.9], True), ([30, -10, 5], False)]
)
def test_a_clear_difference_is_both_large_and_significant(by_participant, clear):
    assert log_scores.difference(np.array(by_participant))[1] == clear


@pytest.mark.parametrize(("lead_in_forecast", "preferred"), [(0, "a"), (-1, None)])
def test_a_model_is_preferred_unless_another_method_rejects_it(lead_in_forecast, preferred):
    level = np.zeros(10)
    scores = {"a": {"loo": level + 1, "forecast": level + lead_in_forecast}}
    scores["b"] = {"loo": level, "forecast": level}
    table, best = log_scores.rank(scores, ["loo", "forecast"])
    assert best == preferred and table.loc[("loo", "b"), "difference"] == -10


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_scores_match_arviz_on_the_whole_matrix(habituating, monkeypatch):
    monkeypatch.setattr(log_scores, "ROWS_PER_BLOCK", 500)
    tree = rb.predict(habituating)
    log = habituating.log
    pointwise = az.loo(tree, pointwise=True, reff=1.0).elpd_i
    by_person = np.bincount(log.person[log.used], pointwise)
    np.testing.assert_allclose(log_scores.leave_one_out(habituating, False)[0], by_person)

    held_out = log_scores.last_fifth(log)
    densities = tree["log_likelihood"]["outcome"].to_numpy().reshape(1000, -1)
    forecasts = log_scores.forecast(habituating, log_scores.without_outcomes(log, ~held_out), False)
    for person, forecast in enumerate(forecasts):
        rows = np.flatnonzero(log.person[log.used] == person)
        assert forecast == pytest.approx(
            logsumexp(densities[:, rows[-(len(rows) // 5) :]].sum(axis=1), b=1 / 1000)
        )


def test_too_few_participants_are_refused_before_any_refit():
    with pytest.raises(rb.InputError) as caught:
        habituation.split_for_forecast(rb.simulate(participants=4, decisions=50, seed=1).log)
    assert caught.value.args[0].code == "too_few_to_compare_models"
