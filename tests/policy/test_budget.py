"""A budget of prompts in a simulated trial."""

import numpy as np
import pytest

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._policy.batch import FixedRates, draw_arm
from rogue_bayes._policy.rules.budget import Budget, Budgeted, checked_budget

EAGER = np.array([0.1, 0.6, 0.3])


def run(budget, lower, people=50, steps=60):
    """The probabilities and arms of an eager policy under a budget, by person and step."""
    rng = np.random.default_rng(0)
    policy = Budgeted(FixedRates(EAGER), budget, np.array(lower))
    z = np.zeros((people, 0))
    probabilities, arms = [], []
    for step in range(steps):
        probabilities.append(policy.probabilities(step, z))
        arms.append(draw_arm(probabilities[-1], rng.random(people)))
        policy.update(step, arms[-1], np.zeros(people), z)
    return np.stack(probabilities, axis=1), np.stack(arms, axis=1)


@pytest.mark.parametrize("budget", [Budget(1, 1), Budget(1, 2), Budget(3, 5), Budget(9, 14), Budget(5, 100)])
@pytest.mark.parametrize("lower", [[0.0, 0.0, 0.0], [0.2, 0.1, 0.05]])
def test_prompts_fall_to_their_floor_just_when_one_more_would_pass_the_budget(budget, lower):
    probabilities, arms = run(budget, lower)
    spent = (
        np.array(
            [
                [
                    np.count_nonzero(person[max(step + 1 - budget.window, 0) : step])
                    for step in range(len(person))
                ]
                for person in arms
            ]
        )
        >= budget.prompts
    )
    floor = [1 - sum(lower[1:]), *lower[1:]]
    np.testing.assert_allclose(probabilities, np.where(spent[..., None], floor, EAGER))
    np.testing.assert_array_equal(budget.spent_at(arms > 0), spent)


def test_a_hard_budget_is_reached_and_never_passed():
    _, arms = run(Budget(3, 5), [0.0, 0.0, 0.0])
    assert np.lib.stride_tricks.sliding_window_view(arms > 0, 5, axis=1).sum(axis=-1).max() == 3


@pytest.mark.parametrize(
    "budget", [9, "9/14", (9,), (9, 14, 1), (14, 9), (0, 5), (2.5, 5), (3, 10**12), (None, 5)]
)
def test_a_budget_that_makes_no_sense_is_refused(budget):
    with pytest.raises(rb.InputError, match="budget"):
        checked_budget(budget, LogInfo())


def test_a_budget_needs_an_arm_that_sends_nothing():
    assert checked_budget([3, 5], LogInfo()) == Budget(3, 5)
    with pytest.raises(rb.InputError, match="baseline"):
        checked_budget((3, 5), LogInfo(baseline_is_idle=False))


@pytest.mark.parametrize("policy", ["uniform", "rogue-ts-ahead"])
def test_a_simulated_log_shows_no_chance_where_a_hard_budget_left_none(policy):
    trial = rb.simulate(participants=20, decisions=40, policy=policy, budget=(2, 5), seed=1)
    prompted = trial.log.played > 0
    assert np.lib.stride_tricks.sliding_window_view(prompted, 5, axis=1).sum(axis=-1).max() == 2
    np.testing.assert_array_equal(trial.log.available, ~Budget(2, 5).spent_at(prompted).ravel())


@pytest.mark.parametrize("p_min", [0.0, 0.05])
def test_a_simulated_log_replays_under_its_budget(p_min, tmp_path):
    priors = rb.make_priors(rb.Population.example())
    limits = {"budget": (2, 5), "p_min": p_min}
    size = {"participants": 2, "decisions": 20, "availability": 0.8}
    log = rb.simulate(priors, policy="rogue-ts-ahead", seed=1, **size, **limits).log
    log.save(tmp_path / "log.csv")
    for source in (log, tmp_path / "log.csv"):
        assert rb.replay(priors, source, look_ahead=True, horizon=20, **limits).ok


def test_with_a_floor_every_simulated_decision_is_still_randomized():
    log = rb.simulate(participants=20, decisions=40, budget=(2, 5), p_min=0.05, seed=1).log
    spent = Budget(2, 5).spent_at(log.played > 0).ravel()
    assert log.available.all()
    np.testing.assert_allclose(log.arm_probabilities[spent], np.tile([0.9, 0.05, 0.05], (spent.sum(), 1)))


def test_the_command_line_takes_a_budget(tmp_path, capsys):
    command = ["simulate", "--participants", "5", "--decisions", "20", "--out", str(tmp_path / "log.csv")]
    assert main([*command, "--budget", "1/4"]) == 0
    assert (rb.read_log(tmp_path / "log.csv").played > 0).sum(axis=1).max() <= 5
