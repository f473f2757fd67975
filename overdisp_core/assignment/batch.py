"""Running the assignment's notebook for a whole class."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import nbformat
import pandas as pd

from overdisp_core.assignment.materials import NOTEBOOK, source
from overdisp_core.assignment.secret import VARIABLE
from overdisp_core.errors import InputError
from overdisp_core.publishing.standalone import html_page
from overdisp_core.replication.files import scratch
from overdisp_core.replication.notebooks import load, tags
from overdisp_core.replication.runner import Run, run_all


def make_class(students: Sequence[str], secret: str, out: Path) -> pd.DataFrame:
    """Write ``out/handouts`` and ``out/keys``, all or nothing, and return the marking table."""
    job = load(source(NOTEBOOK))
    for name in ("handouts", "keys"):
        if os.path.lexists(out / name):
            raise InputError(f"{out / name} exists already. Remove it, or choose another --out.")
    with scratch(out) as draft, _in_environment(secret):
        handouts = str(draft.absolute() / "handouts")
        jobs = [job.changed({"student": student, "handouts": handouts}) for student in students]
        runs = run_all([replace(j, name=s) for j, s in zip(jobs, students, strict=True)])
        (draft / "keys").mkdir()
        for run in runs:
            if run.error:
                raise InputError(f"Nothing was written, because of student {run.error}")
            _write_key(run, draft / "keys")
        marking = pd.DataFrame([run.values for run in runs])
        marking.to_csv(draft / "keys/marking.csv", index=False)
        for name in ("keys", "handouts"):
            (draft / name).rename(out / name)
    return marking


def _write_key(run: Run, folder: Path) -> None:
    """The executed notebook, and a page of it. Run again, it writes no second handout."""
    student, notebook = run.job.name, run.notebook
    for cell in notebook.cells:
        if "injected-parameters" in tags(cell):
            cell.source = f'student = "{student}"'
    nbformat.write(notebook, folder / f"{student}.ipynb")
    page = html_page(notebook, f"Key for {student}")
    (folder / f"{student}.html").write_text(page, encoding="utf-8")


@contextmanager
def _in_environment(secret: str) -> Iterator[None]:
    """Kernels inherit the secret, since papermill would write a parameter into the notebook."""
    before = os.environ.get(VARIABLE)
    os.environ[VARIABLE] = secret
    try:
        yield
    finally:
        if before is None:
            del os.environ[VARIABLE]
        else:
            os.environ[VARIABLE] = before
