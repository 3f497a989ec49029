import numpy as np
import pytest

import rogue_bayes as rb
from rogue_bayes._experiments import wrong_worlds
from rogue_bayes._experiments.other_worlds import OTHER_WORLDS
from rogue_bayes._experiments.study import Study
from rogue_bayes._replication.runner import Runner

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")


def study(folder, logs):
    return Study(Runner(workers=1, progress=False), folder, 1, logs)


@pytest.mark.parametrize("world", OTHER_WORLDS)
def test_wcls_finds_the_true_effect_of_each_world(world):
    trial = OTHER_WORLDS[world].trial(1, 400, 70)
    found = rb.wcls(trial.log)
    for arm, truth in trial.as_delivered.items():
        assert abs(found[arm].estimate - truth) < 5 * found[arm].se < 0.15


@pytest.mark.parametrize("world", ["stratified", "reactive"])
def test_confounded_worlds_fool_a_plain_comparison(world):
    log = OTHER_WORLDS[world].trial(1, 200).log
    assert log.outcome[log.arm == 1].mean() - log.outcome[log.arm == 0].mean() < -0.2


def test_people_leave_and_rest_as_their_worlds_say():
    assert np.mean(OTHER_WORLDS["dropout"].trial(1, 200).log.lengths < 210) > 0.3
    log = OTHER_WORLDS["resting"].trial(1).log
    np.testing.assert_array_equal(~log.available.reshape(37, -1)[:, 1:], log.played[:, :-1] == 1)


def test_coverage_and_cautions_are_counted():
    def fit(*truths, cautions=()):
        arms = [{"truth": truth, "mean": 1, "lower": 0, "upper": 2} for truth in truths]
        return {"arms": arms, "cautions": cautions}

    fits = [fit(1, 1), fit(1, 3, cautions=["other"]), fit(3, 3, cautions=[wrong_worlds.DISTRUST]), fit(1, 1)]
    found = wrong_worlds.intervals(fits)
    keys = ("bias", "covered", "covered_or_cautioned", "every_arm_covered_or_cautioned", "cautioned")
    assert [found[key]["mean"] for key in keys] == [-0.75, 0.625, 0.875, 0.75, 0.25]


def test_the_dose_test_alone(tmp_path):
    worlds = wrong_worlds.run_dose_test(study(tmp_path, 25), ["wear", "novelty"]).results["worlds"]
    assert worlds["wear"]["claims"]["mean"] > 0.4 > worlds["novelty"]["claims"]["mean"]
    with pytest.raises(rb.InputError, match="Did you mean 'wear'"):
        wrong_worlds.run_dose_test(study(tmp_path, 2), ["waer"])


@pytest.mark.slow
def test_fits_in_chosen_worlds(tmp_path, monkeypatch):
    monkeypatch.setattr(wrong_worlds, "SIZE", {"participants": 20, "decisions": 60})
    worlds = wrong_worlds.run(study(tmp_path, 3), ["stratified", "right-adaptive"]).results["worlds"]
    assert list(worlds) == ["stratified", "right-adaptive"]
    assert all(abs(world["bias"]["mean"]) < 0.25 for world in worlds.values())
    assert worlds["right-adaptive"]["not_applicable"]["mean"] < 0.5
