"""From sections of blocks (blocks.py) to one HTML file that needs no network and runs no script.

A page is for sharing, so by default it names no participant. Every paragraph, bullet and cell passes through
`_as_html`, and that is where the IDs in findings are withheld. A *finding* is a sentence that knows which of
its words are IDs.
"""

import html
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import jinja2
import matplotlib.style

from rogue_bayes._core.display import Table
from rogue_bayes._core.findings import without_ids
from rogue_bayes._report.blocks import Bullets, Fold, Heading, Question, Section, Text

TEMPLATE = Path(__file__).with_name("report.html.jinja")
FIGURE_SETTINGS = {
    "svg.fonttype": "none",  # the browser sets the text, so names in any script appear
    "svg.hashsalt": "rogue-bayes",  # a fit's report is then the same every time
    "pdf.fonttype": 42,  # TrueType, since many journals refuse Matplotlib's Type 3 fonts
}
# A line must not break inside a command's flag or, in a table, inside an interval such as "(1.2 to 3.4)".
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
FLAG_OR_INTERVAL = re.compile(rf"{FLAG.pattern}|\([-\d.,%]+ to [-\d.,%]+\)")


@contextmanager
def own_figure_settings() -> Iterator[None]:
    """The plots of a page ignore the user's own Matplotlib settings. Its fonts only measure an SVG's text."""
    with matplotlib.style.context(["default", FIGURE_SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def render(
    title: str,
    facts: Sequence[str],
    sections: Sequence[Section],
    *,
    simulated: bool,
    not_converged: str | None = None,
    participant_ids: bool = False,
) -> str:
    """The page. `facts` stand under its title, and `not_converged` is the verdict on a fit that did not."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    for kind in (Text, Bullets, Table, Heading, Question, Fold):  # for tests such as `block is Text`
        environment.tests[kind.__name__] = lambda block, kind=kind: isinstance(block, kind)
    environment.filters["prose"] = partial(_as_html, unbroken=FLAG, participant_ids=participant_ids)
    environment.filters["cell"] = partial(
        _as_html, unbroken=FLAG_OR_INTERVAL, participant_ids=participant_ids
    )
    return environment.from_string(TEMPLATE.read_text(encoding="utf-8")).render(
        title=title,
        subtitle=" · ".join(facts),
        converged=not_converged is None,
        simulated=simulated,
        verdict=not_converged,
        sections=sections,
    )


def _as_html(text: str, unbroken: re.Pattern[str], participant_ids: bool) -> str:
    """The text escaped, with no break of line inside a match of `unbroken`, and with IDs only on request."""
    shown = text if participant_ids else without_ids(text)
    return unbroken.sub(r'<span class="whole">\g<0></span>', html.escape(shown))
