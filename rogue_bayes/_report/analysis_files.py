"""The standard analysis as files for a paper: its JSON, its page, and each table and figure.

Every file is made in memory before any is written, so a failure in making one leaves the folder as it was.
"""

import base64
import io
from collections.abc import Iterator, Mapping
from pathlib import Path

from matplotlib.figure import Figure

from rogue_bayes._core.display import counted
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, WriteError, atomic_path, refuse_database, to_json
from rogue_bayes._core.findings import without_ids
from rogue_bayes._report.blocks import Block, Bullets, Panel, Question, Section, Text
from rogue_bayes._report.paper_formats import as_csv, as_latex, latex_document
from rogue_bayes._report.render import own_figure_settings, render
from rogue_bayes._standard import tables
from rogue_bayes._standard.analysis import FORMAT, Analysis, Topic
from rogue_bayes._standard.results import EMEE, WCLS
from rogue_bayes._wording import standard as words
from rogue_bayes.plots import _standard as plots

DOTS_PER_INCH = 300
FIGURES = ("trial", "effects", "effect_over_time", "ratio_over_time", "moderation", "later_effects")
RECORD = "analysis.json"
# Every file that an analysis may write. Nothing else in its folder is ever touched.
OUTPUTS = (
    RECORD,
    "analysis.html",
    "methods.txt",
    "tables/all_tables.tex",
    *(f"tables/{name}.{suffix}" for name in tables.NAMES for suffix in ("csv", "tex")),
    *(f"figures/{name}.{suffix}" for name in FIGURES for suffix in ("pdf", "png")),
)
HOW_TO_COPY = (
    "To put a table into Word, select it here, copy and paste. The folder tables has each one as CSV and "
    "LaTeX, and the folder figures has each figure as PDF and PNG."
)
_BYTES_TO_JUDGE_BY = 200


def write_analysis(analysis: Analysis, folder: PathLike) -> None:
    """Write an analysis as files for a paper. None of them names a participant.

    The folder gets `analysis.json`, `analysis.html`, `methods.txt`, each table as CSV and LaTeX in `tables/`,
    and each figure as PDF and PNG in `figures/`. The files of an earlier analysis there are replaced, or
    removed if this one has no such table or figure.

    Args:
        analysis: From `analyse`.
        folder: Where to write. It is made if need be.

    Examples:
        >>> rb.write_analysis(rb.analyse(log), "results")
    """
    if not isinstance(analysis, Analysis):
        raise InputError(f"Expected an analysis, not a {type(analysis).__name__}. Get one from rb.analyse.")
    out = Path(folder).expanduser()
    require_free(out)
    files = _files(analysis)
    for name, content in files.items():
        with atomic_path(out / name) as scratch:
            scratch.write_bytes(content)
    for name in OUTPUTS:
        if name not in files:
            try:
                (out / name).unlink(missing_ok=True)
            except OSError as error:
                raise WriteError(
                    f"Cannot remove {out / name}, which is from an earlier analysis: {error.strerror}."
                ) from error


def require_free(out: Path) -> None:
    """Refuse a folder in which one of our names is taken, unless an earlier analysis is what took it."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give the name of a folder to write into.")
    taken = [out / name for name in OUTPUTS if (out / name).exists()]
    if taken and not _is_our_record(out / RECORD):
        raise InputError(
            f"{taken[0]} is not from an earlier analysis, and would be lost. Give another folder, or move it."
        )


def _is_our_record(path: Path) -> bool:
    refuse_database(path)
    try:
        with path.open("rb") as file:
            return f'"{FORMAT}"'.encode() in file.read(_BYTES_TO_JUDGE_BY)
    except OSError:
        return False


def _files(analysis: Analysis) -> dict[str, bytes]:
    """By name. The record is first, so that a folder which was left half written is still known as ours."""
    images: dict[str, bytes] = {}
    panels: dict[str, list[Panel]] = {topic.code: [] for topic in analysis._topics}
    with own_figure_settings():
        for topic in analysis._topics:
            for name, figure in _figures(analysis, topic):
                if figure is not None:
                    png, pdf = _as_png_and_pdf(figure)
                    images |= {f"figures/{name}.png": png, f"figures/{name}.pdf": pdf}
                    url = "data:image/png;base64," + base64.b64encode(png).decode()
                    panels[topic.code].append(Panel(url, " ".join(figure.get_suptitle().split()), []))

    # Whoever has only the LaTeX or the methods must still see the doubts.
    doubts: list[str] = [words.data_are_simulated()] if analysis.log.info.simulated else []
    doubts += [f"Warning: {without_ids(warning)}" for warning in analysis.warnings]
    texts = {
        RECORD: to_json(analysis.to_dict(), ascii_only=False) + "\n",
        "analysis.html": _page(analysis, panels),
        "methods.txt": "\n\n".join([*doubts, analysis.methods]) + "\n",
        "tables/all_tables.tex": latex_document([*doubts, analysis.methods], analysis._tables.values()),
    }
    for name, table in analysis._tables.items():
        texts |= {f"tables/{name}.csv": as_csv(table), f"tables/{name}.tex": as_latex(table)}
    return {name: text.encode() for name, text in texts.items()} | images


def _figures(analysis: Analysis, topic: Topic) -> Iterator[tuple[str, Figure | None]]:
    results = analysis._results
    if not topic.tables:
        return
    if topic.code == "trial":
        yield "trial", plots.trial(results, analysis._description)
    elif topic.code == "effects":
        yield "effects", plots.effects(results, topic.title, topic.effects)
    elif topic.code == "time":
        yield "effect_over_time", plots.over_time(results, WCLS)
        yield "ratio_over_time", plots.over_time(results, EMEE)
    elif topic.code == "moderation":
        yield "moderation", plots.moderation(results)
    elif topic.code == "later":
        yield "later_effects", plots.effects(results, "Effects on later outcomes", topic.effects)


def _as_png_and_pdf(figure: Figure) -> tuple[bytes, bytes]:
    png = io.BytesIO()
    pdf = io.BytesIO()
    figure.savefig(png, format="png", dpi=DOTS_PER_INCH)
    figure.set_layout_engine(None)  # it is laid out now, and doing that again takes as long as drawing it
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})  # undated, so that the files repeat
    return png.getvalue(), pdf.getvalue()


def _page(analysis: Analysis, panels: Mapping[str, list[Panel]]) -> str:
    log = analysis.log
    findings: list[Block] = [Text(warning, "caution") for warning in analysis.warnings]
    findings += [Question(topic.title, [Bullets(topic.findings)]) for topic in analysis._topics]
    sections = [Section("findings", "Findings", [*findings, Text(HOW_TO_COPY, "aside")])]
    for topic in analysis._topics:
        blocks: list[Block] = [*panels[topic.code]]
        for table in topic.tables:
            blocks += [table.printed, *(Text(note, "aside") for note in table.notes)]
        if blocks:
            sections.append(Section(topic.code, topic.title, blocks))
    sections.append(Section("methods", "Methods", [Text(analysis.methods)]))
    notes = [*analysis.notes, *log.info.notes]
    if notes:
        sections.append(Section("notes", "Notes", [Bullets(notes)]))

    title = f"The standard analysis: {log.info.source}" if log.info.source else "The standard analysis"
    facts = [
        counted(len(log.participants), "participant"),
        f"outcome: {log.info.outcome_in_words}",
        f"baseline: {log.baseline}",
    ]
    return render(title, facts, sections, simulated=log.info.simulated)
