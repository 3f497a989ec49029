"""The manual's examples run and print what it shows, its links lead somewhere, and its reference is whole."""

import contextlib
import io
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import pytest
from support import ROOT, SAVED, shared_log

import rogue_bayes as rb
from rogue_bayes._cli.main import BAD_INPUT, main

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
FIT = "rogue-bayes fit pilot.csv --adapter study.toml --seed 1 --out pilot"
# These draw nothing at random, so the digits that a page shows must be theirs too.
EXACT = ("rogue-bayes inspect", "rogue-bayes size", "rogue-bayes status")
FIGURE = r"[-<>]*\d(?:[\d,.]*\d)?"
# The sampler's diagnostics and the checks' statistics differ too much between seeds to compare.
LEFT_TO_CHANCE = re.compile(r"R-hat|flagged|\bok\b")


def blocks(page, *languages):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for skip, language, code in found if language in languages and not skip]


def copy_tutorial_files(folder):
    for name in ("pilot.csv", "study.toml"):
        shutil.copy(DOCS / name, folder)


@contextlib.contextmanager
def captured():
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(out):
        yield out


def run(line):
    with captured() as out:
        status = main(shlex.split(line, comments=True)[1:])
    assert status == (BAD_INPUT if line.endswith("# refused") else 0), f"{line}\n{out.getvalue()}"
    return out.getvalue()


def assert_shown(shown, printed, exact):
    """Each passage between ellipses was printed. Sampled figures need only be near those shown."""
    printed = " ".join(printed.split())
    for passage in shown.split("…"):
        if exact:
            assert " ".join(passage.split()) in printed
            continue
        for line in re.split(r"\n(?! )", passage.strip()):  # an indented line continues the one before
            assert_near(" ".join(line.split()), printed)


def assert_near(line, printed):
    left_to_chance = LEFT_TO_CHANCE.search(line)
    pattern = f"({FIGURE})".join(map(re.escape, re.split(FIGURE, line)))
    if left_to_chance:
        pattern = re.sub(r"\bok\b", "(?:ok|flagged)", pattern)
    found = re.search(pattern, printed)
    assert found, line
    if not left_to_chance:
        shown = [float(each.strip("<>").replace(",", "")) for each in re.findall(FIGURE, line)]
        ours = [float(each.strip("<>").replace(",", "")) for each in found.groups()]
        assert ours == pytest.approx(shown, rel=0.2, abs=0.08), line


def test_a_page_that_shows_other_figures_or_words_is_caught():
    shown = "walk raised steps by 63% (54% to 72%)."
    assert_shown(shown, "So walk raised steps\nby 62% (55% to 70%).", exact=False)
    for printed in ("walk raised steps by 31% (24% to 72%).", "walk lowered steps by 63% (54% to 72%)."):
        with pytest.raises(AssertionError):
            assert_shown(shown, printed, exact=False)


@pytest.fixture(scope="module")
def tutorial_fit(tmp_path_factory):
    """The folder that the tutorial's fit writes and what it prints, for every page to share."""
    folder = tmp_path_factory.mktemp("tutorial")
    copy_tutorial_files(folder)
    with contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", rb.RogueWarning)
        return folder / "pilot", run(FIT)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python", "sh")], ids=lambda page: page.name
)
def test_examples_run(page, tutorial_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page.name == "tutorial.md":  # which writes its own adapter
        shutil.copy(DOCS / "pilot.csv", tmp_path)
    else:
        copy_tutorial_files(tmp_path)
    if page.name == "r-users.md":
        shutil.copy(shared_log("data_mimicHeartSteps.rda"), tmp_path)
    shutil.copytree(tutorial_fit[0], "pilot")
    names, printed, exact = {}, "", False
    for language, code in blocks(page, "python", "sh", "toml", "text"):
        if language == "text":
            assert_shown(code, printed, exact)
        elif language == "toml":
            Path("study.toml").write_text(code, encoding="utf-8")
            assert tomllib.loads(code) == tomllib.loads((DOCS / "study.toml").read_text(encoding="utf-8"))
        elif code.startswith("# backend.py"):
            continue  # tests/policy/stored/test_workers.py serves it
        elif language == "python":
            with captured() as out:
                exec(compile(code, str(page), "exec"), names)
            printed, exact = out.getvalue(), False
        else:
            for line in re.findall(r"^rogue-bayes .*", code.replace("\\\n", " "), re.MULTILINE):
                printed = tutorial_fit[1] if line.replace("docs/", "") == FIT else run(line)
                exact = line.startswith(EXACT)


@pytest.mark.slow
def test_the_r_page_runs(tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    if subprocess.run(["Rscript", "-e", "library(jsonlite)"], capture_output=True).returncode:
        pytest.skip("R's jsonlite is not installed")
    copy_tutorial_files(tmp_path)
    (tmp_path / "page.R").write_text("\n".join(code for _, code in blocks(DOCS / "r-users.md", "r")))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["Rscript", "page.R"], cwd=tmp_path, env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    # R prints NULL, and does not fail, for a key that is not there.
    assert "NULL" not in done.stdout
    assert re.search(
        r"mean +lower +upper.*estimate +se +lower +upper.*falls with use", done.stdout, re.DOTALL
    )


@pytest.mark.parametrize("page", [ROOT / "README.md", DOCS / "tutorial.md"], ids=lambda page: page.name)
def test_the_rows_shown_are_the_tutorials(page):
    ((_, rows),) = blocks(page, "csv")
    assert set(rows.splitlines()) <= set((DOCS / "pilot.csv").read_text().splitlines())


def test_the_reference_has_every_public_name_and_command():
    fill = runpy.run_path(str(DOCS / "reference.py"))["on_page_markdown"]
    api, commands = (fill((DOCS / name).read_text(encoding="utf-8")) for name in ("api.md", "commands.md"))
    public = {*rb.__all__, *(f"plots.{name}" for name in rb.plots.__all__)} - {"plots"}
    assert set(re.findall(r"^::: .*\n.*heading: ([\w.]+)", api, re.MULTILINE)) == public
    sections = dict(re.findall(r"^## (\w+)\n\n```text\n(.*?)```", commands, re.MULTILINE | re.DOTALL))
    listed = re.findall(
        r"^rogue-bayes (\w+) (\S+)", (SAVED / "public_api.txt").read_text("utf-8"), re.MULTILINE
    )
    assert sections.keys() == {command for command, _ in listed}
    assert [(command, flag) for command, flag in listed if flag not in sections[command]] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_manual_has_every_default_prior():
    shown = {}
    page = (DOCS / "model.md").read_text(encoding="utf-8")
    for names, figures in re.findall(r'^\| (`.*`) \| ([\d.", auto]+) \|', page, re.MULTILINE):
        shown |= dict.fromkeys(re.findall(r"`(\w+)`", names), json.loads(f"[{figures}]"))
    assert shown == {name: list(prior.values()) for name, prior in rb.load_model().priors.items()}


def test_ci_runs_the_readmes_test_command_and_then_the_slow_tier():
    (command,) = re.findall(r"\.venv/bin/pytest.*", (ROOT / "README.md").read_text(encoding="utf-8"))
    in_ci = re.findall(r"^\.venv/bin/pytest.*", (ROOT / ".ci" / "run").read_text(), re.MULTILINE)
    assert in_ci == [command, command.replace('"not slow"', "slow")]
