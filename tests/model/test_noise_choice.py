"""One σ for all, where the people whose outcomes vary most also respond most."""

import numpy as np
import pandas as pd
import pytest
from support import STEADY, codes

import rogue_bayes as rb
from rogue_bayes._model.setup import Setup
from rogue_bayes._priors.make import priors_from_population

PEOPLE = 40
DECISIONS = 60


def log_of(response, noise, seed=1):
    """A prompt adds a person's `response`, and as much again at home. None of our model's code is used."""
    rng = np.random.default_rng(seed)
    sent, home = rng.integers(2, size=(2, PEOPLE, DECISIONS))
    outcome = response[:, None] * sent * (1 + home) + noise[:, None] * rng.normal(size=sent.shape)
    person, time = np.indices(sent.shape)
    arm = np.where(sent, "prompt", "none")
    columns = {"participant": person, "time": time, "arm": arm, "outcome": outcome, "home": home}
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return rb.read_log(frame.assign(probability=0.5), moderators="home")


WIDE = np.geomspace(0.2, 3, PEOPLE)
EVEN = np.ones(PEOPLE)
IN_PROPORTION = log_of(response=2 * WIDE, noise=WIDE)


def pools(log, model="default", **changes):
    return not Setup.resolve(log, rb.load_model(model, **changes)).spec.vary["sigma"]


def test_noise_is_pooled_only_where_it_differs_and_responses_rise_with_it():
    assert pools(IN_PROPORTION)
    assert pools(IN_PROPORTION, "robust")
    assert not pools(log_of(response=WIDE / 4, noise=EVEN))
    assert not pools(log_of(response=WIDE[::-1] / 4, noise=WIDE))


def test_it_is_seldom_pooled_where_noise_differs_but_everyone_responds_alike():
    assert sum(pools(log_of(EVEN / 2, WIDE, seed)) for seed in range(30)) <= 12


@pytest.mark.parametrize(
    "changes", [{"vary": {"sigma": True}}, {"options": STEADY}, {"options": {"fade": True}}]
)
def test_a_stated_sigma_and_the_models_with_no_curves_are_left_alone(changes):
    assert not pools(IN_PROPORTION, **changes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
def test_the_fit_then_finds_the_mean_moderation_and_says_what_it_did(tmp_path):
    short = {"seed": 1, "draws": 100, "tune": 150, "chains": 2, "retry": False, "progress": False}
    rb.fit(IN_PROPORTION, **short).save(tmp_path / "fit.nc")
    fit = rb.load(tmp_path / "fit.nc")
    own_noise = rb.fit(IN_PROPORTION, rb.load_model(vary={"sigma": True}), **short)
    truth = 2 * WIDE.mean()
    assert fit.moderation()["mean"].item() == pytest.approx(truth, rel=0.25)
    assert own_noise.moderation()["mean"].item() < 0.6 * truth
    assert fit.noise_was_pooled and not own_noise.noise_was_pooled
    assert "noise_was_pooled" in codes(fit.notes)
    in_full = priors_from_population(fit.population).new.predictive
    assert (rb.make_priors(fit, force=True).new.predictive.sd_of("S") < in_full.sd_of("S")).all()
