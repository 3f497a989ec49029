"""The files that `rogue-bayes analyse` writes."""

import csv
import html
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from paused_trials import World

import rogue_bayes as rb
from rogue_bayes._cli.main import BAD_INPUT, main
from rogue_bayes._report.analysis_files import OUTPUTS

ARMS = ("[none] 50%", "=SUM(A1) & <b>$x_1$</b>", "\\input{secret} ~^#| Åsa ő 歩く")
PLACE = "-place_{1}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """An analysis with every table and figure, of a log whose names mean something in each format."""
    log = World("binary", effect=2).log(30)
    log = replace(
        log,
        arms=ARMS,
        participants=tuple(f"person{index}x" for index in range(30)),
        covariates={PLACE: np.array(["@home", "*out"], dtype=object)[log.time % 2]},
        info=rb.LogInfo(outcome_name="50% of $", notes=rb.read_log(log.to_frame()).info.notes),
    )
    folder = tmp_path_factory.mktemp("paper")
    rb.write_analysis(rb.analyse(log, moderators=PLACE, window=2), folder)
    return folder


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_every_file_is_written_and_names_stay_text(folder):
    assert files_in(folder) == set(OUTPUTS)
    assert (folder / "figures" / "effects.pdf").read_bytes().startswith(b"%PDF")
    assert (folder / "figures" / "effects.png").read_bytes().startswith(b"\x89PNG")
    page = (folder / "analysis.html").read_text(encoding="utf-8")
    assert "<b>" not in page and html.escape(ARMS[1]) in page

    content = json.loads((folder / "analysis.json").read_text(encoding="utf-8"))
    with (folder / "tables" / "effects.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["arm"] for row in rows[1:3]] == [f"'{ARMS[1]}", ARMS[2]]
    assert [float(row["lower"]) for row in rows] == [each["lower"] for each in content["tables"]["effects"]]


@pytest.mark.slow
def test_no_file_names_a_participant(folder):
    assert "[ID withheld]" in (folder / "analysis.html").read_text(encoding="utf-8")
    for name in files_in(folder):
        if not name.startswith("figures"):
            assert not re.search(r"person\d+x", (folder / name).read_text(encoding="utf-8"))


@pytest.mark.slow
def test_the_latex_compiles(folder, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    document = folder / "tables" / "all_tables.tex"
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", document],
        cwd=tmp_path,
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert (folder / "tables" / "effects.tex").read_text("utf-8") in document.read_text("utf-8")


@pytest.mark.slow
def test_a_later_analysis_leaves_no_stale_file_and_loads_no_sampler(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    (out / "tables" / "mine.csv").write_text("kept")
    World(pauses=False).log(1).save(tmp_path / "log.csv")
    program = (
        "import sys; from rogue_bayes._cli.main import main; status = main(sys.argv[1:]); "
        "assert not {'pymc', 'pytensor', 'numba', 'xarray'} & set(sys.modules); sys.exit(status)"
    )
    words = ["analyze", tmp_path / "log.csv", "--out", out, "--json"]
    done = subprocess.run([sys.executable, "-c", program, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == json.loads((out / "analysis.json").read_text(encoding="utf-8"))
    left = files_in(out)
    assert {"tables/mine.csv", "tables/effects.tex", "figures/trial.png"} <= left
    assert not {"tables/trend.csv", "figures/effects.png"} & left


@pytest.mark.parametrize("name", ["tables/effects.csv", "analysis.json"])
def test_a_file_that_is_not_ours_is_never_replaced(name, tmp_path):
    World().log(10).save(tmp_path / "log.csv")
    theirs = tmp_path / "out" / name
    theirs.parent.mkdir(parents=True)
    theirs.write_text("theirs")
    assert main(["analyse", str(tmp_path / "log.csv"), "--out", str(tmp_path / "out")]) == BAD_INPUT
    assert files_in(tmp_path / "out") == {name}
    assert theirs.read_text() == "theirs"
