"""What the test files share, besides fixtures."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtri

import rogue_bayes as rb

ROOT = Path(__file__).resolve().parents[1]
SAVED = ROOT / "tests" / "saved"
# How often a statistical assertion may fail on correct code. The suite has many, and their chances add up.
CHANCE = 1e-4
STEADY = {"curve": False, "shared_dose": False}  # the options of a model with no curves in time


def assert_within_chance(gaps, errors, label=""):
    """No gap is more of its standard errors from zero than chance allows among so many."""
    scores = np.abs(np.asarray(gaps) / np.asarray(errors))
    assert scores.max() < -ndtri(CHANCE / (2 * scores.size)), (label, scores)


def assert_recovers(fit, population, names):
    """The posterior holds each true parameter, and the errors as a whole are of the size that it states."""
    scores = {}
    for name in names:
        draws, truth = getattr(fit.population, name), getattr(population, name)
        scores[name] = (draws.mean(axis=0) - truth) / draws.std(axis=0)
    together = np.hstack(list(scores.values()))
    assert_within_chance(together, 1, scores)
    assert np.sqrt(np.mean(together**2)) < 2, scores


def shared_log(name):
    """The path of a real trial log. Their licences keep them out of the project, so they may be absent."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not in ../shared/data")
    return path


def codes(findings):
    """The codes of some notes, warnings or cautions, in order."""
    return [finding.code for finding in findings]


def the_finding(findings, code):
    """The one note, warning or caution with this code."""
    (found,) = [finding for finding in findings if finding.code == code]
    return found


def steady(model="default", options=None, **changes):
    """A model with no curves in time and no choice of dose, for a test that is not about either."""
    return rb.load_model(model, options=STEADY | (options or {}), **changes)
