"""Rewriting MyST Markdown without touching the code that it shows."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from nbformat import NotebookNode

TITLE = re.compile(r"^# (.*)$", re.MULTILINE)
_FENCE = re.compile(
    r"^(?P<indent> *)(?P<fence>`{3,}(?!`)|:{3,}(?!:))(?P<info>.*)\n"
    r"(?P<body>(?:.*\n)*?)(?P=indent)(?P=fence)[ \t]*$",
    re.MULTILINE,
)
_ROLE_OR_CODE = re.compile(r"``.+?``(?!`)|\{(?P<name>[a-z:-]+)\}`(?P<content>[^`]+)`")
_LINK_PATH = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")
_OWN_LABEL = re.compile(r"^ *:(?:label|name): *(\S+)", re.MULTILINE)


class Directive(NamedTuple):
    """A fenced directive; `body` includes its options."""

    name: str
    argument: str
    body: str

    @property
    def label(self) -> str:
        found = _OWN_LABEL.search(self.body.partition("\n\n")[0])
        return found[1] if found else ""


def rewrite(
    text: str,
    role: Callable[[str, str], str | None] = lambda name, content: None,
    directive: Callable[[Directive], str | None] = lambda _: None,
    link: Callable[[str], str] = lambda path: path,
) -> str:
    """Replace roles, directives (innermost first) and the paths of links. None changes nothing."""

    def in_prose(prose: str) -> str:
        def one(match: re.Match[str]) -> str:
            new = role(match["name"], match["content"]) if match["name"] else None
            return match[0] if new is None else new

        return _LINK_PATH.sub(lambda match: link(match[0]), _ROLE_OR_CODE.sub(one, prose))

    def in_fence(match: re.Match[str]) -> str:
        head = re.match(r"\{([\w:-]+)\}(.*)", match["info"])
        if not head or head[1] in ("code", "code-block", "eval-rst"):
            return match[0]
        name, argument = head[1], in_prose(head[2])
        body = rewrite(match["body"], role, directive, link)
        new = directive(Directive(name, argument.strip(), body))
        fence = match["indent"] + match["fence"]
        return f"{fence}{{{name}}}{argument}\n{body}{fence}" if new is None else new

    parts, position = [], 0
    for match in _FENCE.finditer(text):
        parts += [in_prose(text[position : match.start()]), in_fence(match)]
        position = match.end()
    return "".join(parts) + in_prose(text[position:])


def outside_fences(text: str) -> str:
    """The text without its blocks of code and its directives."""
    return _FENCE.sub("", text)


def prose_of(notebook: NotebookNode) -> Iterator[tuple[NotebookNode, str]]:
    """Each place where a notebook holds prose, as a mapping and a key: cells, captions, alt."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield cell, "source"
        for part, key in (("figure", "caption"), ("table", "caption"), ("image", "alt")):
            if key in cell.metadata.get("mystnb", {}).get(part, {}):
                yield cell.metadata["mystnb"][part], key


def captions(cell: NotebookNode) -> Iterator[tuple[str, NotebookNode]]:
    """The captioned "figure" or "table" of a code cell, with its name and caption."""
    for kind in ("figure", "table"):
        if (options := cell.metadata.get("mystnb", {}).get(kind, {})).get("caption"):
            yield kind, options
