"""A few real fits, made once for the whole run and shared between workers as files."""

import warnings

import filelock
import pytest
from support import shared_log

import rogue_bayes as rb


@pytest.fixture(scope="session")
def fit_once(tmp_path_factory, worker_id):
    """`fit_once(name, log, **options)` fits on the first call with that name, and loads on later ones."""
    base = tmp_path_factory.getbasetemp()
    folder = base if worker_id == "master" else base.parent

    def fit(name, log, **options):
        path = folder / f"{name}.nc"
        with filelock.FileLock(path.with_suffix(".lock")), warnings.catch_warnings():
            warnings.simplefilter("ignore", rb.RogueWarning)
            if not path.exists():
                rb.fit(log, seed=1, progress=False, **options).save(path)
        return rb.load(path)

    return fit


@pytest.fixture(scope="session")
def pilot():
    return rb.simulate(participants=37, decisions=210, seed=1)


@pytest.fixture(scope="session")
def pilot_fit(fit_once, pilot):
    return fit_once("pilot", pilot.log)


@pytest.fixture(scope="session")
def heartsteps_fit(fit_once):
    return fit_once("heartsteps", rb.read_log(shared_log("heartsteps_v1.csv"), adapter="heartsteps"))


@pytest.fixture(scope="session")
def heartsteps_hurdle_fit(fit_once):
    return fit_once("hurdle", rb.read_log(shared_log("heartsteps_v1.csv"), adapter="heartsteps_steps"))


@pytest.fixture(scope="session")
def drink_less_fit(fit_once):
    return fit_once("drink_less", rb.read_log(shared_log("drink_less.csv"), adapter="drink_less"))
