"""A MkDocs hook that fills the reference pages from the code, wherever one has a `generated` comment."""

import ast
import inspect
import re
from pathlib import Path

import rogue_bayes as rb
from rogue_bayes._cli.main import COMMANDS, _parser

ROOT = Path(__file__).parents[1]
MARK = re.compile(r"<!-- generated: (\S+) -->")

# The sub-packages behind each heading, in the order of a study's work.
STAGES = {
    "Reading a log": ["_logs"],
    "The standard analysis": ["_standard"],
    "Fitting": ["_fitting", "_model"],
    "Checking": ["_checks"],
    "Testing": ["_randomization", "_analysis"],
    "Report and plots": ["_report", "plots"],
    "Planning": ["_planning"],
    "Priors and the policy": ["_priors", "_policy"],
    "Simulating": ["_simulation", "_rogue"],
    "Findings, estimates and errors": ["_core"],
}


def api() -> str:
    """A mkdocstrings entry for each public name. They load lazily, so the stub says where each one lives."""
    entries: dict[str, list[str]] = {heading: [] for heading in STAGES}
    stage = {package: heading for heading, packages in STAGES.items() for package in packages}
    stub = ast.parse((ROOT / "rogue_bayes" / "__init__.pyi").read_text(encoding="utf-8"))
    paths = [
        f"{line.module}.{line.names[0].name}"
        for line in stub.body
        if isinstance(line, ast.ImportFrom) and line.module
    ]
    paths += [f"plots.{name}" for name in rb.plots.__all__]
    for path in sorted(paths, key=_order):
        package, name = path.partition(".")[0], path.rpartition(".")[2]
        name = path if package == "plots" else name
        # Users construct no result class, so its generated signature would only mislead.
        hidden = inspect.isclass(getattr(rb, name, None)) and name not in ("RogueTS", "Term")
        options = f"heading: {name}, toc_label: {name}, merge_init_into_class: {str(not hidden).lower()}"
        entries[stage[package]].append(f"::: rogue_bayes.{path}\n    options: {{{options}}}")
    return "\n\n".join(f"## {heading}\n\n" + "\n\n".join(each) for heading, each in entries.items())


def _order(path: str) -> tuple[bool, bool, str]:
    """Alphabetical, with functions before the classes that they return, and plots last."""
    name = path.rpartition(".")[2]
    return path.startswith("plots."), name[0].isupper(), name


def commands() -> str:
    return "\n\n".join(f"## {name}\n\n```text\n{_help(name)}```" for name in COMMANDS)


def _help(command: str) -> str:
    (choices,) = (action.choices for action in _parser([command])._actions if action.dest == "command")
    return re.sub(r"\x1b\[[\d;]*m", "", choices[command].format_help())  # Python 3.14 colours it


def _generated(what: str) -> str:
    if what in ("api", "commands"):
        return api() if what == "api" else commands()
    return f"```{Path(what).suffix[1:]}\n{(ROOT / what).read_text(encoding='utf-8')}```"


def on_page_markdown(markdown: str, **_: object) -> str:
    return MARK.sub(lambda mark: _generated(mark[1]), markdown)
