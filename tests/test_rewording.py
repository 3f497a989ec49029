"""Nothing but a reader depends on a finding's words."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core import findings

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")]
NONSENSE = "Lorem ipsum."


def messy_log():
    """It has gaps, a series that never varies, and a heavy tail, so the fit has notes, cautions and flags."""
    log = rb.simulate(rb.Population.example(arms=("none", "walk")), participants=10, decisions=40, seed=1).log
    outcome = np.where((log.person == 0) & (log.arm == 0), 0.0, log.outcome**3)
    return replace(log, outcome=outcome).to_frame().drop(index=[5, 6, 50])


def hardly_randomized_log():
    return messy_log().assign(probability=1.0)


def without_words(content):
    if isinstance(content, dict):
        return {key: without_words(value) for key, value in content.items() if key != "timing"}
    if isinstance(content, list):
        return [without_words(value) for value in content]
    is_sentence = isinstance(content, str) and content.endswith((".", "?"))
    return "words" if is_sentence else content


def everything_but_the_words(log_file, out):
    sampler = ["--seed", "1", "--draws", "40", "--tune", "60", "--chains", "2", "--no-retry"]
    status = main(["fit", str(log_file), "--out", str(out), *sampler])
    page = re.sub(
        r"(?s)<svg.*?</svg>|<span class=\"whole\">|</span>", "", (out / "report.html").read_text("utf-8")
    )
    fit = rb.load(out)
    priors = rb.make_priors(fit, force=True)
    return {
        "status": status,
        "summary": without_words(json.loads((out / "summary.json").read_text("utf-8"))),
        "markup": re.findall(r"<[^>]+>", page),
        "headings": re.findall(r"<h\d.*?</h\d>", page),
        "cross-check": without_words(rb.cross_check(fit).to_dict()),
        "priors": [(caution.code, caution.text.code) for caution in priors.cautions],
    }


@pytest.mark.parametrize("log", [messy_log, hardly_randomized_log])
def test_rewording_every_finding_changes_no_verdict_section_or_exit_status(log, tmp_path, monkeypatch):
    log().to_csv(tmp_path / "log.csv", index=False)
    as_worded = everything_but_the_words(tmp_path / "log.csv", tmp_path / "worded")
    monkeypatch.setattr(findings, "_in_words", lambda words, fields: NONSENSE)
    reworded = everything_but_the_words(tmp_path / "log.csv", tmp_path / "reworded")
    assert (tmp_path / "reworded" / "report.html").read_text("utf-8").count(NONSENSE) > 20
    assert ("constant_series", "constant_series") in as_worded["priors"]
    for part in as_worded:
        assert reworded[part] == as_worded[part], part
