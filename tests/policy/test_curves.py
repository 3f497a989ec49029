"""Each arm's curve in time, from the priors to every policy's choices, and in what a policy saves."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._policy.beliefs.fixed_means import FixedMeans
from rogue_bayes._policy.beliefs.known_curves import given_curves
from rogue_bayes._policy.curves import Curves
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.reach import forecast
from rogue_bayes._priors.make import priors_from_population
from rogue_bayes._priors.pilot import DoseRange, Pilot
from rogue_bayes._rogue.regressors import Term, curve_terms, regressor_matrix
from rogue_bayes._simulation.engine import run_trials
from rogue_bayes._simulation.fixed_rates import best_rates

ARMS = ("none", "walk")
LENGTH = 25  # of the pilot, whose five pieces end at the steps 1, 4, 9, 16 and 25
EARLY = slice(0, 4)
LATE = slice(20, None)


def novelty(family="gaussian", length=LENGTH, theta=(0, 1.5), last_three=-1.0):
    """The baseline drifts up by 0.5. The prompt's effect is 1.5 for two pieces, and then falls to −1.5."""
    gamma = [0.1] * 7 + [0.1 + last_three] * 3
    terms = curve_terms(ARMS, length)
    settings = {"theta": theta, "gamma": gamma, "hurdle_gamma": gamma, "mu_S": (0, -0.1), "tau_S": 0.02}
    return rb.Population.example(family, ARMS, terms, **settings)


def test_the_table_of_columns_is_the_models_wherever_the_pieces_stand():
    first, *rest = curve_terms(ARMS, 600)
    terms = (first, Term("mood", 1, 2), *rest, Term(None, 3, 600))
    curves = Curves(terms)
    covariates = {"mood": np.array([0.5, 4.0])}
    for step in (0, 1, 255, 256, 599, 600, 10**7):
        steps = np.full(2, step)
        z = curves.added_to(regressor_matrix(curves.other_terms, covariates, steps), step)
        np.testing.assert_array_equal(z, regressor_matrix(terms, covariates, steps))


@pytest.mark.parametrize("look_ahead", [False, True])
@pytest.mark.parametrize("mode", ["joint", "paper", "particle"])
def test_a_deployed_policy_sends_early_and_stops_late_and_replays(mode, look_ahead):
    priors = rb.make_priors(novelty())
    options = {"mode": mode, "look_ahead": look_ahead, "particles": 100, "seed": 1}
    policy = rb.RogueTS(priors, **options)
    sending = []
    for step in (0, 1, 2, 3, 20, 24, 30):  # times count from the participant's own first
        sending.append(policy.decide("a", 100 + step).probabilities["walk"])
        policy.observe("a", 100 + step, 0.5)
    assert min(sending[:4]) > 0.8 and max(sending[4:]) < 0.2
    assert rb.replay(priors, policy.to_log(), **options, progress=False)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("rogue-ts", "gaussian"),
        ("rogue-ts-ahead", "gaussian"),
        ("rogue-ucb", "gaussian"),
        ("rogue-ts", "bernoulli"),
        ("rogue-ts-ahead", "gamma_hurdle"),
    ],
)
def test_a_quick_simulated_policy_sends_early_and_stops_late(name, family):
    people = novelty(family).draw_people(10, np.random.default_rng(1))
    policy = make_policy(name, rb.make_priors(novelty(family)), (10,), 30, seed=1, quick=True)
    sending = run_trials(people, policy, 30, seed=1).probabilities[..., 1]
    assert sending[:, 2:4].mean() > 0.8 and sending[:, LATE].mean() < 0.1  # UCB first tries each arm


def test_the_quick_filter_is_exact_if_the_curves_are_known():
    """Otherwise it differs from the paper's mode only by learning S, which here has no spread."""
    population = replace(novelty(), tau_S=np.zeros(2))
    people = population.draw_people(3, np.random.default_rng(1))
    priors = rb.make_priors(replace(population, tau_u=np.array(0.0)))  # the paper's arms are independent
    quick, paper = (
        run_trials(people, make_policy(name, priors, (3,), 30, seed=1, quick=True), 30, seed=1)
        for name in ("rogue-ts", "rogue-ts-paper")
    )
    np.testing.assert_allclose(quick.probabilities, paper.probabilities, atol=1e-6)


def test_taking_the_curves_as_known_takes_away_the_doubt_that_they_offset():
    draws = novelty().select(None).select(np.zeros(40, dtype=int))
    doubt = np.random.default_rng(1).normal(size=(40, 1))
    unsure = replace(draws, mu_S=draws.mu_S + doubt * [0, 1], gamma=draws.gamma - doubt * np.eye(10)[7])
    priors = priors_from_population(unsure)
    predictive, population = given_curves(priors.new.predictive, priors.population)
    assert population.terms == ()
    assert predictive.sd_of("S")[1] == pytest.approx(0.02) and priors.new.predictive.sd_of("S")[1] > 0.5


def test_the_naive_policy_takes_off_the_baselines_curve_and_knows_nothing_of_the_prompts():
    priors = rb.make_priors(novelty())
    at_entry, at_the_end = (FixedMeans.from_priors(priors, ()) for _ in range(2))
    at_entry.learn(0, np.array(1), np.array(2.0), np.zeros(10))
    at_the_end.learn(LENGTH, np.array(1), np.array(2.5), np.ones(10))
    np.testing.assert_allclose(*(each.arm_values(0, np.zeros(10)).mean for each in (at_entry, at_the_end)))


def test_the_best_fixed_rate_depends_on_how_long_the_trial_lasts():
    priors = rb.make_priors(novelty())
    short, long = (
        best_rates(priors, decisions, np.zeros(2), np.ones(2), np.random.default_rng(1))[1]
        for decisions in (6, 100)
    )
    assert (short, long) == pytest.approx((1, 0), abs=0.01)


def test_a_comparison_credits_the_bandits_with_stopping_in_time():
    policies = rb.compare_policies(novelty(), decisions=LENGTH, people=100, seed=1, progress=False).policies
    assert policies["fixed"].change.value < 0.25
    for name in ("greedy", "ahead"):
        assert policies[name].change.value > 0.35 and 9 < policies[name].prompts < 16


def test_the_warning_about_doses_sees_a_prompt_that_is_worth_sending_only_late():
    def warning(last_three):
        priors = rb.make_priors(novelty(length=2000, theta=(0, -1), last_three=last_three))
        pilot_dose = DoseRange(half_life=5, arms={"walk": 0.5}, any_prompt=None)
        priors = replace(
            priors, pilot=Pilot(participants=30, decisions=2000, availability=1.0), pilot_dose=pilot_dose
        )
        return forecast(priors, look_ahead=False, horizon=None, p_min=None, p_max=None)

    assert warning(last_three=1.0).code == "beyond_pilot_doses"
    assert warning(last_three=0.0) is None


def test_an_outcome_that_follows_the_curve_is_not_called_implausible():
    policy = rb.RogueTS(rb.make_priors(novelty(last_three=20.0)), seed=1)
    policy.decide("a", 0)
    policy.decide("a", LENGTH)
    with warnings.catch_warnings(action="error"):
        policy.observe("a", LENGTH, 62.0)


@pytest.mark.parametrize("true_terms", [(), curve_terms(ARMS, 9)], ids=["none", "shorter"])
def test_priors_with_curves_can_be_tried_on_people_with_other_curves_or_none(true_terms):
    source = rb.Population.example(arms=ARMS, terms=true_terms)
    priors = rb.make_priors(novelty())
    log = rb.simulate(
        source, participants=4, decisions=30, policy="rogue-ts-paper", priors=priors, seed=1
    ).log
    sending = log.probabilities[:, 1].reshape(4, 30)
    assert sending[:, EARLY].mean() > 0.8 and sending[:, LATE].mean() < 0.2


def test_a_stored_trial_with_curves_decides_as_one_in_memory(tmp_path):
    priors = rb.make_priors(novelty())
    options = {"mode": "paper", "p_min": 0.1, "seed": 1}
    in_memory = rb.RogueTS(priors, **options)
    rb.RogueTS.open(tmp_path / "trial.db", priors, **options).close()
    with rb.RogueTS.open(tmp_path / "trial.db") as stored:
        for time in (0, 12):
            assert stored.decide("a", time) == in_memory.decide("a", time)
        assert stored.priors.terms == priors.terms


def test_a_state_has_the_lowest_version_that_its_priors_and_options_allow(tmp_path):
    def version(priors, **options):
        rb.RogueTS(priors, **options).save(tmp_path / "state.json")
        return json.loads((tmp_path / "state.json").read_text())["format_version"]

    old = rb.load_priors(SAVED / "priors-v1.json")
    assert [version(old), version(old, look_ahead=True), version(rb.make_priors(novelty()))] == [1, 2, 3]


@pytest.mark.usefixtures("unshifted")
def test_a_saved_state_of_version_3_resumes_as_it_did_then():
    """The saved log is of the same trial, run on past the save without a break."""
    policy = rb.RogueTS.load(SAVED / "policy-curves-v3.json")
    assert policy.priors.terms == curve_terms(ARMS, 9)
    options = {"p_min": 0.1, "seed": 7, "mode": "paper"}
    assert rb.replay(policy.priors, SAVED / "policy-curves-v3.csv", **options, progress=False)
    logged = rb.read_log(SAVED / "policy-curves-v3.csv")
    decision = policy.decide("a", 6)
    assert decision.probabilities[decision.arm] == pytest.approx(logged.probability[-1], abs=1e-9)
