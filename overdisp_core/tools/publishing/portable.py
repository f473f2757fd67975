"""A case study as a notebook that Jupyter or papermill can run with any inputs.

Only text that always holds is left in Markdown cells. The rest is the output of collapsed cells of
one line, which `replication.live` writes again at each run. The bookkeeping runs behind them too.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from overdisp_core.replication import live
from overdisp_core.replication.narration import SLOT, narrate, notice
from overdisp_core.replication.notebooks import EXERCISES, KERNELSPEC, Job, tags
from overdisp_core.replication.passages import ALWAYS, MARK, ORIGINAL, check_marks
from overdisp_core.replication.runner import Run
from overdisp_core.tools.publishing.glue import Glue
from overdisp_core.tools.publishing.markup import TITLE, captions, prose_of
from overdisp_core.tools.publishing.numbering import caption_label, numbering
from overdisp_core.tools.publishing.pages import for_jupyter, shown
from overdisp_core.tools.publishing.plain import plain_markdown
from overdisp_core.tools.publishing.scoreboard import published_section

TEXT_TAG = "overdisp-text"
_NO_EXERCISES = "The exercises belong to the original inputs, so their solutions were not run."
_OPENING = """\
# Run this first: it keeps the text true of the results.
from overdisp_core.replication.live import Page as _Page

_text = _Page("{packed}")"""


def portable(
    job: Job, glue: Glue, run: Run | None = None, numbers: Mapping[str, str] | None = None
) -> NotebookNode:
    """The notebook of a job; with a `run` of it, as that run left it.

    Its figures and the like are numbered from 1, unless the site's `numbers` are given.
    """
    source = run.notebook if run else job.notebook
    if source.metadata.get("overdisp", {}).get("portable"):
        return source
    is_original = run is not None and not run.error and not job.parameters
    case, exercises = parted(source.cells)
    numbers = numbering(job.notebook) | dict(numbers or {})
    title = _take_title(case, numbers)

    writer = _Writer(job, glue, run, numbers)
    for cell in _parameters_first(case):
        writer.add(cell)
    if is_original:
        writer.step(live.EXPECT, json.dumps(writer.values))

    writer.in_exercises = True
    if exercises:
        writer.cells.append(new_markdown_cell(plain_markdown("## Exercises", numbers)))
        writer.tell(f"{ORIGINAL}\n%: else\n{_NO_EXERCISES}")
    for cell in exercises:
        writer.add(cell)
    checks = [check for check in glue.checks if check.id.partition(".")[0] == job.name]
    if checks and is_original:
        writer.tell(f"{ORIGINAL}\n{plain_markdown(published_section(checks))}")

    opening = _collapsed(_OPENING.format(packed=writer.script.packed()))
    if run:
        opening.outputs += _markdown(notice(job.changes, writer.script.marked))
    metadata = {"kernelspec": KERNELSPEC, "overdisp": {"portable": True}}
    if "language_info" in source.metadata:
        metadata["language_info"] = source.metadata.language_info
    return new_notebook(cells=[*title, opening, *writer.cells], metadata=metadata)


class _Writer:
    """Turns the cells of a MyST notebook, one at a time, into those of a portable one."""

    def __init__(self, job: Job, glue: Glue, run: Run | None, numbers: Mapping[str, str]):
        self.job, self.glue = job, glue
        self.values = run.values if run else {}
        self.reached = run is not None  # whether the run got as far as the cell in hand
        self.in_exercises = False
        self.cells: list[NotebookNode] = []
        self.numbers = numbers
        prose = "\n".join(holder[key] for holder, key in prose_of(job.notebook))
        check_marks(prose, job.defaults)
        defaults = {name: value for name, value in job.defaults.items() if value is not ...}
        self.script = live.Script(repr(defaults), job.draws, marked=bool(MARK.search(prose)))

    def add(self, cell: NotebookNode) -> None:
        if cell.cell_type == "markdown":
            self._add_prose(cell.source)
        elif cell.cell_type == "code":
            self._add_code(cell)
        else:
            self.cells.append(cell)

    def tell(self, text: str) -> None:
        told = narrate(text, self.values, self.job.changes) if self.reached else ""
        self.step(live.EXERCISE if self.in_exercises else live.TEXT, text, _markdown(told))

    def step(self, kind: str, content: str, outputs: Sequence[NotebookNode] = ()) -> None:
        """Add to the latest cell of text, or start one if anything that matters came since."""
        is_text = kind in (live.TEXT, live.EXERCISE)
        before = [cell for cell in self.cells if is_text or cell.cell_type == "code"]
        if not (before and TEXT_TAG in tags(before[-1])):
            before.append(_collapsed(live.call(len(self.script.steps))))
            self.cells.append(before[-1])
            self.script.steps.append([])
        self.script.steps[-1].append((kind, content))
        before[-1].outputs += outputs

    def _add_prose(self, myst: str, label: str = "") -> None:
        text = plain_markdown(self.glue.slots(myst, self.job.name), self.numbers)
        if not MARK.match(text):
            # An author who marks nothing keeps every word, and the notice warns of that.
            keeps = not (self.script.marked or self.in_exercises)
            text = f"{ALWAYS if keeps else ORIGINAL}\n{text}"
        before, varying, after = _split(label + text)
        self.cells += [new_markdown_cell(before)] if before else []
        if varying:
            self.tell(varying)
        self.cells += [new_markdown_cell(after)] if after else []

    def _add_code(self, cell: NotebookNode) -> None:
        outputs = shown(cell) if self.reached else []
        failed = any(output.output_type == "error" for output in outputs)
        if failed or (cell.execution_count is None and cell.source.strip()):
            self.reached = False
        if "remove-cell" in tags(cell) and not self.in_exercises and not _is_parameters(cell):
            alarms = [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
            self.step(live.CODE, cell.source, alarms)
            return
        count = cell.execution_count if self.reached or failed else None
        self.cells.append(for_jupyter(cell, outputs, count))
        if "injected-parameters" not in tags(cell):
            known = self.script.solutions if self.in_exercises else self.script.cells
            known.append(live.digest(cell.source))
        for _, options in captions(cell):
            mark = ORIGINAL if self.in_exercises else ALWAYS
            number = self.numbers[caption_label(options)]
            self._add_prose(options["caption"], label=f"{mark}\n**{number}.**\n")


def parted(cells: Sequence[NotebookNode]) -> tuple[list[NotebookNode], list[NotebookNode]]:
    """The cells before the heading of the exercises, and those after it."""
    for index, cell in enumerate(cells):
        if cell.cell_type == "markdown" and EXERCISES.search(cell.source):
            before, after = map(new_markdown_cell, EXERCISES.split(cell.source, maxsplit=1))
            return [*cells[:index], before], [after, *cells[index + 1 :]]
    return list(cells), []


def _take_title(cells: list[NotebookNode], numbers: Mapping[str, str]) -> list[NotebookNode]:
    """The title, if the notebook starts with one, cut from its cell. It names every run."""
    if not (cells and cells[0].cell_type == "markdown"):
        return []
    title = TITLE.search(cells[0].source)
    if not title or "}`" in title[0]:
        return []
    cells[0] = new_markdown_cell(TITLE.sub("", cells[0].source, count=1))
    return [new_markdown_cell(plain_markdown(title[0], numbers))]


def _parameters_first(cells: list[NotebookNode]) -> list[NotebookNode]:
    """Parameters go ahead of the opening text, which depends on them, unless code precedes them."""
    code = [cell for cell in cells if cell.cell_type == "code"]
    if not (code and _is_parameters(code[0])):
        return cells
    return sorted(cells, key=lambda cell: not _is_parameters(cell))


def _split(text: str) -> tuple[str, str, str]:
    """The opening paragraphs that are the same in every run, the middle, and the closing ones."""
    mark, paragraphs = ORIGINAL, []
    varies: list[bool] = []
    for paragraph in _paragraphs(text):
        # Whichever paragraph starts the middle must carry the mark that is in force.
        marked = paragraph if MARK.match(paragraph) else f"{mark}\n{paragraph}"
        marks = [found[0] for found in MARK.finditer(marked)]
        mark = marks[-1]
        paragraphs.append(paragraph if any(varies) else marked)
        varies.append(set(marks) != {ALWAYS} or bool(SLOT.search(paragraph)))
    places = [index for index, varying in enumerate(varies) if varying]
    start, end = (places[0], places[-1] + 1) if places else (0, 0)
    before, middle, after = (
        "\n\n".join(part) for part in (paragraphs[:start], paragraphs[start:end], paragraphs[end:])
    )
    return _unmarked(before), middle if _unmarked(middle) else "", _unmarked(after)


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


def _unmarked(text: str) -> str:
    return "\n".join(line for line in text.split("\n") if not MARK.match(line)).strip()


def _is_parameters(cell: NotebookNode) -> bool:
    return bool({"parameters", "injected-parameters"}.intersection(tags(cell)))


def _collapsed(code: str) -> NotebookNode:
    return new_code_cell(code, metadata={"tags": [TEXT_TAG], "jupyter": {"source_hidden": True}})


def _markdown(text: str) -> list[NotebookNode]:
    return [new_output("display_data", {"text/markdown": text})] if text else []
