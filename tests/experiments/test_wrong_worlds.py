"""The studies of what a fit and the dose test claim where the model is wrong."""

import pytest
from support import the_finding

import rogue_bayes as rb
from rogue_bayes._experiments.machinery.study import Study
from rogue_bayes._experiments.studies import wrong_worlds
from rogue_bayes._replication.runner import Runner

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")


def study(folder, logs):
    return Study(Runner(workers=1, progress=False), folder, 1, logs)


def test_coverage_and_cautions_are_counted():
    def fit(*truths, cautions=()):
        arms = [{"truth": truth, "mean": 1, "lower": 0, "upper": 2} for truth in truths]
        return {"arms": arms, "cautions": cautions}

    fits = [fit(1, 1), fit(1, 3, cautions=["other"]), fit(3, 3, cautions=[wrong_worlds.DISTRUST]), fit(1, 1)]
    found = wrong_worlds.intervals(fits)
    keys = ("bias", "covered", "covered_or_cautioned", "every_arm_covered_or_cautioned", "cautioned")
    assert [found[key].value for key in keys] == [-0.75, 0.625, 0.875, 0.75, 0.25]


def test_the_slopes_coverage_and_the_widths_are_counted():
    def fit(lower, upper):
        slope = {"slope": [lower, upper], "slope_mean": (lower + upper) / 2, "slope_ess": 100}
        return {"arms": [{"true_slope": -1, "rested": [0.25, 0.75], **slope}]}

    found = wrong_worlds.slope_and_rested([fit(-2, 0), fit(-0.5, 0.5), fit(-3, -2), fit(-1.5, 0.5)])
    keys = ("slope", "slope_covered", "slope_width", "rested_width")
    assert [found[key].value for key in keys] == [-1, 0.5, 1.5, 0.5]


def test_the_worlds_know_their_slopes_and_which_have_no_rested_effect():
    slopes = {"wear": -1, "novelty": 0, "wandering": 0, "common-novelty": 0, "right-null": -0.9}
    trials = {world: wrong_worlds.WORLDS[world].trial(1, 400, 40) for world in slopes}
    assert {world: trial.slope["prompt"] for world, trial in trials.items()} == slopes
    assert not wrong_worlds.WORLDS["right-null"].population.theta.any()
    assert trials["common-novelty"].as_delivered == {"prompt": 0}
    log = trials["common-novelty"].log
    assert log.outcome[log.arm == 0].mean() == pytest.approx(0.53, abs=0.15)  # the mean of 0.7·0.985^t


@pytest.mark.slow
def test_the_dose_test_alone(tmp_path):
    worlds = wrong_worlds.run_dose_test(study(tmp_path, 25), ["wear", "novelty"]).results["worlds"]
    assert worlds["wear"]["claims"].value > 0.4 > worlds["novelty"]["claims"].value


def test_an_unknown_world_is_refused(tmp_path):
    with pytest.raises(rb.InputError, match="'waer'"):
        wrong_worlds.run_dose_test(study(tmp_path, 2), ["waer"])


@pytest.mark.slow
def test_fits_in_chosen_worlds(tmp_path, monkeypatch):
    monkeypatch.setattr(wrong_worlds, "SIZE", {"participants": 20, "decisions": 60})
    output = wrong_worlds.run(study(tmp_path, 3), ["common-novelty", "right-adaptive"])
    assert the_finding(output.notes, "false_rested_effects").fields["world"] == "right-adaptive"
    worlds = output.results["worlds"]
    assert list(worlds) == ["common-novelty", "right-adaptive"]
    assert list(worlds["common-novelty"]["rested_effect_found"]) == ["posterior", "corrected"]
    assert all(world["slope_width"].value > world["rested_width"].value > 0 for world in worlds.values())
    assert all(abs(world["bias"].value) < 0.25 for world in worlds.values())
    assert worlds["right-adaptive"]["not_applicable"].value < 0.5
