"""A Sphinx extension that lets the style sheet quieten the "(optional)" that ends a heading."""

from typing import Any

from docutils import nodes

_SUFFIX = "(optional)"


def _mark(app: Any, document: Any) -> None:
    for title in document.findall(nodes.title):
        last = title[-1] if title.children else None
        if isinstance(last, nodes.Text) and last.endswith(_SUFFIX):
            title[-1] = nodes.Text(last.removesuffix(_SUFFIX))
            title.append(nodes.inline("", _SUFFIX, classes=["optional-section"]))


def setup(app: Any) -> None:
    app.connect("doctree-read", _mark, priority=400)  # before the contents copy the headings
