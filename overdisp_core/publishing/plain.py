"""An executed notebook as a reader opens it in Jupyter, which knows nothing of MyST."""

import copy
import re
from pathlib import Path
from textwrap import dedent

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

from overdisp_core.publishing.citations import cite
from overdisp_core.publishing.markup import Directive, rewrite
from overdisp_core.replication.notebooks import tags

_OPTIONS = re.compile(r"\A(?:---\n.*?\n---\n|(?: *:[\w-]+:[^\n]*\n)+)", re.DOTALL)
_LABEL = re.compile(r"^\([\w:.-]+\)=\n", re.MULTILINE)
_LINK_IN_BOOK = re.compile(r"\[([^\]]*)\]\((?:#([\w:.-]+)|([\w./-]+)\.md(?:#[\w-]+)?)\)")
_EQUATION_LABEL = re.compile(r"(?<=\$\$) *\([\w:.-]+\) *$", re.MULTILINE)


def plain_notebook(notebook: NotebookNode) -> str:
    """The text of an .ipynb file, with ordinary Markdown and the book's hidden cells collapsed."""
    notebook = copy.deepcopy(notebook)
    cells = []
    for cell in notebook.cells:
        cells.append(cell)
        if cell.cell_type == "markdown":
            cell.source = plain_markdown(cell.source)
        elif {"remove-cell", "remove-input", "hide-input"}.intersection(tags(cell)):
            cell.metadata["jupyter"] = {"source_hidden": True}
        if caption := cell.metadata.pop("mystnb", {}).get("figure", {}).get("caption"):
            cells.append(new_markdown_cell(f"**Figure.** {plain_markdown(caption)}"))
    notebook.cells = [cell for cell in cells if cell.source.strip()]
    return nbformat.writes(notebook) + "\n"


def plain_markdown(text: str) -> str:
    """MyST as ordinary Markdown. References to other pages of the book become their words."""
    text = _EQUATION_LABEL.sub("", _LABEL.sub("", rewrite(text, _role, _directive)))
    return _LINK_IN_BOOK.sub(lambda m: m[1] or _in_the_book(m[2] or m[3]), text).strip()


def _role(name: str, content: str) -> str:
    if name.startswith("cite"):
        keys = [key.strip() for key in re.sub(r"\{.*?\}", "", content).split(",")]
        if name.startswith("cite:t"):
            return "; ".join(map(cite, keys))
        return "(" + "; ".join(cite(key, "{authors}, {year}") for key in keys) + ")"
    if name == "math":
        return f"${content}$"
    if titled := re.fullmatch(r"(.*?)\s*<.*>", content, re.DOTALL):
        return titled[1].replace(" %s", "").replace(" {number}", "")
    if name == "eq":
        return f"({content.removeprefix('eq-').replace('-', ' ')})"
    if name == "numref" and content.startswith("fig"):
        return "the figure"
    if name in ("doc", "ref", "numref"):
        return _in_the_book(content)
    return content if name == "term" else f"`{content.lstrip('~')}`"


def _directive(found: Directive) -> str:
    body = _OPTIONS.sub("", dedent(found.body)).strip()
    kind = found.name.removesuffix("-start")
    if kind.endswith("-end"):
        return ""
    if kind == "math":
        return f"$$\n{body}\n$$"
    if kind == "exercise":
        title = f"Exercise: {found.argument}" if found.argument else "Exercise"
    elif kind in ("admonition", "dropdown", "table", "list-table"):
        title = found.argument
    else:
        title = kind.capitalize()
        if kind != "solution":
            body = f"{found.argument}\n{body}".strip()
    return f"**{title}**\n\n{body}\n" if title else body


def _in_the_book(target: str) -> str:
    return f"“{re.sub(r'[-_]', ' ', Path(target).name)}” in the book"
