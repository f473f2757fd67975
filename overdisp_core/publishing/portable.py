"""A case study as a notebook that Jupyter or papermill can run with any inputs.

Only text that always holds is left in Markdown cells. The rest becomes the output of collapsed
code cells, which `replication.live` writes again at each run.
"""

import json
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from overdisp_core.publishing.glue import Glue
from overdisp_core.publishing.markup import prose_of
from overdisp_core.publishing.pages import shown
from overdisp_core.publishing.plain import numbering, plain_markdown
from overdisp_core.publishing.scoreboard import published_section
from overdisp_core.replication.live import digest
from overdisp_core.replication.narration import SLOT, narrate, notice
from overdisp_core.replication.notebooks import EXERCISES, KERNELSPEC, Job, tags
from overdisp_core.replication.passages import ALWAYS, MARK, ORIGINAL, check_marks
from overdisp_core.replication.runner import Run

TEXT_TAG = "overdisp-text"
_TITLE = re.compile(r"^# .*$", re.MULTILINE)
_NO_EXERCISES = "The exercises belong to the original inputs, so their solutions were not run."


@dataclass
class _Text:
    """A collapsed cell: the calls that write text, with any code that gathers its numbers."""

    code: list[str] = field(default_factory=list)
    outputs: list[NotebookNode] = field(default_factory=list)

    def cell(self) -> NotebookNode:
        source = "\n\n".join(["# Text, written from the results of this run", *self.code])
        metadata = {"tags": [TEXT_TAG], "jupyter": {"source_hidden": True}}
        return new_code_cell(source, metadata=metadata, outputs=self.outputs)


def portable(job: Job, glue: Glue, run: Run | None = None) -> NotebookNode:
    """The notebook of a job; with a `run` of it, as that run left it."""
    source = run.notebook if run else job.notebook
    if source.metadata.get("overdisp", {}).get("portable"):
        return source
    writer = _Writer(job, glue, run)
    case, exercises = _parted(source.cells)
    title = _take_title(case)

    for cell in _parameters_first(case):
        writer.add(cell)
    body = writer.finish()
    known = [digest(cell.source) for cell in body if _is_original_code(cell)]

    writer.in_exercises = True
    is_original = run and not run.error and not job.parameters
    if run and is_original:
        writer.hide(f"_page.expect({json.dumps(run.values)!r})")
    if exercises:
        writer.cells.append(new_markdown_cell("## Exercises"))
        writer.tell(f"{ORIGINAL}\n%: else\n{_NO_EXERCISES}")
    for cell in exercises:
        writer.add(cell)
    checks = [check for check in glue.checks if check.id.partition(".")[0] == job.name]
    if checks and is_original:
        writer.tell(f"{ORIGINAL}\n{plain_markdown(published_section(checks))}")
    rest = writer.finish()

    start = _Text([_opening(job, known, rest)], [_markdown(notice(job.changes))] if run else [])
    metadata = {"kernelspec": KERNELSPEC, "overdisp": {"portable": True}}
    if "language_info" in source.metadata:
        metadata["language_info"] = source.metadata.language_info
    return new_notebook(cells=[*title, start.cell(), *body, *rest], metadata=metadata)


class _Writer:
    """Turns the cells of a MyST notebook, one at a time, into those of a portable one."""

    def __init__(self, job: Job, glue: Glue, run: Run | None):
        self.job, self.glue = job, glue
        self.values = run.values if run else {}
        self.reached = run is not None  # whether the run got as far as the cell in hand
        self.in_exercises = False
        self.cells: list[NotebookNode | _Text] = []
        self.waiting = _Text()  # hidden code, to go into the next cell of text
        self.numbers = numbering(job.notebook)
        self.figures = 0
        prose = "\n".join(holder[key] for holder, key in prose_of(job.notebook))
        check_marks(prose, job.defaults)
        self.unmarked = not MARK.search(prose)

    def add(self, cell: NotebookNode) -> None:
        if cell.cell_type == "markdown":
            for text, is_fixed in _stretches(self._template(cell.source)):
                if is_fixed:
                    self.cells.append(new_markdown_cell(text))
                else:
                    self.tell(text)
        elif cell.cell_type == "code":
            self._add_code(cell)
        else:
            self.cells.append(cell)

    def tell(self, text: str) -> None:
        quoted = repr(text) if '"""' in text else f'r"""\n{text}\n"""'
        self.hide(f"_page.tell({quoted}{', exercise=True' if self.in_exercises else ''})")
        if self.reached:
            self.waiting.outputs.append(_markdown(narrate(text, self.values, self.job.changes)))
        if not (self.cells and isinstance(self.cells[-1], _Text)):
            self.cells.append(_Text())
        self._settle()

    def hide(self, code: str) -> None:
        self.waiting.code.append(code)

    def finish(self) -> list[NotebookNode]:
        """The cells so far, which the writer then forgets."""
        self._settle()
        cells, self.cells = self.cells, []
        return [cell.cell() if isinstance(cell, _Text) else cell for cell in cells]

    def _add_code(self, cell: NotebookNode) -> None:
        errors = [output for output in cell.outputs if output.output_type == "error"]
        if errors or (cell.execution_count is None and cell.source.strip()):
            self.reached = False
        if "remove-cell" in tags(cell) and not self.in_exercises and not _is_parameters(cell):
            self.hide(cell.source)
            self.waiting.outputs += errors
            return
        self._settle()
        kept = [tag for tag in tags(cell) if "remove" not in tag and "hide" not in tag]
        new = new_code_cell(cell.source, metadata={"tags": kept})
        if len(kept) < len(tags(cell)):
            new.metadata["jupyter"] = {"source_hidden": True}
        if self.reached or errors:
            new.update(outputs=shown(cell), execution_count=cell.execution_count)
        self.cells.append(new)
        if caption := cell.metadata.get("mystnb", {}).get("figure", {}).get("caption"):
            self.figures += 1
            label = f"{ALWAYS}\n**Figure {self.figures}.**\n"
            self.add(new_markdown_cell(label + _marked(caption)))

    def _settle(self) -> None:
        """Put the waiting code into the latest cell of text, unless visible code came since."""
        if not self.waiting.code:
            return
        runnable = (c for c in reversed(self.cells) if isinstance(c, _Text) or "outputs" in c)
        if isinstance(latest := next(runnable, None), _Text):
            latest.code += self.waiting.code
            latest.outputs += self.waiting.outputs
        else:
            self.cells.append(self.waiting)
        self.waiting = _Text()

    def _template(self, myst: str) -> str:
        text = _marked(plain_markdown(self.glue.slots(myst, self.job.name), self.numbers))
        slots = {slot[1]: slot[0] for slot in SLOT.finditer(text)}
        if self.unmarked and slots and not self.in_exercises:
            # Nothing says which of this author's words would hold, but the numbers can stand bare.
            bare = (f"The {re.sub(r'[._]', ' ', name)} is {slot}." for name, slot in slots.items())
            text += "\n%: else\n" + " ".join(bare)
        return text


def _opening(job: Job, known: list[str], rest: Sequence[NotebookNode]) -> str:
    """The code of the first cell, which tells the page what the original notebook was."""
    code = [cell for cell in rest if cell.cell_type == "code"]
    solutions = [digest(cell.source) for cell in code if TEXT_TAG not in tags(cell)]
    text = [digest(cell.source) for cell in code if TEXT_TAG in tags(cell)]
    defaults = {name: value for name, value in job.defaults.items() if value is not ...}

    def wrapped(digests: list[str]) -> str:
        return f'"""{textwrap.fill(" ".join(digests), 80, subsequent_indent=" " * 8)}"""'

    return (
        "from overdisp_core.replication.live import Page as _Page\n\n"
        f"_page = _Page(\n    defaults={defaults!r},\n    draws={job.draws!r},\n"
        f"    cells={wrapped(known)},\n    solutions={wrapped(solutions)},\n"
        f"    closing={wrapped(text)},\n)"
    )


def _parted(cells: Sequence[NotebookNode]) -> tuple[list[NotebookNode], list[NotebookNode]]:
    """The cells before the heading of the exercises, and those after it."""
    for index, cell in enumerate(cells):
        if cell.cell_type == "markdown" and EXERCISES.search(cell.source):
            before, after = map(new_markdown_cell, EXERCISES.split(cell.source, maxsplit=1))
            return [*cells[:index], before], [after, *cells[index + 1 :]]
    return list(cells), []


def _take_title(cells: list[NotebookNode]) -> list[NotebookNode]:
    """The title, if the notebook starts with one, cut from its cell. It names every run."""
    if not (cells and cells[0].cell_type == "markdown"):
        return []
    title = _TITLE.search(cells[0].source)
    if not title or "}`" in title[0]:
        return []
    cells[0] = new_markdown_cell(_TITLE.sub("", cells[0].source, count=1))
    return [new_markdown_cell(title[0])]


def _parameters_first(cells: list[NotebookNode]) -> list[NotebookNode]:
    """Parameters go ahead of the opening text, which depends on them, unless code precedes them."""
    code = [cell for cell in cells if cell.cell_type == "code"]
    if not (code and _is_parameters(code[0])):
        return cells
    return sorted(cells, key=lambda cell: not _is_parameters(cell))


def _stretches(text: str) -> Iterator[tuple[str, bool]]:
    """The text in runs of paragraphs, each with whether it is the same in every run."""
    mark, pending, fixed = ORIGINAL, [], []
    for paragraph in _paragraphs(text):
        # A paragraph that starts a stretch must carry the mark that is in force.
        marked = paragraph if MARK.match(paragraph) else f"{mark}\n{paragraph}"
        marks = [found[0] for found in MARK.finditer(marked)]
        mark = marks[-1]
        if set(marks) == {ALWAYS} and not SLOT.search(paragraph):
            if pending:
                yield "\n\n".join(pending), False
                pending = []
            fixed.append(marked.replace(f"{ALWAYS}\n", "").removesuffix(ALWAYS))
        elif MARK.sub("", paragraph).strip() or pending:
            if fixed:
                yield "\n\n".join(fixed), True
                fixed = []
            pending.append(paragraph if pending else marked)
    if "".join(pending + fixed).strip():
        yield "\n\n".join(pending + fixed), bool(fixed)


def _paragraphs(text: str) -> Iterator[str]:
    """Text split at its blank lines, except inside a block of code or mathematics."""
    held = ""
    for piece in re.split(r"(?<=\n\n)", text):
        held += piece
        if held.strip() and not (held.count("```") % 2 or held.count("$$") % 2):
            yield held.strip("\n")
            held = ""
    if held.strip():
        yield held.strip("\n")


def _marked(text: str) -> str:
    return text if MARK.match(text) else f"{ORIGINAL}\n{text}"


def _is_parameters(cell: NotebookNode) -> bool:
    return bool({"parameters", "injected-parameters"}.intersection(tags(cell)))


def _is_original_code(cell: NotebookNode) -> bool:
    return cell.cell_type == "code" and "injected-parameters" not in tags(cell)


def _markdown(text: str) -> NotebookNode:
    return new_output("display_data", {"text/markdown": text})
