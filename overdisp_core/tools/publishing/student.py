"""What the student edition leaves out. Solutions go before a page is run, so leave no trace."""

import copy
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from overdisp_core.errors import InputError
from overdisp_core.replication.notebooks import Job
from overdisp_core.tools.publishing.markup import Directive, rewrite

KEYS = "keys"  # the folder of book/ that holds keys and marking guides
_START, _END = "⟦solution⟧", "⟦end of solution⟧"
_GATE = re.compile(f"({_START}|{_END})")
_RENDERED = re.compile(r'<div class="solution\b')


def without_solutions(job: Job) -> Job:
    """The job without its solutions, and without the cells that stand inside them."""
    notebook, remover = copy.deepcopy(job.notebook), _Remover(job.name)
    cells = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = remover.prose(cell.source)
            cells += [cell] if cell.source.strip() else []
        elif not remover.inside:
            cells.append(cell)
    remover.close()
    notebook.cells = cells
    return replace(job, notebook=notebook)


def text_without_solutions(text: str, page: str) -> str:
    """The same for a page that is not a notebook."""
    remover = _Remover(page)
    text = remover.prose(text)
    remover.close()
    return text


def leaks(site: Path) -> Iterator[str]:
    """A problem for each page in which Sphinx found a solution all the same."""
    for file in sorted(site.rglob("*.html")):
        if _RENDERED.search(file.read_text(encoding="utf-8")):
            yield f"{file.relative_to(site).as_posix()}: a solution remains; check its fences"


class _Remover:
    """Reads a page's prose in order, since a solution may start in one cell and end in another."""

    def __init__(self, page: str):
        self.page, self.inside = page, False

    def prose(self, text: str) -> str:
        kept = []
        for piece in _GATE.split(rewrite(text, directive=_gate)):
            if piece in (_START, _END):
                self._expect(inside=piece == _END)
                self.inside = not self.inside
            elif not self.inside:
                kept.append(piece)
        return "".join(kept)

    def close(self) -> None:
        self._expect(inside=False)

    def _expect(self, inside: bool) -> None:
        if self.inside != inside:
            raise InputError(f"{self.page}: solution-start and solution-end do not alternate")


def _gate(found: Directive) -> str | None:
    return {"solution": "", "solution-start": _START, "solution-end": _END}.get(found.name)
