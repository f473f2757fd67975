"""A table's cells as LaTeX or Markdown, in which every name stays plain text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

Lines = Sequence[Sequence[str]]

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {c: f"{{{c}}}" for c in "[]*-"}
_LATEX |= {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "−": "$-$",
    "∞": r"$\infty$",
    "×": r"$\times$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "½": r"$\frac12$",
    "²": "$^2$",
    "ᵖ": "$^p$",
    "ᵇ": "$^b$",
    "₁": "$_1$",
    "₂": "$_2$",
    "Δ": r"$\Delta$",
    "λ": r"$\lambda$",
}
_LATEX |= {c: f"$\\{unicodedata.name(c).split()[-1].lower()}$" for c in "αβγδθμνπρσφχω"}
_NEGATIVE = re.compile(r"^-(?=[\d∞])")
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|$~&#^]")


def _in_latex(text: str) -> str:
    return "".join(_LATEX.get(c, c) for c in " ".join(text.split()))


def _in_markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", " ".join(text.split()))


def latex(title: str, lines: Lines, labels: int, notes: Sequence[str]) -> str:
    """The first line is the heading, and each line starts with so many ``labels``."""
    rows = [
        " & ".join(
            _in_latex(_NEGATIVE.sub("−", c) if j >= labels else c) for j, c in enumerate(line)
        )
        for line in lines
    ]
    heading, *body = (row + r" \\" for row in rows)
    columns = "l" * labels + "r" * (len(lines[0]) - labels)
    parts = [r"\begin{table}", r"\centering", f"\\caption{{{_in_latex(title)}}}"]
    parts += [f"\\begin{{tabular}}{{{columns}}}", r"\hline", heading, r"\hline", *body, r"\hline"]
    parts += [r"\end{tabular}"]
    if notes:
        parts += [f"\\par\\smallskip{{\\footnotesize {_in_latex(' '.join(notes))}}}"]
    return "\n".join([*parts, r"\end{table}", ""])


def markdown(title: str, lines: Lines, labels: int, notes: Sequence[str]) -> str:
    heading, *body = ([_in_markdown(cell) for cell in line] for line in lines)
    rule = [":--"] * labels + ["--:"] * (len(heading) - labels)
    table = "\n".join(f"| {' | '.join(line)} |" for line in (heading, rule, *body))
    blocks = [f"**{_in_markdown(title)}**", table, _in_markdown(" ".join(notes))]
    return "\n\n".join(filter(None, blocks)) + "\n"
