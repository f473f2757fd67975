"""The numbers of equations, figures, tables and exercises, for notebooks. Sphinx counts alike."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping

from nbformat import NotebookNode

from overdisp_core.publishing.markup import Directive, captions, rewrite

EQUATION_LABEL = re.compile(r"\$\$ *\(([\w:.-]+)\) *$", re.MULTILINE)
_FORMS = {"math": "({})", "exercise": "Exercise {}", "figure": "Figure {}", "table": "Table {}"}


def numbering(
    notebook: NotebookNode, chapter: int | None = None, counts: Counter[str] | None = None
) -> dict[str, str]:
    """What to call each numbered thing of a page, by its label.

    Pages outside the numbered chapters count on from one another, by sharing their `counts`.
    """
    counts = Counter() if counts is None else counts
    numbers = {}
    for kind, label in _numbered(notebook):
        counts[kind] += 1
        number = f"{chapter}.{counts[kind]}" if chapter else counts[kind]
        if label:
            numbers[label] = _FORMS[kind].format(number)
    return numbers


def caption_label(options: Mapping[str, str]) -> str:
    """The label of a cell's figure or table. One without a name goes by its caption."""
    return options.get("name") or options["caption"]


def _numbered(notebook: NotebookNode) -> Iterator[tuple[str, str]]:
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield from _numbered_in(cell.source)
        for kind, options in captions(cell):
            yield kind, caption_label(options)


def _numbered_in(text: str) -> list[tuple[str, str]]:
    found = []

    def directive(block: Directive) -> str | None:
        kind = block.name.removesuffix("-start").removeprefix("list-")
        if kind == "exercise" and ":nonumber:" not in block.body:
            found.append((kind, block.label))
        elif kind == "table" and block.argument:
            found.append((kind, block.label))
        return f"$$ ({block.label})" if kind == "math" and block.label else None

    equations = EQUATION_LABEL.findall(rewrite(text, directive=directive))
    return found + [("math", label) for label in equations]
