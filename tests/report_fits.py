"""Small fits that strain the plots and the report, and a posterior that needs no sampling."""

from dataclasses import dataclass

import numpy as np

import rogue_bayes as rb
from rogue_bayes._model.setup import Setup

ODD_ARMS = ("_x", "<script>", "$5_gift^", "$a$ or $b^$", "a & b", "a long name for one arm, which must wrap")
BRIEF = {"draws": 30, "tune": 30, "chains": 2, "retry": False}
NAMESAKES = ("none", "walk", "1")


def odd_fit(fit_once):
    """Three participants, six awkward names, and too few draws to converge."""
    log = rb.simulate(rb.Population.example(arms=ODD_ARMS), participants=3, decisions=60, seed=1).log
    return fit_once("odd names", log, **BRIEF)


def two_arm_fit(fit_once, model, **options):
    spec = rb.load_model(model, options=options)
    population = rb.Population.example(spec.family, arms=("none", "walk"))
    log = rb.simulate(population, participants=8, decisions=30, seed=1).log
    return fit_once(f"two arms {model}", log, model=spec, **BRIEF)


def log_with_namesakes():
    """A log in which three participants have the names of the arms. tests/saved/fit_v4.nc is a fit of it.

    That is a default fit, with 2 chains of 16 draws after 30 of tuning, and summary_v2.json is its summary.
    Participant "none" skips a decision, which a note says. The outcomes of "walk" and "1" never vary under
    the arms of their own names, which a caution says.
    """
    log = rb.simulate(rb.Population.example(arms=NAMESAKES), participants=5, decisions=36, seed=1).log
    frame = log.to_frame()[["participant", "time", "arm", "outcome"]]
    frame["participant"] = frame["participant"].replace(dict(zip(log.participants, NAMESAKES, strict=False)))
    frame["arm"] = np.array(NAMESAKES)[frame["time"] % 3]
    frame.loc[(frame["participant"] == frame["arm"]) & (frame["arm"] != "none"), "outcome"] = 0.0
    skipped = (frame["participant"] == "none") & (frame["time"] == 7)
    return rb.read_log(frame[~skipped], baseline="none")


@dataclass(frozen=True)
class KnownPosterior:
    """Stands in for a `Posterior`, with draws that a test supplies."""

    setup: Setup
    population: rb.Population
    everyone: rb.People

    def people(self, draws):
        return self.everyone.select(draws)

    def thinned(self, draws):
        return np.arange(len(self.everyone.theta))[:draws]
