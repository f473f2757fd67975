"""The assignment's sources in a clone, and the handout that is made from one of them."""

from pathlib import Path

import nbformat
import pandas as pd
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from overdisp_core.errors import InputError
from overdisp_core.replication.files import ASSIGNMENT, bundled, current
from overdisp_core.replication.notebooks import KERNELSPEC
from overdisp_core.tools.publishing.markup import Directive, rewrite
from overdisp_core.tools.publishing.plain import plain_markdown

NOTEBOOK, TASKS = f"{ASSIGNMENT}/notebook.md", "book/problems/assignment.md"
_ANSWER = "⟦answer⟧"
_OPENING = """\
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import overdisp_core as od

traps = pd.read_csv("{student}.csv")
traps.head()"""


def source(name: str) -> Path:
    """A file of the clone that is the working folder, or else of the one that is installed."""
    for path in (Path(current(name)), bundled(current(name))):
        if path.is_file():
            return path
    raise InputError(
        f"{name} is not here. The installed package leaves the assignment out, because students "
        "install it too. Run this in a clone of overdisp-core."
    )


def write_handout(folder: str | Path, student: str, data: pd.DataFrame) -> None:
    """Write a student's notebook and data to ``folder/student``, which must be new."""
    notebook, own = _handout(student), Path(folder, student)
    if own.exists():
        raise InputError(f"{own} exists already. Remove it, or choose another folder.")
    own.mkdir(parents=True)
    nbformat.write(notebook, own / f"{student}.ipynb")
    data.to_csv(own / f"{student}.csv", index=False, lineterminator="\n")


def _handout(student: str) -> nbformat.NotebookNode:
    """The book's page of tasks, with cells for the answers. It depends on nothing but `student`."""

    def mark(found: Directive) -> str | None:
        if found.name != "exercise":
            return None
        body = [line for line in found.body.split("\n") if not line.startswith(":label:")]
        return "\n".join([f"### {found.argument}", *body, _ANSWER])

    page = plain_markdown(rewrite(source(TASKS).read_text(encoding="utf-8"), directive=mark))
    introduction, heading, rest = page.partition("## The tasks")
    *tasks, closing = (heading + rest).split(_ANSWER)
    cells = [
        new_markdown_cell(f"{introduction}**This copy is for student {student}.**"),
        new_code_cell(_OPENING.format(student=student)),
    ]
    for task in tasks:
        cells += [new_markdown_cell(task.strip()), new_code_cell()]
        cells.append(new_markdown_cell("*Your answer, in words.*"))
    if closing.strip():
        cells.append(new_markdown_cell(closing.strip()))
    for index, cell in enumerate(cells):
        cell.id = f"cell-{index}"  # in place of a random one, so that a rerun gives the same file
    return new_notebook(cells=cells, metadata={"kernelspec": KERNELSPEC})
