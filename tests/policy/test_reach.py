"""The pilot's range of dose, and the warning about a policy that would leave it."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from support import SAVED, the_finding

import rogue_bayes as rb
from rogue_bayes._policy.reach import Limits, bounds_inside, forecast, share_beyond
from rogue_bayes._policy.rules.budget import Budget
from rogue_bayes._policy.rules.clipping import checked_bounds
from rogue_bayes._priors.make import pilot_of
from rogue_bayes._priors.pilot import dose_range

TWO = ("none", "walk")


def after_a_pilot(population, decisions=150, idle=True, **options):
    priors = rb.make_priors(population)
    priors = replace(priors, info=replace(priors.info, baseline_is_idle=idle))
    log = rb.simulate(priors, participants=40, decisions=decisions, seed=1, **options).log
    return replace(priors, pilot=pilot_of(log), pilot_dose=dose_range(log))


def test_the_range_is_what_theory_gives_for_coin_tosses():
    met, A = after_a_pilot(rb.Population.example(), decisions=1000).pilot_dose, 0.5**0.1
    spread = 1.645 * np.sqrt(2 / 9 * (1 - A) / (1 + A))
    assert met.arms == pytest.approx(dict.fromkeys(("walk", "stand"), 1 / 3 + spread), abs=0.025)
    assert met.any_prompt == pytest.approx(2 / 3 + spread, abs=0.025)


def test_priors_from_a_fit_keep_it_and_old_ones_do_without(tmp_path):
    fit = rb.load(SAVED / "fit_v1.nc")
    rb.make_priors(fit, force=True).save(tmp_path / "priors.json")
    assert rb.load_priors(tmp_path / "priors.json").pilot_dose == dose_range(fit.log)
    assert rb.load_priors(SAVED / "priors-v1.json").pilot_dose is None

    content = json.loads((tmp_path / "priors.json").read_text())
    content["pilot_dose"]["arms"] = {"swim": 0.5}
    (tmp_path / "priors.json").write_text(json.dumps(content))
    with pytest.raises(rb.InputError, match="pilot_dose"):
        rb.load_priors(tmp_path / "priors.json")


@pytest.mark.parametrize("family", ["gaussian", "bernoulli"])
def test_a_policy_that_would_always_prompt_warns_until_it_has_the_advised_budget(family):
    priors = after_a_pilot(rb.Population.example(family, TWO, mu_S=0, tau_S=0))
    with pytest.warns(rb.RogueWarning) as caught:
        rb.RogueTS(priors, look_ahead=True)
    warning = the_finding([each.message.finding for each in caught], "beyond_pilot_doses")
    assert warning.fields["shares"]["this"] > 0.5
    advice = warning.fields["advice"].fields
    assert (advice["prompts"], advice["window"]) == (pytest.approx(9, abs=1), 14)
    assert advice["price"].upper < 0  # nothing wears, so every prompt held back is a loss
    assert forecast(priors, True, None, None, None, Budget(advice["prompts"], 14)) is None


def test_the_price_of_a_budget_is_the_benefit_of_the_prompts_that_it_holds_back():
    alike = {"mu_S": 0, "tau_S": 0, "tau_v": 0, "tau_d": 0}
    priors = after_a_pilot(rb.Population.example(arms=TWO, theta=(0, 2), **alike))
    advice = forecast(priors, True, 98, None, None).fields["advice"].fields
    assert advice["price"].value == pytest.approx(-2 * (1 - advice["prompts"] / 14))


def test_advice_tightens_the_users_own_budget_and_allows_for_their_floor():
    priors = after_a_pilot(rb.Population.example(arms=TWO, theta=(0, 5)))
    advice = forecast(priors, True, 150, 0.0, None, Budget(19, 20)).fields["advice"].fields
    assert (advice["prompts"], advice["window"]) == (pytest.approx(12, abs=2), 20)
    hopeless = forecast(priors, True, 150, {"walk": 0.9}, None)
    assert hopeless.fields["advice"].code == "no_budget_stays_inside"


def test_a_budget_is_tighter_where_one_prompt_would_take_it_all_unless_the_dose_is_shared():
    def advised(shared_dose):
        population = rb.Population.example(theta=(0, 5, 1), shared_dose=shared_dose)
        return forecast(after_a_pilot(population), True, 150, None, None).fields["advice"].fields["prompts"]

    assert advised(shared_dose=False) <= 8
    assert advised(shared_dose=True) >= 10


def test_whoever_creates_or_amends_a_trial_is_warned_and_a_worker_that_resumes_it_is_not(tmp_path):
    priors = after_a_pilot(rb.Population.example(arms=TWO, mu_S=0, tau_S=0))
    priors = replace(priors, provenance={"converged": False})

    def warned_of(call, *arguments, **options):
        with pytest.warns(rb.RogueWarning) as caught:
            call(*arguments, **options)
        return [each.message.finding.code for each in caught]

    path, both = tmp_path / "trial.db", ["policy_priors_not_converged", "beyond_pilot_doses"]
    assert warned_of(rb.RogueTS.open, path, priors) == both
    assert warned_of(rb.RogueTS.open, path, priors) == both[:1]
    with warnings.catch_warnings(action="ignore"):
        policy = rb.RogueTS.open(path)
    assert warned_of(policy.amend, p_min=0.01, reason="a test") == both
    policy.save(tmp_path / "state.json")
    assert warned_of(rb.RogueTS.load, tmp_path / "state.json") == both[:1]


def test_a_policy_that_holds_back_by_itself_gets_no_warning():
    priors = after_a_pilot(rb.Population.example(arms=TWO, mu_S=(0, -0.75), mu_A=1.5, tau_S=0, tau_v=0))
    with warnings.catch_warnings(action="error"):
        rb.RogueTS(priors, look_ahead=True)


@pytest.mark.parametrize(
    "options", [{}, {"availability": 0.6}, {"decisions": 8}, {"idle": False}, {"idle": False, "decisions": 3}]
)
def test_the_suggested_bounds_can_be_met_and_keep_any_policy_inside(options):
    priors = after_a_pilot(rb.Population.example(theta=(0, 5, 4)), **options)
    decisions = priors.pilot.decisions
    bounds = bounds_inside(priors, decisions, Limits(np.zeros(3), np.ones(3)))
    assert min(bounds["p_max"].values()) > 0.3  # the pilot's own rates are allowed
    policy = rb.RogueTS(priors, **bounds)
    offered = np.tile(list(policy.decide("a", 0).probabilities.values()), (decisions, 1))
    assert share_beyond(priors, offered) == 0


@pytest.mark.parametrize("idle", [True, False])
@pytest.mark.parametrize(
    ("p_min", "p_max"),
    [(0.1, 1), (1 / 3, 1), ({"walk": 0.7}, 1), ([0, 0.5, 0.5], 1), (0.05, 0.4), (0, [0.05, 1, 1])],
)
def test_the_suggested_bounds_never_loosen_the_users_own(p_min, p_max, idle):
    priors = after_a_pilot(rb.Population.example(), decisions=40, idle=idle)
    lower, upper = checked_bounds(p_min, p_max, priors.arms)
    suggested = bounds_inside(priors, 40, Limits(lower, upper))
    new_lower, new_upper = checked_bounds(**suggested, arms=priors.arms)  # so they can be met
    assert (new_lower >= lower).all()
    assert (new_upper <= upper).all()
