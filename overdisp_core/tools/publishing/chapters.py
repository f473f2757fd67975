"""A chapter as a notebook for Jupyter: ordinary Markdown, with the numbers of the book's run."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from symtable import symtable

from IPython.core.inputtransformer2 import TransformerManager
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from overdisp_core.replication.notebooks import KERNELSPEC, tags
from overdisp_core.replication.passages import select
from overdisp_core.replication.runner import Run
from overdisp_core.tools.publishing.glue import Glue
from overdisp_core.tools.publishing.markup import TITLE, Directive, captions, rewrite
from overdisp_core.tools.publishing.numbering import caption_label
from overdisp_core.tools.publishing.pages import for_jupyter, shown
from overdisp_core.tools.publishing.plain import plain_markdown

_ANSWER = "⟦answer⟧"
_FENCE = ":" * 12  # longer than any that an exercise holds
_SOLUTION = re.compile(r"^[`:]{3,}\{solution", re.MULTILINE)
_FIXED = "*The numbers in the text are the book's. They stay the same if you change the code.*"
_UNSEEN = "# The book does not show this cell. Run it with the rest.\n"


def chapter_notebook(run: Run, glue: Glue, numbers: Mapping[str, str]) -> NotebookNode:
    """The notebook of a page that is not a case, as its run left it."""
    cells = fixed_cells(run.notebook.cells, run, glue, numbers)
    if cells and cells[0].cell_type == "markdown":
        cells[0].source = TITLE.sub(rf"\g<0>\n\n{_FIXED}", cells[0].source, count=1)
    metadata = {"kernelspec": KERNELSPEC}
    if "language_info" in run.notebook.metadata:
        metadata["language_info"] = run.notebook.metadata.language_info
    return new_notebook(cells=cells, metadata=metadata)


def fixed_cells(
    cells: Sequence[NotebookNode], run: Run, glue: Glue, numbers: Mapping[str, str]
) -> list[NotebookNode]:
    """Cells of a run, with empty ones for the answer after each exercise if none is solved."""
    solved = any(_SOLUTION.search(cell.source) for cell in cells)

    def plain(myst: str) -> str:
        myst = glue.fill(select(myst, run.values), run.job.name)
        return plain_markdown(myst if solved else rewrite(myst, directive=_ask), numbers)

    new: list[NotebookNode] = []
    for cell in _needed(cells):
        if cell.cell_type == "code":
            new += _code(cell, plain, numbers)
        else:
            new += _prose(plain(cell.source))
    return new


def _code(
    cell: NotebookNode, plain: Callable[[str], str], numbers: Mapping[str, str]
) -> Iterator[NotebookNode]:
    new = for_jupyter(cell, shown(cell), cell.execution_count)
    if "remove-cell" in tags(cell):
        new.source, new.outputs = _UNSEEN + new.source, []
    yield new
    for _, options in captions(cell):
        number = numbers[caption_label(options)]
        yield new_markdown_cell(f"**{number}.** {plain(options['caption'])}")


def _prose(text: str) -> Iterator[NotebookNode]:
    for index, piece in enumerate(text.split(_ANSWER)):
        if index:
            yield from (new_code_cell(), new_markdown_cell())
        if piece.strip():
            yield new_markdown_cell(piece.strip())


def _ask(found: Directive) -> str | None:
    if found.name == "exercise":
        return f"{_FENCE}{{exercise}} {found.argument}\n{found.body}{_FENCE}\n{_ANSWER}"
    return _ANSWER if found.name == "exercise-end" else None


def _needed(cells: Sequence[NotebookNode]) -> list[NotebookNode]:
    """Without the unseen cells that quote numbers, unless later code uses a name they define."""
    kept: list[NotebookNode] = []
    used: set[str] = set()
    for cell in reversed(cells):
        if cell.cell_type == "code":
            defined, read = _names(cell.source)
            if "remove-cell" in tags(cell) and "quote" in read and not defined & used:
                continue
            used |= read
        kept.insert(0, cell)
    return kept


def _names(source: str) -> tuple[set[str], set[str]]:
    """The global names that code defines, and those that it reads."""
    table = symtable(TransformerManager().transform_cell(source), "cell", "exec")
    defined = {s.get_name() for s in table.get_symbols() if s.is_assigned() or s.is_imported()}
    read, scopes = set(), [table]
    while scopes:
        scope = scopes.pop()
        read |= {s.get_name() for s in scope.get_symbols() if s.is_global() and s.is_referenced()}
        scopes += scope.get_children()
    return defined, read
