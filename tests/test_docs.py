"""The examples in the docs run, and their links lead somewhere."""

import re
import shlex

import pytest
from support import ROOT

import rogue_bayes as rb
from rogue_bayes._cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(python|sh)\n(.*?)```", re.DOTALL)


def examples(page):
    return [(language, code) for skip, language, code in BLOCK.findall(page.read_text()) if not skip]


@pytest.fixture(scope="module")
def small_pilot(fit_once):
    population = rb.Population.example(mu_A=1.5, mu_S=(-1, -2, -1.5), theta=(0, 1, 0.5))
    return fit_once("docs", rb.simulate(population, participants=16, decisions=60, seed=1).log)


@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, small_pilot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_pilot.log.to_frame().to_csv("pilot.csv", index=False)
    small_pilot.save("pilot/fit.nc")
    rb.make_priors(small_pilot).save("pilot/priors.json")
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        for line in code.replace("\\\n", " ").splitlines():
            if language == "sh" and line.startswith("rogue-bayes "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"\.venv/bin/pytest.*", (ROOT / "README.md").read_text())
    assert command in (ROOT / ".ci" / "run").read_text()
