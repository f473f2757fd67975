"""A Sphinx extension that numbers and captions Markdown tables and those of code cells alike.

The caption is a paragraph above its table, so that it stays in view while a wide table scrolls.
A ``{table}`` with no content captions the output of the next cell.
"""

from typing import Any

from docutils import nodes
from docutils.parsers.rst.directives.tables import RSTTable
from sphinx.util.nodes import clean_astext


class Caption(nodes.General, nodes.TextElement):
    """What Sphinx numbers and refers to, in place of the table itself."""


class Table(RSTTable):
    def run(self) -> list[Any]:
        if not self.arguments:
            return list(super().run())
        text = self.arguments.pop()
        words, messages = self.state.inline_text(text, self.lineno)
        caption = Caption(text, "", *words, of_cell=not self.content)
        self.add_name(caption)
        return [caption, *messages, *(super().run() if self.content else [])]


def _move_into_cells(app: Any, document: Any) -> None:
    """Put a cell's caption between its code and its table, unless the table is folded away."""
    for caption in list(document.findall(Caption)):
        cell = caption.next_node(descend=False, siblings=True)
        if not (caption["of_cell"] and cell and cell.get("hide_mode", "input") == "input"):
            continue
        outputs = cell[-1]
        if outputs.get("nb_element") == "cell_code_output":
            displays = (i for i, o in enumerate(outputs) if o.get("nb_element") == "mime_bundle")
            caption.parent.remove(caption)
            outputs.insert(next(displays, 0), caption)


def _visit(writer: Any, caption: Caption) -> None:
    writer.body.append(writer.starttag(caption, "p", "", CLASS="table-caption"))
    writer.add_fignumber(caption)


def _depart(writer: Any, caption: Caption) -> None:
    writer.body.append("</p>\n")


def setup(app: Any) -> None:
    app.add_enumerable_node(Caption, "table", clean_astext, html=(_visit, _depart))
    app.add_directive("table", Table, override=True)
    app.connect("doctree-read", _move_into_cells)
