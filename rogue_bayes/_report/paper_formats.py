"""A table as CSV and as LaTeX. In both, the names from a user's log stay text, and are never run."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from rogue_bayes._core.findings import without_ids
from rogue_bayes._standard.tables import PaperTable

FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")  # how a cell starts that a spreadsheet would run
ROWS_ON_A_PAGE = 36
FIGURE = re.compile(r"[-–<>\d.,%e+ ]*(to [-\d.,%e+]+)?")
MINUS = re.compile(r"(?<![^\s(])-(?=\d)")
SHRINK_IF_TOO_WIDE = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"
PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2.5cm]{geometry}
\usepackage{booktabs}
\usepackage{graphicx}
"""
IN_LATEX = {
    **{character: rf"\{character}" for character in "&%$#_{}"},
    # These would be read as part of the command before them, or as a shorthand of babel's.
    **{character: f"{{{character}}}" for character in "[]*`"},
    '"': "{''}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "×": r"$\times$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "’": "'",
}
# pdfLaTeX's default fonts can set these letters, and the accents that follow on any plain one.
SAFE_LETTERS = "ßøØæÆœŒłŁ"
SAFE_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}


def as_csv(table: PaperTable) -> str:
    """Its figures in full. The mark at the start tells Excel that the text is UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table.records[0])
    writer.writerows(map(_csv_cell, record.values()) for record in table.records)
    return "\N{BYTE ORDER MARK}" + text.getvalue()


def _csv_cell(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def as_latex(table: PaperTable) -> str:
    """A float, or several if the table is long. It needs the packages booktabs and graphicx."""
    printed = table.printed
    columns = zip(*printed.rows, strict=True)
    alignment = "".join("r" if all(map(FIGURE.fullmatch, column)) else "l" for column in columns)
    lines = [r"% Needs \usepackage{booktabs} and \usepackage{graphicx}."]
    for first in range(0, len(printed.rows), ROWS_ON_A_PAGE):
        is_last = first + ROWS_ON_A_PAGE >= len(printed.rows)
        caption = latex_text(printed.title)
        lines += [
            r"\begin{table}[htbp]",
            r"\centering\small",
            rf"\caption{{{caption} (continued)}}"
            if first
            else rf"\caption{{{caption}}}\label{{tab:{table.name}}}",
            r"\medskip",
            SHRINK_IF_TOO_WIDE + "{%",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            _latex_row(printed.header),
            r"\midrule",
            *map(_latex_row, printed.rows[first : first + ROWS_ON_A_PAGE]),
            r"\bottomrule",
            r"\end{tabular}}",
        ]
        if is_last and table.notes:
            notes = " ".join(latex_text(without_ids(note)) for note in table.notes)
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize\raggedright {notes}}}")
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"


def latex_document(paragraphs: Iterable[str], tables: Iterable[PaperTable]) -> str:
    """A whole document, with the paragraphs and then every table."""
    body = [rf"\noindent {latex_text(paragraph)}\par\medskip" for paragraph in paragraphs]
    # LaTeX can hold only so many floats at once.
    body += [
        as_latex(table) + (r"\clearpage" if count % 6 == 0 else "") for count, table in enumerate(tables, 1)
    ]
    return "\n".join([PREAMBLE, r"\begin{document}", *body, r"\end{document}", ""])


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(latex_text, cells)) + r" \\"


def latex_text(text: str) -> str:
    one_line = " ".join(unicodedata.normalize("NFC", text).split())
    escaped = "".join(map(_latex_character, MINUS.sub("−", one_line)))
    return re.sub("-(?=-)", "-{}", escaped)  # two hyphens would become a dash


def _latex_character(character: str) -> str:
    if character in IN_LATEX:
        return IN_LATEX[character]
    if " " <= character <= "~" or character in SAFE_LETTERS:
        return character
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(accents) == 1 and accents[0] in SAFE_ACCENTS:
        return rf"\{SAFE_ACCENTS[accents[0]]}{{{letter}}}"
    code = f"{{[U+{ord(character):04X}]}}"
    if not character.isprintable():
        return code
    # XeLaTeX and LuaLaTeX take any character. pdfLaTeX would stop, so it gets the character's number.
    return rf"\ifdefined\Umathchar {character}\else{code}\fi{{}}"
