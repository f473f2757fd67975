"""MyST as the ordinary Markdown that Jupyter knows."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from textwrap import dedent

from nbformat import NotebookNode

from overdisp_core.publishing.citations import cite
from overdisp_core.publishing.markup import Directive, rewrite

_OPTIONS = re.compile(r"\A(?:---\n.*?\n---\n|(?: *:[\w-]+:[^\n]*\n)+)", re.DOTALL)
_LABEL = re.compile(r"^\([\w:.-]+\)=\n", re.MULTILINE)
_LINK_IN_BOOK = re.compile(r"\[([^\]]*)\]\((?:#([\w:.-]+)|([\w./-]+)\.md(?:#[\w-]+)?)\)")
_EQUATION_LABEL = re.compile(r"\$\$ *\(([\w:.-]+)\) *$", re.MULTILINE)
_OWN_LABEL = re.compile(r"^ *:label: *(\S+)", re.MULTILINE)


def numbering(notebook: NotebookNode) -> dict[str, str]:
    """What to call each labelled equation, figure and exercise of a page, in place of its label."""
    equations: list[str] = []
    exercises: list[str] = []
    figures = []

    def directive(found: Directive) -> str | None:
        label = _OWN_LABEL.search(found.body)
        if label and found.name in ("exercise", "exercise-start"):
            exercises.append(label[1])
        return f"$$ ({label[1]})" if label and found.name == "math" else None

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            equations += _EQUATION_LABEL.findall(rewrite(cell.source, directive=directive))
        elif (figure := cell.metadata.get("mystnb", {}).get("figure", {})).get("caption"):
            figures.append(figure.get("name", ""))
    forms = {"({})": equations, "Exercise {}": exercises, "Figure {}": figures}
    return {
        label: form.format(number)
        for form, labels in forms.items()
        for number, label in enumerate(labels, start=1)
    }


def plain_markdown(text: str, numbers: Mapping[str, str] | None = None) -> str:
    """MyST as ordinary Markdown. References to other pages of the book become their words."""
    numbers = numbers or {}
    text = rewrite(text, partial(_role, numbers), partial(_directive, numbers))
    text = _EQUATION_LABEL.sub(lambda m: f"{_tag(numbers, m[1])}$$", _LABEL.sub("", text))
    return _LINK_IN_BOOK.sub(lambda m: m[1] or _in_the_book(m[2] or m[3]), text).strip()


def _role(numbers: Mapping[str, str], name: str, content: str) -> str:
    if name.startswith("cite"):
        keys = [key.strip() for key in re.sub(r"\{.*?\}", "", content).split(",")]
        if name.startswith("cite:t"):
            return "; ".join(map(cite, keys))
        return "(" + "; ".join(cite(key, "{authors}, {year}") for key in keys) + ")"
    if name == "math":
        return f"${content}$"
    if titled := re.fullmatch(r"(.*?)\s*<.*>", content, re.DOTALL):
        return titled[1].replace(" %s", "").replace(" {number}", "")
    if name in ("eq", "numref", "ref") and content in numbers:
        return numbers[content]
    if name == "eq":
        return "an equation in the book"
    if name in ("numref", "ref") and content.startswith(("fig-", "ex-")):
        return f"{'a figure' if content.startswith('fig-') else 'an exercise'} in the book"
    if name in ("doc", "ref", "numref"):
        return _in_the_book(content)
    return content if name == "term" else f"`{content.lstrip('~')}`"


def _directive(numbers: Mapping[str, str], found: Directive) -> str:
    label = match[1] if (match := _OWN_LABEL.search(found.body)) else ""
    body = _OPTIONS.sub("", dedent(found.body)).strip()
    kind = found.name.removesuffix("-start")
    if kind.endswith("-end"):
        return ""
    if kind == "math":
        return f"$$\n{body}\n{_tag(numbers, label)}$$"
    if kind == "exercise":
        title = ". ".join(filter(None, [numbers.get(label, "Exercise"), found.argument]))
    elif kind in ("admonition", "dropdown", "table", "list-table"):
        title = found.argument
    else:
        title = kind.capitalize()
        if kind != "solution":
            body = f"{found.argument}\n{body}".strip()
    return f"**{title}**\n\n{body}\n" if title else body


def _tag(numbers: Mapping[str, str], label: str) -> str:
    return f"\\tag*{{{numbers[label]}}}\n" if label in numbers else ""


def _in_the_book(target: str) -> str:
    return f"“{re.sub(r'[-_]', ' ', Path(target).name)}” in the book"
