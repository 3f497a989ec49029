"""The experiments' worlds have the truths that they claim, and those that test the model do not use it."""

import ast
import sys
from pathlib import Path

import numpy as np
import pytest
from support import assert_within_chance

import rogue_bayes as rb
from rogue_bayes._experiments.worlds import independent
from rogue_bayes._experiments.worlds.for_policies import WORLDS, ModelIsWrong, gain
from rogue_bayes._experiments.worlds.independent import INDEPENDENT_SCENARIOS, WEEK, IndependentScenario
from rogue_bayes._policy import batch
from rogue_bayes._policy.batch import AlwaysBaseline, FixedRates

PACKAGE = Path(rb.__file__).parent
STEPS = np.arange(100)
DOSE = 1 - 0.9**STEPS


@pytest.mark.parametrize(
    ("name", "effect"),
    [
        ("novelty", 0.7 * 0.985**STEPS),
        ("threshold", 0.6 * np.clip((0.8 - DOSE) / 0.3, 0, 1)),
        ("high-threshold", 0.4 * np.clip((0.9 - DOSE) / 0.15, 0, 1)),
        ("floor", np.maximum(np.linspace(0.5, 0.9, 99)[:, None] - 1.4 * DOSE, 0)),
        ("no-wear", 0.3),
    ],
)
def test_always_prompting_gains_what_the_world_says(name, effect):
    world = WORLDS[name]
    always, log = world.run(FixedRates(np.eye(world.arms)[1]), 1000, len(STEPS), seed=1)
    never, log_if_never = world.run(AlwaysBaseline(world.arms), 1000, len(STEPS), seed=1)
    assert gain(always, never) == pytest.approx(np.mean(effect), rel=0.12)
    assert np.mean(log.outcome - log_if_never.outcome) == pytest.approx(gain(always, never), abs=0.02)


@pytest.mark.parametrize("module", [independent, batch])
def test_the_independent_worlds_and_the_loop_import_nothing_of_the_model(module):
    imported = []
    for node in ast.walk(ast.parse(Path(module.__file__).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            imported += [f"{node.module}.{alias.name}" for alias in node.names]
    allowed = ("rogue_bayes._core.", "rogue_bayes._logs.", "rogue_bayes._policy.batch.")
    assert [
        name for name in imported if name.startswith("rogue_bayes") and not name.startswith(allowed)
    ] == []


def packages_called_by(work):
    files = set()
    earlier = sys.getprofile()
    sys.setprofile(lambda frame, event, argument: files.add(frame.f_code.co_filename))
    try:
        work()
    finally:
        sys.setprofile(earlier)
    return {Path(file).relative_to(PACKAGE).parts[0] for file in files if Path(file).is_relative_to(PACKAGE)}


def test_the_independent_worlds_run_none_of_the_models_code():
    scenarios = list(INDEPENDENT_SCENARIOS.values())
    scenarios += [world.scenario for world in WORLDS.values() if isinstance(world, ModelIsWrong)]
    called = packages_called_by(lambda: [scenario.trial(1, 20, 3) for scenario in scenarios])
    assert called <= {"_experiments", "_policy", "_logs", "_core"}
    assert "_rogue" in packages_called_by(lambda: WORLDS["similar"].run(AlwaysBaseline(3), 2, 2, seed=1))


@pytest.mark.parametrize("world", INDEPENDENT_SCENARIOS)
def test_wcls_finds_the_true_effect_of_each_world(world):
    trial = INDEPENDENT_SCENARIOS[world].trial(1, 400, 70)
    estimates = rb.wcls(trial.log)
    for arm, truth in trial.as_delivered.items():
        assert abs(estimates[arm].estimate - truth) < 5 * estimates[arm].se < 0.15


@pytest.mark.parametrize("world", ["stratified", "reactive"])
def test_confounded_worlds_fool_a_plain_comparison(world):
    log = INDEPENDENT_SCENARIOS[world].trial(1, 200).log
    assert log.outcome[log.arm == 1].mean() - log.outcome[log.arm == 0].mean() < -0.2


def test_people_leave_and_rest_as_their_worlds_say():
    log = INDEPENDENT_SCENARIOS["dropout"].trial(1, 200).log
    left = log.lengths < 210
    last_outcomes = log.outcome[np.cumsum(log.lengths) - 1]
    assert left.mean() > 0.3
    assert np.all(last_outcomes[left] < -1)

    log = INDEPENDENT_SCENARIOS["resting"].trial(1).log
    np.testing.assert_array_equal(~log.available.reshape(37, -1)[:, 1:], log.played[:, :-1] == 1)


def chances_of_a_prompt(log):
    return log.probabilities[:, 1].reshape(len(log.participants), -1)


def test_each_way_of_assigning_prompts_shifts_the_probability_as_it_says():
    log = IndependentScenario("", reactive_rate=0.2).trial(1, 20, 30).log
    after_a_poor_outcome = log.outcome.reshape(20, -1)[:, :-1] < 0
    np.testing.assert_allclose(chances_of_a_prompt(log)[:, 1:], np.where(after_a_poor_outcome, 0.7, 0.3))

    log = IndependentScenario("", state_rate=0.2).trial(1, 100, 30).log
    assert_within_chance(np.mean(chances_of_a_prompt(log) > 0.5) - 0.4, np.sqrt(0.4 * 0.6 / 3000))

    log = IndependentScenario("", weekly_rate=0.3).trial(1, 40, 2 * WEEK).log
    by_week = chances_of_a_prompt(log).reshape(40, 2, WEEK)
    np.testing.assert_allclose(np.abs(by_week - 0.5), 0.3)
    assert np.ptp(by_week, axis=2).max() == 0
    assert np.ptp(by_week, axis=1).max() > 0

    for effect in (2, -2):
        log = IndependentScenario("", effects=(effect,), learned_rate=0.3).trial(1, 40, 60).log
        assert chances_of_a_prompt(log)[:, -1].mean() == pytest.approx(0.5 + 0.3 * np.sign(effect), abs=0.03)
