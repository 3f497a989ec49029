"""The pieces that a report is made of: a page has `Section`s, and a section has blocks.

Blocks hold plain text and no HTML. `render.py` escapes that text and withholds the IDs in it, and
`report.html.jinja` has the markup for each kind of block. Give a block a finding whole, since joining or
formatting one leaves a bare string, in which an ID can no longer be found.
"""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from rogue_bayes._core.display import Table


@dataclass(frozen=True)
class Text:
    """A paragraph. A caution stands out in colour, and an aside is in small grey type."""

    text: str
    tone: Literal["plain", "caution", "aside"] = "plain"


@dataclass(frozen=True)
class Heading:
    """A heading within a section. A badge after it shows a check's verdict."""

    text: str
    badge: str = ""


@dataclass(frozen=True)
class Bullets:
    lines: Sequence[str]


@dataclass(frozen=True)
class Panel:
    """A figure, with what is said about it: beside it on a wide screen, and under it on a narrow one."""

    image: str  # a data URL
    description: str  # for a reader who cannot see the image
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Question:
    """One of the first screen's questions, with its answer: beside it where there is room."""

    text: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Fold:
    """Details that a screen hides under their title, unless they need attention. They always print."""

    anchor: str
    title: str
    blocks: Sequence["Block"]
    needs_attention: bool = False


type Block = Text | Heading | Bullets | Table | Panel | Question | Fold


@dataclass(frozen=True)
class Section:
    anchor: str  # its id in the page, which the links at the top point to
    title: str
    blocks: Sequence[Block]


def panel(figure: Figure, *blocks: Block) -> Panel:
    """The figure, described by its own title, beside these blocks."""
    title_on_one_line = " ".join(figure.get_suptitle().split())
    return Panel(_as_data_url(figure), title_on_one_line, blocks)


def _as_data_url(figure: Figure) -> str:
    """In an <img>, an SVG stays sharp at any size, and can neither run a script nor fetch anything."""
    image = io.BytesIO()
    undated = {"Date": None, "Creator": None}  # so that reports repeat
    FigureCanvasSVG(figure).print_svg(image, metadata=undated)  # `savefig` would draw it twice
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
