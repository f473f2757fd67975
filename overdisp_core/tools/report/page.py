"""Run the template notebook, and make of its output one page that needs no other file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from markdown_it import MarkdownIt
from nbformat import NotebookNode

from overdisp_core.replication.notebooks import load
from overdisp_core.replication.runner import run_one
from overdisp_core.tools.webpage import webpage

TEMPLATE = Path(__file__).with_name("template.md")


def make_page(**parameters: Any) -> str:
    """The report for these values of the template's parameters."""
    run = run_one(load(TEMPLATE, "report").changed(parameters))
    return webpage(
        title=f"Dispersion report: {parameters['formula']}",
        style=TEMPLATE.with_name("page.css").read_text(encoding="utf-8"),
        body="\n".join(_pieces(run.notebook)),
    )


def _pieces(notebook: NotebookNode) -> Iterator[str]:
    """The template's own prose, and the HTML that its cells display. Code is left out."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield MarkdownIt().render(cell.source)
        for output in cell.get("outputs", ()):
            if markup := output.get("data", {}).get("text/html"):
                yield markup
