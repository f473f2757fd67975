"""MyST as the ordinary Markdown that Jupyter knows."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from textwrap import dedent

from overdisp_core.tools.publishing.citations import cite
from overdisp_core.tools.publishing.markup import Directive, rewrite
from overdisp_core.tools.publishing.numbering import EQUATION_LABEL

_OPTIONS = re.compile(r"\A(?:---\n.*?\n---\n|(?: *:[\w-]+:[^\n]*\n)+)", re.DOTALL)
_LABEL = re.compile(r"^\([\w:.-]+\)=\n", re.MULTILINE)
_LINK_IN_BOOK = re.compile(r"\[([^\]]*)\]\((?:#([\w:.-]+)|([\w./-]+)\.md(?:#[\w-]+)?)\)")
_KINDS = {"fig": "a figure", "tab": "a table", "ex": "an exercise"}
_DEFINITION = re.compile(r"^(\S.*)\n: ", re.MULTILINE)
_HEADING = re.compile(r"^(##?) (.*)$", re.MULTILINE)


def plain_markdown(text: str, numbers: Mapping[str, str] | None = None) -> str:
    """MyST as ordinary Markdown. References to other pages of the book become their words."""
    numbers = numbers or {}
    text = _HEADING.sub(partial(_heading, numbers), text)
    text = rewrite(text, partial(_role, numbers), partial(_directive, numbers))
    text = _DEFINITION.sub(r"- **\1:** ", text)
    text = EQUATION_LABEL.sub(lambda m: f"{_tag(numbers, m[1])}$$", _LABEL.sub("", text))
    return _LINK_IN_BOOK.sub(partial(_link, numbers), text).strip()


def _link(numbers: Mapping[str, str], link: re.Match[str]) -> str:
    words = link[1] or _in_the_book(link[2] or link[3])
    chapter = link[3] and numbers.get(f"{Path(link[3]).name}.md")
    return f"{words} [{chapter}]" if chapter else words


def _heading(numbers: Mapping[str, str], line: re.Match[str]) -> str:
    return f"{line[1]} {numbers[line[0]]}. {line[2]}" if line[0] in numbers else line[0]


def _role(numbers: Mapping[str, str], name: str, content: str) -> str:
    if name.startswith("cite"):
        keys = [key.strip() for key in re.sub(r"\{.*?\}", "", content).split(",")]
        if name.startswith("cite:t"):
            return "; ".join(map(cite, keys))
        return "(" + "; ".join(cite(key, "{authors}, {year}") for key in keys) + ")"
    if name == "math":
        return f"${content}$"
    if titled := re.fullmatch(r"(.*?)\s*<(.*)>", content, re.DOTALL):
        number = numbers.get(titled[2], "").rpartition(" ")[2]
        return re.sub(r" (%s|\{number\})", f" {number}".rstrip(), titled[1])
    if name in ("eq", "numref", "ref") and content in numbers:
        return numbers[content]
    if name == "eq":
        return "an equation in the book"
    if name in ("numref", "ref") and (kind := _KINDS.get(content.partition("-")[0])):
        return f"{kind} in the book"
    if name in ("doc", "ref", "numref"):
        return _in_the_book(content)
    return content if name == "term" else f"`{content.lstrip('~')}`"


def _directive(numbers: Mapping[str, str], found: Directive) -> str:
    label = found.label
    body = _OPTIONS.sub("", dedent(found.body)).strip()
    kind = found.name.removesuffix("-start")
    if kind.endswith("-end"):
        return ""
    if kind == "math":
        return f"$$\n{body}\n{_tag(numbers, label)}$$"
    if kind in ("table", "list-table") and found.argument:
        return f"**{numbers.get(label, 'Table')}.** {found.argument}\n\n{body}\n"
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
