"""Looking ahead: its options, its saved state and its replay."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit, ndtr
from stored_trials import quick_only, warned
from support import codes

import rogue_bayes as rb
from rogue_bayes._core.findings import Caution
from rogue_bayes._priors.make import priors_from_population
from rogue_bayes._rogue.regressors import Term

PLACE = (Term("home", 0.4, 0.5), *(Term("home", 0.4, 0.5, arm=arm) for arm in ("walk", "stand")))
FADE = tuple(Term(None, 5, 11, arm=arm) for arm in ("none", "walk", "stand"))
KINDS = {
    "own dose": ("gaussian", {}, None),
    "paper": ("gaussian", {}, "paper"),
    "everything": ("gaussian", {"shared_dose": True, "terms": PLACE + FADE}, None),
    "counts": ("negative_binomial", {}, None),
    "gamma hurdle": ("gamma_hurdle", {"shared_dose": True, "terms": PLACE + FADE}, None),
}


def priors_of(family, changes):
    gamma = [0.2, 0.8, -0.5, 0.0, -0.02, 0.01][: len(changes.get("terms", ()))]
    return rb.make_priors(rb.Population.example(family, mu_A=1.0, tau_v=0.4, gamma=gamma, **changes))


def run(policy, times):
    """With gaps, unavailable decisions, and outcomes that come late or never."""
    decisions = []
    for time in times:
        covariates = {"home": time % 2} if policy.priors.terms else None
        decisions.append(
            policy.decide("a", 2 * time - time % 3, available=time % 7 != 3, covariates=covariates)
        )
        if time > 1 and time % 5:
            policy.observe("a", 2 * (time - 1) - (time - 1) % 3, time % 4)
    return decisions


@pytest.mark.parametrize("look_ahead", [False, True])
@pytest.mark.parametrize("kind", quick_only(["own dose", "everything", "counts"], KINDS))
def test_a_trial_resumes_and_replays_exactly(kind, look_ahead, tmp_path):
    family, changes, mode = KINDS[kind]
    priors = priors_of(family, changes)
    options = {"p_min": 0.02, "mode": mode, "seed": 3, "particles": 100}
    ahead = {"look_ahead": True, "horizon": 60} if look_ahead else {}
    policy = rb.RogueTS(priors, **options, **ahead)
    run(policy, range(14))
    policy.save(tmp_path / "state.json")
    assert run(rb.RogueTS.load(tmp_path / "state.json"), range(14, 28)) == run(policy, range(14, 28))

    policy.to_log().save(tmp_path / "log.csv")
    assert rb.replay(priors, tmp_path / "log.csv", **options, **ahead, progress=False)
    assert not rb.replay(priors, policy.to_log(), **options, look_ahead=not look_ahead, progress=False)


@pytest.mark.parametrize("mode", ["joint", "particle"])
def test_from_the_last_decision_on_there_is_nothing_to_save_for(mode):
    priors = priors_of("gaussian", {})
    policies = [
        rb.RogueTS(priors, mode=mode, seed=1, **ahead) for ahead in ({}, {"look_ahead": True, "horizon": 1})
    ]
    greedy, ahead = ([policy.decide("a", time) for time in range(10, 16)] for policy in policies)
    assert greedy == ahead


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 50}, "look_ahead=True"),
        ({"look_ahead": True, "horizon": 0}, r"horizon .* 0\."),
        ({"look_ahead": True, "horizon": 2.5}, r"horizon .* 2\.5"),
        ({"look_ahead": "no"}, "look_ahead .* 'no'"),
        ({"look_ahead": True, "dynamics": lambda x, played: x}, "look_ahead.*dynamics"),
        ({"look_ahead": True, "reward": np.add}, "look_ahead.*reward"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.RogueTS(priors_of("gaussian", {}), **options)


def test_the_fits_cautions_are_repeated_once_at_the_start():
    cautions = (Caution("one", "The first."), Caution("two", "The second."))
    with pytest.warns(rb.RogueWarning) as caught:
        run(rb.RogueTS(replace(priors_of("gaussian", {}), cautions=cautions)), range(5))
    (finding,) = warned(caught)
    assert finding.code == "policy_priors_have_cautions"
    assert finding.fields["cautions"] == ["The first.", "The second."]


def test_priors_from_a_fit_that_did_not_converge_get_a_warning():
    with pytest.warns(rb.RogueWarning) as caught:
        rb.RogueTS(replace(priors_of("gaussian", {}), provenance={"converged": False}))
    assert codes(warned(caught)) == ["policy_priors_not_converged"]


def known(family="gaussian", half_life=4, **changes):
    """Two arms, and everyone alike."""
    alike = {f"tau_{name}": 0 for name in "uvdSAwsh"}
    logit_A = logit(0.5 ** (1 / half_life))
    return rb.Population.example(family, ("none", "walk"), mu_A=logit_A, **alike, **changes)


def chance_of_walk_after(priors, arms, mode):
    policy = rb.RogueTS(priors, look_ahead=True, mode=mode, seed=1, particles=20_000)
    for time, arm in enumerate(arms):
        policy.record("a", time, arm, [0.5, 0.5])
    return policy.decide("a", len(arms)).probabilities["walk"]


@pytest.mark.parametrize("mode", ["joint", "paper", "particle"])
@pytest.mark.parametrize(
    ("version", "arms", "dose", "rate"),
    [
        (3, [], 0, 1 / 2),
        (3, ["walk"], 1 / 2, 1),
        (3, ["walk", "none"], 1 / 4, 1 / 3),
        (2, [], 0, 0),
        (1, ["walk", "none"], 1 / 4, 1 / 4),
    ],
)
def test_use_is_taken_as_a_rate_from_version_3_of_the_priors(version, arms, dose, rate, mode, tmp_path):
    """A is a half, and a person's benefit when rested is N(0.6, 0.5²)."""
    population = replace(known(half_life=1, theta=(0, 0.6), mu_S=(0, -0.8)), tau_v=np.array(0.5 / np.sqrt(2)))
    replace(rb.make_priors(population), format_version=version).save(tmp_path / "priors.json")
    chance = chance_of_walk_after(rb.load_priors(tmp_path / "priors.json"), arms, mode)
    assert chance == pytest.approx(ndtr((0.6 - 0.8 * (dose + rate)) / 0.5), abs=0.02)


@pytest.mark.parametrize(("doubt", "idle", "credence"), [(0.1, True, 0.96), (0.6, True, 0), (0.6, False, 1)])
def test_an_idle_baselines_wear_is_planned_for_only_as_far_as_the_pilot_showed_it(doubt, idle, credence):
    draws = replace(known(theta=(0, 0), mu_S=0), tau_v=np.array(1 / np.sqrt(2))).select(None).select([0, 0])
    priors = priors_from_population(replace(draws, mu_S=np.array([[0.5 - doubt, 0], [0.5 + doubt, 0]])))
    priors = replace(priors, info=replace(priors.info, baseline_is_idle=idle))
    assert chance_of_walk_after(priors, [], "paper") == pytest.approx(ndtr(-0.5 * credence / 2))


def best_possible(gain, half_life, decisions):
    """The mean gain over never prompting, by dynamic programming on a grid of doses."""
    A, dose = 0.5 ** (1 / half_life), np.linspace(0, 1, 4001)
    value = np.zeros_like(dose)
    for _ in range(decisions):
        rested, sent = (np.interp(A * dose + (1 - A) * play, dose, value) for play in (0, 1))
        value = np.maximum(rested, gain(dose) + sent)
    return value[0] / decisions


def share_of_best(family, half_life, theta, S, policy="rogue-ts-ahead", goal=1):
    mean = {"gaussian": lambda eta: eta, "bernoulli": expit, "negative_binomial": np.exp}[family]
    priors = rb.make_priors(known(family, half_life, theta=theta, mu_S=(0, S)))
    priors = replace(priors, info=replace(priors.info, lower_is_better=goal < 0))
    trial = rb.simulate(priors, participants=1, decisions=210, policy=policy, seed=1)
    best = best_possible(lambda dose: goal * (mean(theta[1] + S * dose) - mean(theta[0])), half_life, 210)
    return goal * (trial.reward - mean(theta[0])) / best


@pytest.mark.parametrize("half_life", quick_only([5], [2, 5, 14]))
def test_with_known_parameters_it_comes_close_to_dynamic_programming(half_life):
    assert 0.95 < share_of_best("gaussian", half_life, (0, 0.6), -0.9) < 1.001
    assert share_of_best("gaussian", half_life, (0, 0.6), -0.9, "rogue-ts") < 0.6


@pytest.mark.parametrize(
    ("family", "theta", "S", "goal"),
    [
        ("bernoulli", (-3, -2), -1.5, 1),
        ("negative_binomial", (3, 3.6), -0.9, 1),
        ("negative_binomial", (3, 2.4), 0.9, -1),
    ],
)
def test_under_a_link_wear_is_valued_on_the_outcomes_scale(family, theta, S, goal):
    assert 0.95 < share_of_best(family, 7, theta, S, goal=goal) < 1.001


def test_a_context_that_multiplies_the_outcome_does_not_multiply_the_wear():
    """The later cost is the same in both contexts, so a scarce prompt belongs where the outcome is high."""
    busy = (Term("busy", 0.5, 0.5, two_values=(0, 1)),)
    population = known("negative_binomial", terms=busy, gamma=2, theta=(0, 0.6), mu_S=(0, -0.9))
    log = rb.simulate(population, participants=2, decisions=100, policy="rogue-ts-ahead", seed=1).log
    high = log.covariates["busy"] == 1
    assert log.arm[high].mean() > 0.5 > 0.2 > log.arm[~high].mean()
