"""The seed shift, the slow marker, and a few real fits that are made once and shared as files."""

import os
import warnings

import filelock
import hypothesis
import pytest
import seed_shift
from support import ROOT, shared_log

import rogue_bayes as rb

REAL_FITS = {"heartsteps_fit", "heartsteps_hurdle_fit", "drink_less_fit"}  # a test that uses one is slow


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would leave the files of a few long tests for last
    if seed_shift.shift():
        seed_shift.install()
        folders = [str(ROOT / "tests"), os.environ.get("PYTHONPATH")]  # for sitecustomize.py
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, folders))


def pytest_report_header():
    return f"{seed_shift.VARIABLE}={seed_shift.shift()}"


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if REAL_FITS.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)
        if seed_shift.shift() and hypothesis.is_hypothesis_test(item.function):
            hypothesis.seed(seed_shift.shift())(item.function)
    # Quick files go last, so that the workers finish together.
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture
def unshifted(monkeypatch):
    """Seeds mean what they say, for a test that compares draws with a saved file."""
    monkeypatch.delenv(seed_shift.VARIABLE, raising=False)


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
