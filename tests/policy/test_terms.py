"""Moderators, terms in time, a shared dose and an outcome's direction, from the priors to the choices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from stored_trials import quick_only, warned
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._policy.beliefs.kalman import KalmanBank
from rogue_bayes._policy.beliefs.laplace import LaplaceFilter
from rogue_bayes._policy.beliefs.particle_model import ParticleModel
from rogue_bayes._policy.beliefs.particles import ParticleFilter
from rogue_bayes._policy.named import POLICIES
from rogue_bayes._policy.rules.look_ahead import LookAhead
from rogue_bayes._policy.rules.thompson import Thompson
from rogue_bayes._priors.filters import bank_prior
from rogue_bayes._priors.make import priors_from_population
from rogue_bayes._rogue.families import FAMILIES
from rogue_bayes._rogue.regressors import Term, curve_terms, regressor_matrix

ARMS = ("none", "walk", "stand")
HOME = tuple(
    Term("home", 0.4, 0.49, arm=arm, two_values=(0, 1) if arm else None) for arm in (None, *ARMS[1:])
)
PLACE = tuple(
    Term("place", share, 0.4, level, "home", arm)
    for arm in (None, *ARMS[1:])
    for level, share in (("out", 0.2), ("work", 0.3))
)
FADE = tuple(Term(None, 9.5, 20, arm=arm) for arm in ARMS)
FEATURES = {
    "moderator": {"terms": HOME},
    "categorical moderator": {"terms": PLACE},
    "fade": {"terms": FADE},
    "shared dose": {"shared_dose": True},
    "all": {"terms": HOME + FADE, "shared_dose": True},
}
WITH_CURVES = FEATURES | {"curves": {"terms": HOME + curve_terms(ARMS, 36), "shared_dose": True}}


def uncertain(family="gaussian", terms=(), **changes):
    """Priors from a made-up posterior that is unsure of every γ."""
    one = rb.Population.example(family, terms=terms, **{"mu_A": 1.5, "tau_v": 0.3, **changes})
    draws = one.select(None).select(np.zeros(50, dtype=int))
    scale = [0.01 if term.covariate is None and term.piece is None else 0.3 for term in terms]
    gamma, hurdle_gamma = np.random.default_rng(0).normal(0.5, 1, (2, 50, len(terms))) * scale
    return priors_from_population(replace(draws, gamma=gamma, hurdle_gamma=hurdle_gamma))


def value_of(term, arm, t, context):
    if term.arm not in (None, ARMS[arm]):
        return 0.0
    if term.piece is not None:  # straight in √t, between knots a fifth of √36 apart
        return np.interp(np.sqrt(t), 1.2 * np.array([term.piece[0] - 1, term.piece[0]]), [0, 1])
    if term.covariate is None:
        return min(t, 19) - term.center
    return (context[term.covariate] if term.level is None else context["place"] == term.level) - term.center


def dense_row(priors, A, played, context, arm, later=0):
    """Over (level, d, S, γ), with every sum over past and future written out."""
    t, row = len(played), np.zeros(9)

    def feeds(play, dose):
        return play == dose or (priors.population.shared_dose and play > 0 and dose > 0)

    def discounted(b, counts):
        return sum((1 - A[b]) * A[b] ** (t - 1 - s) for s, play in enumerate(played) if counts(play))

    row[[arm, 3 + arm, 6 + arm]] = 1, A[arm] ** t, discounted(arm, lambda play: feeds(play, arm))
    for b in range(3):
        left = sum((1 - A[b]) * A[b] ** k for k in range(later))
        if later:
            rate = discounted(b, b.__eq__) / discounted(b, lambda play: True)
            row[6 + b] += feeds(arm, b) * left * rate
    return np.append(row, [value_of(term, arm, t, context) for term in priors.terms])


@pytest.mark.parametrize("later", [0, 4])
@pytest.mark.parametrize(
    ("feature", "mode"), [*((each, "joint") for each in WITH_CURVES), ("curves", "paper")]
)
def test_the_deployed_kalman_policy_matches_a_dense_gaussian(feature, mode, later):
    priors, rng, steps = uncertain(**WITH_CURVES[feature]), np.random.default_rng(1), 30
    priors = replace(priors, new=replace(priors.new, joint=bank_prior(priors.new.predictive, filters=2)))
    bank = priors.new.joint if mode == "joint" else priors.new.paper.as_bank()
    horizon = steps + later + 1 if later else None
    policy = rb.RogueTS(priors, mode=mode, p_min=0.0, seed=1, look_ahead=bool(later), horizon=horizon)
    names = {term.covariate for term in priors.terms} - {None}
    contexts, played = [], []
    for t in range(steps + 1):
        drawn = {"home": int(rng.integers(2)), "place": str(rng.choice(["home", "out", "work"]))}
        contexts.append({name: drawn[name] for name in names})
        if t == steps:  # every outcome comes late, and out of order
            seen, y = rng.permutation(steps)[:24], rng.normal(size=24)
            for time, outcome in zip(seen, y, strict=True):
                policy.observe("a", time, outcome)
        decision = policy.decide("a", t, covariates=contexts[t])
        played.append(ARMS.index(decision.arm))

    values_now, later_effects, evidence = [], [], []
    for A, sigma, mean in zip(bank.A, bank.sigma, bank.mean, strict=True):
        X = np.array([dense_row(priors, A, played[:t], contexts[t], played[t]) for t in seen])
        marginal = X @ bank.covariance @ X.T + np.diag(sigma[np.array(played)[seen]] ** 2)
        gain = bank.covariance @ X.T @ np.linalg.inv(marginal)
        evidence.append(stats.multivariate_normal(X @ mean, marginal).logpdf(y))
        centre, covariance = mean + gain @ (y - X @ mean), bank.covariance - gain @ X @ bank.covariance
        now, ahead = (
            np.array([dense_row(priors, A, played[:-1], contexts[-1], arm, n) for arm in range(3)])
            for n in (0, later)
        )
        values_now.append((now @ centre, now @ covariance @ now.T))
        later_effects.append((ahead - now) @ centre)
    weights = special.softmax(evidence)
    later_effect = weights @ later_effects
    leads = [np.eye(3)[arm] - np.delete(np.eye(3), arm, axis=0) for arm in range(3)]
    expected = weights @ [
        [
            stats.multivariate_normal.cdf(lead @ (mean + later_effect), cov=lead @ cov @ lead.T)
            for lead in leads
        ]
        for mean, cov in values_now
    ]
    np.testing.assert_allclose(list(decision.probabilities.values()), expected, atol=2e-4)


def followed(priors, beliefs, horizon, steps=30):
    """Each belief's probabilities along one simulated history: (belief, step, arm)."""
    log = rb.simulate(priors, participants=1, decisions=steps, seed=2).log
    z, offered = regressor_matrix(priors.terms, log.covariates, log.step), []
    rules = [Thompson(belief, ahead=LookAhead(horizon)) for belief in beliefs]

    def ask(rule, t):
        repeats = 150 if isinstance(rule.belief, LaplaceFilter) else 1  # it draws afresh each time
        return np.mean([rule.probabilities(t, z[t]) for _ in range(repeats)], axis=0)

    for t in range(steps):
        if t % 5 == 4:
            offered.append([ask(rule, t) for rule in rules])
        for rule in rules:
            rule.update(t, np.array(log.arm[t]), np.array(log.outcome[t]), z[t])
    return np.swapaxes(offered, 0, 1)


def particles(priors):
    model = ParticleModel(priors.new.predictive, priors.population)
    return ParticleFilter(model, np.random.default_rng(3), particles=8000)


def stand_in(priors):
    return LaplaceFilter(priors.new.predictive, priors.population, np.random.default_rng(4), ())


KNOWN_DYNAMICS = {"tau_A": 0, "tau_w": 0, "tau_s": 0}


@pytest.mark.parametrize("horizon", [0, 33])
@pytest.mark.parametrize("feature", quick_only(["all"], ["categorical moderator", "all"]))
def test_the_particle_filter_and_its_stand_in_agree_with_the_kalman_filter(feature, horizon):
    priors = uncertain(**FEATURES[feature], **KNOWN_DYNAMICS)
    kalman = KalmanBank(bank_prior(priors.new.predictive, filters=1), (), priors.population)
    exact, *others = followed(priors, [kalman, particles(priors), stand_in(priors)], horizon)
    assert np.abs(others - exact).max() < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("family", [name for name, family in FAMILIES.items() if not family.conjugate])
def test_the_stand_in_follows_the_particle_filter_in_every_family(family):
    priors = uncertain(family, **FEATURES["all"], **KNOWN_DYNAMICS)
    full, quick = followed(priors, [particles(priors), stand_in(priors)], 60, steps=40)
    assert np.abs(quick - full).mean() < 0.04


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "negative_binomial", "gamma_hurdle"])
@pytest.mark.parametrize("policy", ["rogue-ts", pytest.param("rogue-ts-ahead", marks=pytest.mark.slow)])
def test_a_moderated_policy_sends_only_where_a_prompt_helps(family, policy):
    effect = {"theta": (0, -0.1), "gamma": (0.3, 2.0), "mu_S": (0, -0.3), "tau_S": 0.05}
    population = rb.Population.example(family, ARMS[:2], HOME[:2], **effect)
    log = rb.simulate(population, participants=3, decisions=40, policy=policy, seed=1).log
    sending, home = log.probabilities[:, 1], log.covariates["home"] == 1
    assert sending[home].mean() > 0.85 and sending[~home].mean() < 0.1
    assert log.info.moderators == ("home",)


@pytest.mark.parametrize("mode", ["joint", "paper", "particle"])
def test_a_missing_moderator_is_averaged_over_with_one_warning(mode):
    priors = uncertain(terms=HOME)
    blind, told = (rb.RogueTS(priors, mode=mode, seed=1) for _ in range(2))
    with pytest.warns(rb.RogueWarning) as caught:
        first, _ = blind.decide("a", 0), blind.decide("b", 0, covariates={"home": None})
    (finding,) = warned(caught)
    assert (finding.code, finding.fields["moderators"]) == ("covariates_not_given", ["home"])
    assert first == told.decide("a", 0, covariates={"home": 0.4})
    assert rb.replay(priors, blind.to_log(), mode=mode, seed=1, progress=False)


def lower_is_better(family):
    by_arm = {"theta": (1.0, 0.2, 1.8), "mu_S": 0, "tau_S": 0}
    priors = rb.make_priors(rb.Population.example(family, **by_arm))
    return replace(priors, info=replace(priors.info, lower_is_better=True))


@pytest.mark.parametrize("look_ahead", [False, True])
@pytest.mark.parametrize("family", ["negative_binomial", "hurdle", "gamma_hurdle"])
def test_where_lower_is_better_the_lowest_arm_is_chosen(family, look_ahead, tmp_path):
    lower_is_better(family).save(tmp_path / "priors.json")
    policy = rb.RogueTS(rb.load_priors(tmp_path / "priors.json"), look_ahead=look_ahead, particles=200)
    assert min(policy.decide("a", time).probabilities["walk"] for time in range(3)) > 0.8


@pytest.mark.parametrize("family", ["negative_binomial", "hurdle", "gamma_hurdle"])
def test_a_policys_log_keeps_its_family_and_direction(family, tmp_path):
    policy = rb.RogueTS(lower_is_better(family), p_min=1 / 3, particles=100, seed=1)
    for time in range(40):
        policy.decide("a", time)
        policy.observe("a", time, time % 4)
    policy.to_log().save(tmp_path / "log.csv")
    info = rb.read_log(tmp_path / "log.csv").info
    assert (info.goal, info.model) == (-1, FAMILIES[family].model)


@pytest.mark.parametrize(
    "policy",
    quick_only(["naive-ts", "rexp3", "rogue-ts-paper", "rogue-ucb"], sorted(POLICIES.keys() - {"uniform"})),
)
def test_every_simulated_policy_learns_that_lower_is_better(policy):
    trial = rb.simulate(lower_is_better("gaussian"), participants=24, decisions=200, policy=policy, seed=1)
    _, best, worst = np.bincount(trial.log.arm, minlength=3)
    assert best > 1.15 * worst
    assert trial.regret["same_state"] >= 0


def test_a_simulated_shared_dose_follows_every_prompt():
    trial = rb.simulate(rb.Population.example(shared_dose=True), participants=1, decisions=30, seed=1)
    truth, arm = trial.truth, trial.log.arm[:-1]
    fed = np.column_stack([arm == 0, arm > 0, arm > 0])
    np.testing.assert_allclose(trial.states[0, 1:], truth.A * trial.states[0, :-1] + truth.B * fed + truth.K)


@pytest.mark.parametrize("feature", FEATURES)
def test_saved_priors_keep_their_terms_and_their_kind_of_dose(feature, tmp_path):
    priors = uncertain(**FEATURES[feature])
    priors.save(tmp_path / "priors.json")
    again = rb.load_priors(tmp_path / "priors.json")
    assert (again.terms, again.population.shared_dose) == (priors.terms, priors.population.shared_dose)


def test_saved_priors_of_version_2_open_whole():
    priors = rb.load_priors(SAVED / "priors-v2.json")
    assert (priors.family, priors.info.goal, priors.info.moderators) == ("negative_binomial", -1, ("home",))
    assert priors.population.shared_dose
    assert [term.name for term in priors.terms] == ["home", "home:walk", "(fade):none", "(fade):walk"]
    assert (priors.cautions[0].code, priors.wear["walk"]["verdict"]) == ("example", "not shown")
    assert priors.pilot_dose.arms == {"walk": 0.9}


@pytest.mark.usefixtures("unshifted")
def test_a_saved_state_of_version_2_resumes_as_it_did_then():
    """The saved log is of the same trial, run on past the save without a break."""
    policy = rb.RogueTS.load(SAVED / "policy-ahead-v2.json")
    options = {"p_min": 0.1, "seed": 7, "mode": "paper", "look_ahead": True, "horizon": 20}
    assert rb.replay(policy.priors, SAVED / "policy-ahead-v2.csv", **options, progress=False)
    logged = rb.read_log(SAVED / "policy-ahead-v2.csv")
    decision = policy.decide("a", 6)
    assert decision.probabilities[decision.arm] == pytest.approx(logged.probability[-1], abs=1e-9)
