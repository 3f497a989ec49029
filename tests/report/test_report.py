"""report.html, as text and in a browser."""

import base64
import html
import json
import re
import shutil
from dataclasses import replace

import h5netcdf
import matplotlib as mpl
import numpy as np
import pytest
from report_fits import BRIEF, NAMESAKES, ODD_ARMS, log_with_namesakes, odd_fit, two_arm_fit
from support import SAVED, steady, the_finding

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.findings import WITHHELD, without_ids
from rogue_bayes._fitting.answers import main_answers
from rogue_bayes._fitting.result import as_printed, summary_of
from rogue_bayes._model.setup import Setup
from rogue_bayes._report import methods
from rogue_bayes._report.effects import NO_HABITUATION_CURVES
from rogue_bayes._report.page import write_page
from rogue_bayes._standard.description import describe
from rogue_bayes._wording import fit as words

pytestmark = pytest.mark.filterwarnings("ignore:Number of tail draws")
SECTIONS = ["findings", "trial", "effects", "wear", "policy", "checks", "methods"]


def written(fit, folder, **options):
    rb.write_report(fit, folder / "report.html", progress=False, **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def images(page):
    return [base64.b64decode(each).decode() for each in re.findall(r'svg\+xml;base64,([^"]+)', page)]


def as_read(markup):
    """With its words as they were before they were escaped and kept from breaking."""
    return html.unescape(re.sub(r"</?span[^>]*>", "", markup))


def section(page, anchor):
    """A section, or a fold within one."""
    pattern = rf'<section id="{anchor}">(.*?)</section>|"folded" id="{anchor}">(.*?)(?:<details|</section>)'
    match = re.search(pattern, page, re.DOTALL)
    return as_read(match[1] or match[2])


def open_folds(page):
    return re.findall(r'<details open>.*\n<div class="folded" id="(.*?)"', page)


def anchors(page):
    return re.findall(r'<section id="(.*?)">', page)


def test_the_report_of_a_converged_fit_has_every_part(pilot_fit, tmp_path):
    # A check's finding may name someone.
    further = write_page(pilot_fit, tmp_path / "report.html", participant_ids=True, progress=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert anchors(page) == SECTIONS
    assert "SIMULATED DATA" in page
    assert 'role="alert"' not in page
    printed = " ".join(as_printed(pilot_fit, further, tables=False).split())
    lines = [line for answer in main_answers(summary_of(pilot_fit), further) for line in answer.lines]
    assert {further.checked[0], further.policy} <= set(lines)
    for line in lines:
        assert line in section(page, "findings")
        assert line in printed
    assert len(images(section(page, "findings"))) == 1
    assert "convergence" not in open_folds(page)
    for check in rb.check(pilot_fit):
        assert check.finding in section(page, "checks")
    assert words.comparison_not_asked_for() in section(page, "checks")
    cross_check = rb.cross_check(pilot_fit)
    for conclusion in cross_check["walk"].verdict.fields["conclusions"]:
        assert conclusion in section(page, "cross-check")
    assert cross_check.warnings["pooled"][0] not in as_read(page)
    assert len(images(section(page, "policy"))) == 1
    assert f"pymc {pilot_fit.provenance()['versions']['pymc']}" in section(page, "methods")


def test_the_heartsteps_report_is_small_and_leads_with_its_zeros(heartsteps_fit, tmp_path):
    about_checks, _ = write_page(heartsteps_fit, tmp_path / "report.html", progress=False).checked
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search(r"<td[^>]*>\d+% \(-?\d+% to \d+%\)</td>", section(page, "over-time"))
    for arm in summary_of(heartsteps_fit).arms:  # the table has the very figures of the findings
        figures = arm.effect_found.fields["units"].effect(arm.effect_found.fields["difference"])
        assert f">{figures}</td>" in section(page, "effects")
    assert len(page.encode()) < 5e6
    assert "SIMULATED" not in page
    assert "share of zeros" in [
        title.lower() for title in about_checks.fields["what_matters"].fields["for_priors"]
    ]
    assert about_checks in section(page, "findings")
    for anchor in ("findings", "trial", "effects", "wear"):
        assert heartsteps_fit.log.info.outcome_label not in section(page, anchor)
    assert "1,479" in section(page, "rows")
    # Its dose test shows nothing, so no sentence from any stage may make the claim.
    for text in (page, str(heartsteps_fit), str(rb.make_priors(heartsteps_fit, force=True))):
        assert not re.search(r"with\s+use|hardly\s+depends", text)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["robust", "binary", "count", "hurdle"])
def test_every_family_gets_a_report_that_says_what_cannot_apply(fit_once, tmp_path, model):
    fit = two_arm_fit(fit_once, model)
    page = written(fit, tmp_path)
    assert anchors(page) == SECTIONS
    for test, reason in rb.cross_check(fit).not_applicable.items():
        assert (reason in section(page, "cross-check")) == (test != "pooled")
    # It has not converged, so it gives no priors.
    assert words.answers_are_not_findings() in section(page, "findings")
    assert 'class="caution"' in section(page, "policy")
    assert "<table" not in section(page, "policy")
    assert "convergence" in open_folds(page)
    assert not re.search(r"\bnan\b", re.sub(r'base64,[^"]+', "", page))


# Methods


def methods_of(fit, **changes):
    """The section's paragraphs as one text, and its tables' rows."""
    summary = replace(summary_of(fit), **changes)
    description = describe(summary.standard.log, summary.standard.clock, summary.standard.controls)
    blocks = [block for fold in methods.section(fit, summary, description).blocks for block in fold.blocks]
    text = " ".join(block.text for block in blocks if hasattr(block, "text"))
    return text, [row for block in blocks for row in getattr(block, "rows", [])]


def test_methods_describes_the_curves_the_choice_of_dose_and_only_the_tests_that_were_made(pilot_fit):
    fit = rb.load(SAVED / "fit_v4.nc")  # of five people, who are too few for the dose test
    text, rows = methods_of(fit)
    for said in ("Unknown Efficacy", "curve in time", "Bayes factor of 20", "not allow a test"):
        assert said in text
    assert "was tested" not in text
    assert ["curve", "every arm and piece", "normal(mean 0, sd 0.200)"] in rows
    assert ["tau_u", "", "half-normal(scale 1.00)"] in rows
    assert ["choose_dose", "true"] in rows

    text, _ = methods_of(pilot_fit, dose_choice=None)
    assert "The wear of walk and of stand was tested" in text
    assert "Bayes factor" not in text
    assert "curve" not in methods_of(rb.load(SAVED / "fit_v1.nc"))[0]


def test_methods_says_what_was_pooled_which_arm_has_which_prior_and_that_rates_were_declared(pilot_fit):
    log = rb.simulate(rb.Population.example("hurdle"), participants=4, decisions=30, seed=1).log
    log = replace(log, info=replace(log.info, random_rates=True))
    spec = rb.load_model("hurdle", options={"baseline_habituates": False}, vary={"A": False, "sigma": False})
    setup = Setup.resolve(log, spec)
    pooled, common = methods._describe_pooling(setup)
    assert "starting states and S, which" in pooled
    assert "A and the size of the noise" in common
    rows = methods._model_priors_table(setup).rows
    assert [row[1:] for row in rows if row[0] == "mu_S"] == [
        ["none", "fixed at 0"],
        ["walk, stand", "normal(mean 0, sd 1.00)"],
    ]
    assert {"curve", "hurdle_curve"} <= {row[0] for row in rows}
    assert "declared to be drawn at random" in methods._describe_time(setup, summary_of(pilot_fit))[-1]


# Participants' IDs


@pytest.mark.slow
def test_a_participant_who_is_fitted_badly_is_named_only_on_request(fit_once, tmp_path):
    frame = rb.simulate(participants=16, decisions=120, seed=1).log.to_frame()
    frame.loc[(frame.participant == "p03") & (frame.time >= 90), "outcome"] += 4
    frame = frame[(frame.participant != "p05") | (frame.time != 7)]  # the log's note on gaps names p05
    log = rb.read_log(frame.assign(participant="secret-" + frame.participant))
    fit = fit_once("one stands out", log, model=steady(), **BRIEF | {"draws": 200, "tune": 200})

    page = written(fit, tmp_path)
    assert "--participant-ids" in section(page, "checks")
    assert "secret" not in page + "".join(images(page))
    page = written(fit, tmp_path, participant_ids=True)
    assert "secret-p03" in section(page, "checks")
    assert "secret-p03" in "".join(images(page))
    assert "secret-p05" in section(page, "rows")


def assert_namesakes_are_withheld(fit, page):
    """Each finding that names someone is there without the IDs, and the arms of the same names remain."""
    text = as_read(page)
    naming = [each for each in (*fit.log.info.notes, *fit.notes) if without_ids(each) is not each]
    named = set()
    for finding in naming:
        named.update(finding.fields.get("participant_ids") or [finding.fields["participant"]])
        assert finding not in text
        assert without_ids(finding) in text
    assert named >= set(NAMESAKES)  # chains that disagree may name one more
    assert not re.search(r"participant '(none|walk|1)'", text)
    assert f"for participant {WITHHELD} under walk" in section(page, "findings")
    assert f"for participant {WITHHELD} under 1" in section(page, "findings")
    assert f"for participant {WITHHELD}" in section(page, "rows")
    assert "the baseline 'none'" in section(page, "rows")
    for arm in NAMESAKES:
        assert f'<td data-name="arm">{arm}</td>' in section(page, "trial")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
def test_ids_that_are_also_arms_are_withheld_from_a_fresh_fit(tmp_path):
    fit = rb.fit(log_with_namesakes(), seed=1, progress=False, **BRIEF)
    assert_namesakes_are_withheld(fit, written(fit, tmp_path))


def test_ids_that_are_also_arms_are_withheld_from_a_saved_fit(tmp_path):
    fit = rb.load(SAVED / "fit_v4.nc")
    assert_namesakes_are_withheld(fit, written(fit, tmp_path))


def test_ids_that_are_also_arms_are_withheld_from_a_file_that_has_only_words(tmp_path):
    """The same fit as version 3 stored it, in that release's sentences, and then saved once more."""
    file = shutil.copy(SAVED / "fit_v4.nc", tmp_path / "fit.nc")
    caution = (
        "The outcome hardly ever varies for participant '1' under 1, or for participant 'walk' under walk."
    )
    note = (
        "The log skips 1 decision point, taken as the baseline 'none' with no outcome. The longest gap is 1, "
        "for participant 'none'."
    )
    with h5netcdf.File(file, "a") as stored:
        record = json.loads(stored.attrs["rogue_bayes"])
        record |= {
            "format_version": 3,
            "cautions": [{"code": "constant_series", "text": caution}],
            "notes": [],
        }
        stored.attrs["rogue_bayes"] = json.dumps(record)
        settings = json.loads(stored["trial_log"].attrs["settings"])
        settings["format_version"] = 2
        settings["info"] |= {"notes": [note], "warnings": []}
        stored["trial_log"].attrs["settings"] = json.dumps(settings)
    rb.load(file).save(file)
    fit = rb.load(file)
    assert the_finding(fit.cautions, "constant_series").text == caution
    assert_namesakes_are_withheld(fit, written(fit, tmp_path))


# The comparison of models


@pytest.mark.slow
def test_only_compare_refits_and_it_fits_each_model_once_to_each_log(fit_once, tmp_path, monkeypatch):
    fit = two_arm_fit(fit_once, "paper", habituation=False)
    real_fit = rb.fit
    refits = []

    def recording_fit(log, model, **options):
        rows = "all rows" if log.used.sum() == fit.log.used.sum() else "earlier rows"
        refits.append((rows, [name for name in ("habituation", "fade") if model.options[name]]))
        return real_fit(log, model, **options)

    monkeypatch.setattr("rogue_bayes._fitting.run.fit", recording_fit)
    without = written(fit, tmp_path)
    assert NO_HABITUATION_CURVES in section(without, "wear")
    assert refits == []

    with pytest.warns(rb.RogueWarning):
        compared = written(fit, tmp_path, compare=True)
    # The fit in hand already has no habituation and all rows. A forecast needs each model on earlier rows.
    assert sorted(refits) == [
        ("all rows", ["fade"]),
        ("all rows", ["habituation"]),
        ("earlier rows", []),
        ("earlier rows", ["fade"]),
        ("earlier rows", ["habituation"]),
    ]
    assert "PSIS-LOO" in section(compared, "checks")
    assert section(compared, "findings").count("<li>") == section(without, "findings").count("<li>") + 1


@pytest.fixture(scope="module")
def odd_report(fit_once, tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    written(odd_fit(fit_once), folder, compare=True)
    return folder / "report.html"


@pytest.mark.slow
def test_a_comparison_that_cannot_be_made_says_why(fit_once, odd_report):
    with pytest.raises(rb.InputError) as refusal:
        rb.compare_habituation(odd_fit(fit_once), progress=False)
    assert str(refusal.value) in section(odd_report.read_text(encoding="utf-8"), "checks")


# In a browser, and from the command line


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_loads_offline_without_errors_and_shows_names_as_text(browser, odd_report, width):
    page = browser.new_page(viewport={"width": width, "height": 700})
    requests = []
    errors = []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(odd_report.as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [odd_report.as_uri()]
    assert errors == []
    assert page.locator("script").count() == 0
    assert all(arm in page.inner_text("#findings") for arm in ODD_ARMS)
    assert page.evaluate("document.images.length > 1 && [...document.images].every(i => i.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    for warning in ("NOT CONVERGED", "SIMULATED DATA"):
        assert page.locator("header").get_by_text(warning).bounding_box()["y"] < 700

    assert not page.locator("#settings").is_visible()
    page.emulate_media(media="print")
    assert all(fold.is_visible() for fold in page.locator(".folded").all())
    page.emulate_media(media="screen")
    page.locator("summary").last.click()
    assert page.locator("#settings").is_visible()

    page.goto(page.locator("img").first.get_attribute("src"))
    assert set(ODD_ARMS[1:5]) <= set(page.locator("text").all_text_contents())


@pytest.mark.slow
def test_a_report_is_short_with_its_folds_closed(browser, pilot_fit, tmp_path):
    written(pilot_fit, tmp_path)
    page = browser.new_page(viewport={"width": 1280, "height": 700})
    page.goto((tmp_path / "report.html").as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = false)")
    assert len(page.inner_text("body").split()) < 1500  # which leaves room for a flag that chance raises
    figure = page.locator("img").first.bounding_box()
    assert figure["y"] + figure["height"] < 700


@pytest.mark.slow
def test_the_command_writes_the_same_report_under_any_plot_settings(tmp_path, capsys):
    report = tmp_path / "new" / "report.html"
    with mpl.rc_context({"font.size": 30, "figure.facecolor": "black"}):
        assert main(["report", str(SAVED / "fit_v4.nc"), "--out", str(report)]) == 0
        assert (mpl.rcParams["font.size"], mpl.rcParams["svg.fonttype"]) == (30, "path")
    assert "NOT CONVERGED" in capsys.readouterr().err
    assert report.read_text(encoding="utf-8") == written(rb.load(SAVED / "fit_v4.nc"), tmp_path)


def test_the_command_refuses_to_lose_the_fit(tmp_path):
    file = shutil.copy(SAVED / "fit_v1.nc", tmp_path / "fit.nc")
    for source, out in [(tmp_path, file), (tmp_path, tmp_path), (tmp_path / "absent", "x.html")]:
        assert main(["report", str(source), "--out", str(out)]) == 2
    assert np.isfinite(rb.load(tmp_path).population.theta).all()
