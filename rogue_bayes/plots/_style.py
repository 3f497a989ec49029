"""What every figure shares: its size, its colours, its title's flags, and text that is drawn as typed.

A plot starts with `new_figure` or `figure_of_fit`, draws on the panels that it gets, and returns `finish`.
A *flag* is a warning such as NOT CONVERGED. It goes in the title, so that a copy of the image keeps it.

Nothing here uses pyplot or changes Matplotlib's settings. Lengths are in inches.
"""

import io
import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.trial_log import LogInfo
from rogue_bayes._randomization.chance import hardly_randomized

if TYPE_CHECKING:
    from rogue_bayes._fitting.result import Fit

# Panels are stacked, never side by side, so that the text stays legible across a phone's screen.
WIDTH = 4.8
TITLE_WIDTH = WIDTH - 0.9
PANEL_WIDTH = WIDTH - 1.2  # what is left beside the y axis's labels
MARGIN_HEIGHT = 0.7  # for the x axis and the space around the title
TITLE_LINE_HEIGHT = 0.2
LEGEND_LINE_HEIGHT = 0.18
TALL_PANEL = 1.7  # a panel above this height has room for one more tick
CHARACTERS_PER_INCH = 13
SHORTEST_LINE = 8  # in characters
ROUND_STEPS = (1, 2, 5, 10)  # between ticks, times a power of ten

INK = "#222222"
GREY = "#666666"
ALARM = "#B00020"
# Okabe and Ito's palette, which stays distinct under colour blindness. Markers differ too, for print.
BLUE = "#0072B2"
VERMILION = "#D55E00"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "os^Dv<>"
# Keywords for the line at no effect, and for a shaded interval.
ZERO_LINE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": ":"}
SHADED: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}

SIMULATED = "simulated data"
NOT_CONVERGED = "NOT CONVERGED"
NOT_RANDOMIZED = "NOT PROPERLY RANDOMIZED"

IN_BRACKETS = re.compile(r"\([^()]*\)")
NO_BREAK = "\N{NO-BREAK SPACE}"

# Each entry is something that was drawn (or a tuple of them, to overlay), and its label.
type Legend = Sequence[tuple[Any, str]]


class Plot(Figure):
    """A figure that shows itself in Jupyter. A plain one does so only after pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


def new_figure(
    title: str, heights: Sequence[float], flags: Sequence[str], *, sharex: bool = False, sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure, and its panels from top to bottom: one of each height."""
    heading = "\n".join([wrap(title, TITLE_WIDTH), *_flag_lines(flags)])
    height = sum(heights) + MARGIN_HEIGHT + TITLE_LINE_HEIGHT * line_count(heading)
    figure = Plot(figsize=(WIDTH, height), layout=ConstrainedLayoutEngine(hspace=0.05))
    alarming = NOT_CONVERGED in flags or NOT_RANDOMIZED in flags
    colour = ALARM if alarming else INK
    figure.suptitle(heading, x=0.01, ha="left", fontsize=11, fontweight="bold", color=colour)
    grid = figure.subplots(len(heights), squeeze=False, height_ratios=heights, sharex=sharex, sharey=sharey)
    panels = list(grid[:, 0])
    for axes, panel_height in zip(panels, heights, strict=True):
        axes.spines[["top", "right"]].set_visible(False)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=ROUND_STEPS))
        axes.yaxis.set_major_locator(MaxNLocator(5 if panel_height > TALL_PANEL else 4, steps=ROUND_STEPS))
    return figure, panels


def figure_of_fit(
    fit: "Fit", title: str, heights: Sequence[float], *, sharex: bool = False, sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    """`new_figure`, with the flags that this fit calls for."""
    flags = flags_for(simulated=fit.log.info.simulated, converged=fit.converged)
    if hardly_randomized(fit.log):
        flags.append(NOT_RANDOMIZED)
    return new_figure(title, heights, flags, sharex=sharex, sharey=sharey)


def flags_for(*, simulated: bool, converged: bool) -> list[str]:
    flags = []
    if simulated:
        flags.append(SIMULATED)
    if not converged:
        flags.append(NOT_CONVERGED)
    return flags


def _flag_lines(flags: Sequence[str]) -> list[str]:
    """The two short flags fit on one line, and the long one needs its own."""
    lines = []
    short = [flag for flag in flags if flag != NOT_RANDOMIZED]
    if short:
        lines.append(f"({', '.join(short)})")
    if NOT_RANDOMIZED in flags:
        lines.append(f"({NOT_RANDOMIZED})")
    return lines


def finish(figure: Figure, legend: Legend, columns: int = 2) -> Figure:
    """Add the legend, and stop Matplotlib from reading a `$` in a user's names as mathematics."""
    if legend:
        _add_legend(figure, legend, columns)
    for text in figure.findobj(Text):
        text.set_parse_math(False)
        text.set_usetex(False)
    return figure


def _add_legend(figure: Figure, legend: Legend, columns: int) -> None:
    """It goes under the panels, and the figure grows to make room."""
    label_width = WIDTH / columns - 0.55  # the rest is for the symbol
    labels = [wrap(label, label_width) for _, label in legend]
    figure.legend(
        [handle for handle, _ in legend],
        labels,
        loc="outside lower left",
        ncols=columns,
        frameon=False,
        fontsize=9.5,
        columnspacing=1.0,
        handlelength=1.6,
    )
    lines = sum(map(line_count, labels))
    figure.set_figheight(figure.get_figheight() + 0.1 + LEGEND_LINE_HEIGHT * lines / columns)


def wrap(text: str, inches: float) -> str:
    """Break lines to fit, keeping a formula such as log(steps + 0.5) whole where it can be."""
    width = max(SHORTEST_LINE, int(inches * CHARACTERS_PER_INCH))
    unbreakable = IN_BRACKETS.sub(lambda match: match[0].replace(" ", NO_BREAK), text)
    fits = all(len(word) <= width for word in unbreakable.split(" "))
    return textwrap.fill(unbreakable if fits else text, width).replace(NO_BREAK, " ")


def line_count(text: str) -> int:
    return len(text.splitlines())


def label_x(axes: Axes, text: str, inches: float = PANEL_WIDTH) -> None:
    axes.set_xlabel(wrap(text, inches))


def label_y(figure: Figure, text: str) -> None:
    """One label for all the panels."""
    figure.supylabel(wrap(text, figure.get_figheight() - 0.9), fontsize=10, multialignment="center")


def name_panel(axes: Axes, text: str) -> None:
    axes.set_title(wrap(text, PANEL_WIDTH), loc="left", fontsize=10, fontweight="bold", pad=3)


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Turn a panel into labelled rows at y = 0, 1, ... from the top, around a line at no effect."""
    axes.axvline(0, **ZERO_LINE)
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def arm_colour(index: int) -> str:
    """An arm has the same colour in every figure. The baseline, whose index is 0, is grey."""
    return GREY if index == 0 else COLOURS[(index - 1) % len(COLOURS)]


def arm_marker(index: int) -> str:
    return MARKERS[index % len(MARKERS)]


def time_unit(info: LogInfo) -> tuple[float, str]:
    """The decisions in one unit of a time axis, and that unit's name."""
    if info.decisions_per_day:
        return info.decisions_per_day, "days"
    return 1.0, "decisions"


def require(value: object, kind: type, source: str) -> None:
    """Refuse an argument of the wrong type. `source` names the function that makes the right one."""
    if not isinstance(value, kind):
        raise InputError(f"This plot takes the result of {source}, not a {type(value).__name__}.")
