"""The public docstrings name every argument and attribute, and their examples run.

An example may use `rb`, a small simulated `log`, its `fit` and its `priors`. Its folder holds pilot.csv,
pilot/fit.nc and pilot/priors.json.
"""

import doctest
import inspect
import re
import shutil

import pytest
from shrinking import shrink_pymc
from test_api import members

import rogue_bayes as rb

NAMES = {name: getattr(rb, name) for name in rb.__all__}
NAMES |= {f"plots.{name}": getattr(rb.plots, name) for name in rb.plots.__all__}
FUNCTIONS = [name for name, thing in NAMES.items() if inspect.isfunction(thing)]
CLASSES = [name for name, thing in NAMES.items() if inspect.isclass(thing)]
NAMES |= {
    f"{name}.{member}": getattr(NAMES[name], member)
    for name in CLASSES
    for member in members(NAMES[name])[0]
    if member not in members(NAMES[name])[1]
}
MAIN_CLASSES = ["Fit", "Priors", "RogueTS", "Term", "TrialLog"]
MAIN_METHODS = ["Population.example", "RogueTS.open", "RogueTS.decide", "RogueTS.observe", "RogueTS.record"]


def docstring(name):
    return inspect.getdoc(NAMES[name]) or ""


def entries(name, heading):
    """The names that a section such as `Args:` has an entry for."""
    section = re.search(rf"^{heading}:\n((?: .*\n?)+)", docstring(name), re.MULTILINE)
    explained = r"^    \**(\w+): \S"
    return set(re.findall(explained, section[1], re.MULTILINE)) if section else set()


@pytest.mark.parametrize("name", FUNCTIONS + MAIN_CLASSES + MAIN_METHODS)
def test_it_has_an_example(name):
    assert ">>> " in docstring(name).partition("\nExamples:\n")[2]


@pytest.mark.parametrize("name", [*FUNCTIONS, "RogueTS", *MAIN_METHODS])
def test_every_argument_is_explained(name):
    assert entries(name, "Args") == set(inspect.signature(NAMES[name]).parameters) - {"self"}


@pytest.mark.parametrize("name", CLASSES)
def test_every_attribute_is_explained(name):
    """Under `Attributes:`, or by its name as code in the prose, unless a public parent explains it."""
    public, fields = members(NAMES[name])
    for parent in set(NAMES[name].__bases__).intersection(NAMES[each] for each in CLASSES):
        fields -= members(parent)[1]
    prose = docstring(name).partition("\nExamples:\n")[0]
    explained = entries(name, "Attributes") | set(re.findall(r"`(\w+)`", prose))
    assert fields.intersection(public) - explained == set()
    assert entries(name, "Attributes") - set(public) == set()


@pytest.fixture(scope="module")
def small_pilot(fit_once):
    population = rb.Population.example(mu_A=1.5, mu_S=(-1, -2, -1.5), theta=(0, 1, 0.5))
    return fit_once("docs", rb.simulate(population, participants=16, decisions=60, seed=1).log)


@pytest.fixture(scope="module")
def pilot_files(small_pilot, tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    small_pilot.log.to_frame().to_csv(folder / "pilot.csv", index=False)
    small_pilot.save(folder / "pilot" / "fit.nc")
    rb.make_priors(small_pilot).save(folder / "pilot" / "priors.json")
    return folder


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
@pytest.mark.parametrize("name", [name for name in NAMES if ">>> " in docstring(name)])
def test_the_example_runs(name, small_pilot, pilot_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(pilot_files, tmp_path / "work"))
    if "pm.sample(" in docstring(name):
        shrink_pymc(monkeypatch)
    names = {"rb": rb, "log": small_pilot.log, "fit": small_pilot}
    names["priors"] = rb.load_priors("pilot/priors.json")
    example = doctest.DocTestParser().get_doctest(docstring(name), names, name, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    failed, attempted = runner.run(example, out=report.append)
    assert attempted and not failed, "".join(report)
