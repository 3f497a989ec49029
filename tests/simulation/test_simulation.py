"""The simulator, and the engine and the loop beneath it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from support import assert_within_chance

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.batch import FixedRates, Situation, Uniform, run_loop
from rogue_bayes._policy.beliefs.fixed_means import FixedMeans
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.rules.thompson import Thompson
from rogue_bayes._rogue.families import FAMILIES
from rogue_bayes._rogue.population import law_at
from rogue_bayes._rogue.regressors import Term, regressor_matrix
from rogue_bayes._simulation.engine import people_from_recursion, run_trials

TERMS = (
    Term("heat", 20.0, 5.0),
    Term("place", 0.2, 0.4, "gym", "home"),
    Term("place", 0.3, 0.46, "work", "home"),
    Term(None, 50.0, 100.0),
)


class ScriptedWorld:
    """Two people, of whom the second is unavailable at step 1. An outcome is 10·step + arm."""

    shape = (2, 2)
    unavailable_arm = NO_ARM

    def __init__(self, calls):
        self.calls = calls

    def situation(self, step):
        self.calls.append("situation")
        self.step = step
        means = np.tile(10.0 * step + np.arange(2), (2, 1))
        return Situation(np.array([True, step != 1]), np.full((2, 1), step), means)

    def outcome(self, arm):
        self.calls.append("outcome")
        return np.where(arm == NO_ARM, np.nan, 10.0 * self.step + arm)

    def advance(self, arm):
        self.calls.append(("advance", arm.tolist()))


class AlwaysPrompts(FixedRates):
    def __init__(self, calls):
        super().__init__(np.array([0.0, 1.0]))
        self.calls = calls

    def update(self, step, arm, outcome, z):
        self.calls.append(("update", step, arm.tolist(), outcome[0], z[0, 0]))


def test_the_loop_passes_each_step_between_world_and_policy_and_records_it():
    calls = []
    history = run_loop(ScriptedWorld(calls), AlwaysPrompts(calls), 3, np.random.default_rng(0))
    assert len(calls) == 3 * 4
    assert calls[4:8] == ["situation", "outcome", ("update", 1, [1, NO_ARM], 11, 1), ("advance", [1, NO_ARM])]
    np.testing.assert_array_equal(history.reward, [[1, 11, 21], [1, np.nan, 21]])

    enrolled = np.array([[True, False, False], [True, True, True]])
    log = history.to_log(["a", "b"], ["none", "walk"], LogInfo(), enrolled=enrolled)
    assert log.person.tolist() == [0, 1, 1, 1]
    assert log.time.tolist() == [0, 0, 1, 2]
    np.testing.assert_array_equal(log.outcome, [1, 1, np.nan, 21])
    np.testing.assert_array_equal(log.probability, [1, 1, np.nan, 1])


def test_states_follow_the_unrolled_model():
    trial = rb.simulate(participants=5, decisions=40, seed=1, availability=0.7)
    truth, dose = trial.truth, np.zeros((5, 3))
    for t in range(40):
        np.testing.assert_allclose(trial.states[:, t], truth.rest + truth.d * truth.A**t + truth.S * dose)
        dose = truth.A * dose + (1 - truth.A) * np.eye(3)[trial.log.played[:, t]]
    away = ~trial.log.available
    assert away.any()
    assert np.all(trial.log.arm[away] == 0)
    assert np.isnan(trial.log.outcome[away]).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_outcomes_and_covariates_follow_their_laws(family):
    population = rb.Population.example(
        family, terms=TERMS, gamma=[0.05, 0.4, -0.3, -0.004], hurdle_gamma=0.01, mu_sigma=-1
    )
    trial = rb.simulate(population, participants=300, decisions=100, seed=1)
    log, z = trial.log, regressor_matrix(TERMS, trial.log.covariates, trial.log.step)
    law = law_at(trial.truth, log.person, log.arm, trial.states[log.person, log.step, log.arm], z)
    scores = (log.outcome - law.mean()) / np.sqrt(law.variance())
    assert_within_chance(np.c_[np.ones(len(z)), z / z.std(axis=0)].T @ scores, np.sqrt(len(z)))
    assert scores.var() == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(z[:, :3].std(axis=0), [5, 0.4, 0.46], rtol=0.03)
    assert np.abs(z[:, :3].mean(axis=0) / [5, 0.4, 0.46]).max() < 0.03


def test_true_effects_without_habituation_are_the_rested_ones():
    population = rb.Population.example(mu_S=0, tau_S=0, tau_v=0, tau_d=0)
    effects = rb.simulate(population, participants=4, decisions=10, seed=1).effects
    assert effects["walk"] == pytest.approx({"rested": 0.6, "as_delivered": 0.6})


def test_rewards_and_regrets_match_a_plain_loop_in_the_papers_terms():
    rng = np.random.default_rng(0)
    shape = (2, 3, 3)
    A, minus_B, K, x0 = rng.random((4, *shape))
    B = -minus_B
    H = rng.random((*shape, 2))
    theta = rng.random((2, 3))
    people = people_from_recursion("abc", theta=theta, A=A, B=B, K=K, x0=x0, sigma=np.ones(shape), H=H)
    trials = run_trials(people, Uniform(3), 15, seed=1)
    for at in np.ndindex(2, 3):
        x = oracle = x0[at]
        for t, arm in enumerate(trials.arm[at]):
            means, oracle_means = (H[at][:, 0] * theta[at[0]] + H[at][:, 1] * state for state in (x, oracle))
            assert trials.reward[at][t] == pytest.approx(means[arm])
            assert trials.same_state_regret[at][t] == pytest.approx(means.max() - means[arm])
            assert trials.own_path_regret[at][t] == pytest.approx(oracle_means.max() - means[arm])
            x = A[at] * x + B[at] * np.eye(3)[arm] + K[at]
            oracle = A[at] * oracle + B[at] * np.eye(3)[oracle_means.argmax()] + K[at]
    assert trials.log(1).arm.tolist() == trials.arm[1].ravel().tolist()


def test_one_seed_repeats_a_trial_and_pairs_the_policies():
    first, again, other = (
        rb.simulate(participants=4, decisions=20, seed=5, policy=name)
        for name in ("rogue-ts", "rogue-ts", "uniform")
    )
    assert first.log.to_frame().equals(again.log.to_frame())
    noise = [
        trial.log.outcome - trial.expected_outcomes[trial.log.person, trial.log.step, trial.log.arm]
        for trial in (first, other)
    ]
    same = first.log.arm == other.log.arm
    assert 0 < same.mean() < 1
    np.testing.assert_allclose(noise[0][same], noise[1][same])


@pytest.mark.parametrize("family", ["gaussian", "hurdle"])
@pytest.mark.parametrize("quick", [True, False])
def test_p_min_may_differ_by_replication_and_participant(family, quick):
    priors = rb.make_priors(rb.Population.example(family, theta=[0, 3, 0]))
    people = priors.population.select([0, 0]).draw_people(3, np.random.default_rng(0))
    p_min = np.linspace(0.05, 0.3, 6).reshape(2, 3)
    policy = make_policy("rogue-ts", priors, (2, 3), 10, 1, p_min=p_min[..., None], quick=quick)
    np.testing.assert_allclose(run_trials(people, policy, 10, 1).probabilities.min(axis=(2, 3)), p_min)


def test_naive_thompson_sampling_is_the_conjugate_update():
    policy, z = Thompson(FixedMeans((2,), 1.0, 4.0, 2.0)), np.zeros(0)
    for t, (arm, outcome) in enumerate([(0, 3.0), (0, np.nan), (0, 5.0)]):
        policy.update(t, np.array(arm), np.array(outcome), z)
    variance = 1 / (1 / 4 + 2 / 2)
    assert policy.probabilities(3, z)[0] == pytest.approx(
        norm.cdf((variance * 4.25 - 1) / np.sqrt(variance + 4))
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": "rogue_ts"}, "'rogue-ts'"),
        ({"participants": 0}, "participants"),
        ({"decisions": 10**9}, "participants × decisions"),
        ({"availability": 80}, "availability"),
        ({"p_min": 0.5}, "p_min"),
        ({"source": "priors.json"}, "load_priors"),
        ({"priors": rb.make_priors(rb.Population.example("bernoulli"))}, "family"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.simulate(**{"participants": 3, "decisions": 5, **options})


@pytest.mark.parametrize("family", FAMILIES)
def test_the_command_runs_a_clipped_trial_from_priors_of_every_family(family, tmp_path, capsys):
    rb.make_priors(rb.Population.example(family, terms=TERMS, gamma=0.01)).save(tmp_path / "priors.json")
    words = [
        "simulate",
        str(tmp_path / "priors.json"),
        "--participants",
        "4",
        "--decisions",
        "20",
        "--seed",
        "1",
    ]
    assert main([*words, "--policy", "rogue-ts-clipped", "--out", str(tmp_path / "log.csv")]) == 0
    log = rb.read_log(tmp_path / "log.csv")
    assert (log.used.sum(), log.info.simulated, list(log.covariates)) == (80, True, ["heat", "place"])
    assert 0.1 <= log.probability.min() < log.probability.max() <= 0.8 + 1e-12
    assert "seed 1" in capsys.readouterr().out


def test_only_a_swing_makes_a_log_declare_random_rates():
    priors = rb.make_priors(rb.Population.example())
    declared = replace(priors, info=replace(priors.info, random_rates=True))

    def declares(source, **options):
        return rb.simulate(source, participants=2, decisions=5, seed=1, **options).log.info.random_rates

    assert declares(priors, swing=0.3)
    assert not declares(declared, swing=0)
    assert not declares(declared)
    assert not declares(declared, policy="rogue-ts-paper")
    policy = rb.RogueTS(declared, mode="paper")
    policy.decide("a", 0)
    assert not policy.to_log().info.random_rates
