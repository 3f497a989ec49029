"""A finished fit is never lost, and a folder never mixes two fits."""

import json
import shutil
from pathlib import Path

import pytest
from log_samples import FILES
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._cli.fit import OUTPUTS
from rogue_bayes._cli.main import main
from rogue_bayes._core.display import as_text
from rogue_bayes._fitting.answers import Further
from rogue_bayes._fitting.printout import effects_table
from rogue_bayes._fitting.result import summary_of

EARLIER = dict.fromkeys(OUTPUTS, b"earlier")


def write_page(fit, path):
    path.write_text("new")
    return Further(checked=["The checks' finding."])


@pytest.fixture(scope="module")
def stored_fit():
    """One for all the tests, since a fit keeps the slow parts of its summary."""
    return rb.load(SAVED / "fit_v1.nc")


@pytest.fixture
def out(stored_fit, tmp_path, monkeypatch):
    """A folder with an earlier fit's files. Fitting gives a stored fit at once, and its report is a word."""
    monkeypatch.setattr("rogue_bayes._fitting.run.fit", lambda *_, **__: stored_fit)
    monkeypatch.setattr("rogue_bayes._report.page.write_page", write_page)
    (tmp_path / "out").mkdir()
    for name in OUTPUTS:
        (tmp_path / "out" / name).write_bytes(b"earlier")
    return tmp_path / "out"


def fit_into(out):
    return main(["fit", str(FILES / "clean.csv"), "--out", str(out)])


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def set_aside(out, capsys):
    (folder,) = set(out.parent.iterdir()) - {out}
    assert str(folder) in capsys.readouterr().err
    return rb.load(folder)


def test_the_terminal_says_what_the_reports_checks_found(out, capsys):
    fit_into(out)
    assert "- The checks' finding." in capsys.readouterr().out


def test_the_tables_are_printed_only_on_request(out, stored_fit, capsys):
    table = as_text([effects_table(summary_of(stored_fit))])
    fit_into(out)
    in_brief = capsys.readouterr().out
    main(["fit", str(FILES / "clean.csv"), "--out", str(out), "--tables"])
    in_full = capsys.readouterr().out
    assert table in in_full
    assert table not in in_brief
    assert in_brief.count("\n") < in_full.count("\n") / 2


def test_an_unconverged_fit_exits_with_3_and_sets_the_earlier_priors_aside(out, monkeypatch):
    monkeypatch.setattr(rb.Fit, "converged", False)
    assert fit_into(out) == 3
    assert set(contents(out)) == {"fit.nc", "summary.json", "priors.earlier.json", "report.html"}
    assert contents(out)["priors.earlier.json"] == b"earlier"


def test_a_fit_that_fails_late_leaves_earlier_output_whole(out, monkeypatch, capsys):
    monkeypatch.setattr(rb.Fit, "summary", lambda fit: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fit_into(out)
    assert contents(out) == EARLIER
    assert set_aside(out, capsys).log.arms


@pytest.mark.slow
def test_the_check_command_gives_pythons_verdicts(capsys):
    fit = rb.load(SAVED / "fit_v1.nc")
    checks = rb.check(fit, progress=False)
    influence = rb.prior_influence(fit)
    assert main(["check", str(SAVED / "fit_v1.nc")]) == 0
    assert capsys.readouterr().out == f"{checks}\n\n{influence}\n"
    main(["check", str(SAVED / "fit_v1.nc"), "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert {row["check"]: row["verdict"] for row in printed["checks"]} == {c.name: c.verdict for c in checks}
    assert [row["verdict"] for row in printed["prior_influence"]] == influence.to_frame()["verdict"].tolist()


def test_a_report_that_fails_does_not_cost_the_fit(out, monkeypatch, capsys):
    monkeypatch.setattr("rogue_bayes._report.page.write_page", lambda *_: 1 / 0)
    monkeypatch.setattr(rb.Fit, "converged", True)
    assert fit_into(out) == 1
    assert "rogue-bayes report FIT --out report.html" in capsys.readouterr().err
    assert set(contents(out)) == {"fit.nc", "summary.json", "priors.json", "report.earlier.html"}
    assert rb.load(out).seed == rb.load(SAVED / "fit_v1.nc").seed


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_locked_output_leaves_the_earlier_files_whole_and_the_fit_beside_them(
    name, out, monkeypatch, capsys
):
    replace = Path.replace

    def as_on_windows(source, target):
        if out / name in (source, target):
            raise PermissionError(13, "The file is being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert fit_into(out) == 2
    assert contents(out) == EARLIER
    assert set_aside(out, capsys).log.arms


def test_ctrl_c_during_the_report_keeps_the_fit(out, monkeypatch, capsys):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("rogue_bayes._report.page.write_page", interrupted)
    assert fit_into(out) == 130
    assert contents(out) == EARLIER
    assert set_aside(out, capsys).log.arms


@pytest.mark.parametrize(("name", "command"), [("summary.json", "fit"), ("simulated_pilot.csv", "demo")])
def test_a_log_with_an_outputs_name_is_safe(name, command, out, capsys):
    log = shutil.copy(FILES / "clean.csv", out / name)
    words = ["fit", str(log)] if command == "fit" else ["demo"]
    assert main([*words, "--out", str(out)]) == 2
    assert str(log) in capsys.readouterr().err
    assert contents(out)[name] == (FILES / "clean.csv").read_bytes()
