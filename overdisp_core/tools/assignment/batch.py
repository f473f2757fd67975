"""Running the assignment's notebook for a whole class."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import joblib
import nbformat
import pandas as pd
from tqdm import tqdm

from overdisp_core.errors import InputError
from overdisp_core.replication.files import scratch
from overdisp_core.replication.kernel import private_kernel
from overdisp_core.replication.notebooks import Job, load, tags
from overdisp_core.replication.recorder import Value
from overdisp_core.replication.runner import Run, execute, threads
from overdisp_core.tools.assignment.materials import NOTEBOOK, source
from overdisp_core.tools.assignment.secret import VARIABLE
from overdisp_core.tools.publishing.standalone import html_page

# Starting a kernel costs more than running a student's notebook, so students share one.
_STUDENTS_TO_A_KERNEL, _MOST_KERNELS = 25, 4


def make_class(students: Sequence[str], secret: str, out: Path) -> pd.DataFrame:
    """Write ``out/handouts`` and ``out/keys``, all or nothing, and return the marking table."""
    job = load(source(NOTEBOOK), NOTEBOOK)
    for name in ("handouts", "keys"):
        if os.path.lexists(out / name):
            raise InputError(f"{out / name} exists already. Remove it, or choose another --out.")
    with scratch(out) as draft:
        (draft / "keys").mkdir()
        marking = pd.DataFrame(_run_class(job, students, secret, draft.absolute()))
        marking.to_csv(draft / "keys/marking.csv", index=False)
        for name in ("keys", "handouts"):
            (draft / name).rename(out / name)
    return marking


def _run_class(
    job: Job, students: Sequence[str], secret: str, folder: Path
) -> list[dict[str, Value]]:
    """Write every student's files, and return their lines of the marking table."""
    size = _STUDENTS_TO_A_KERNEL
    groups = [students[start : start + size] for start in range(0, len(students), size)]

    def run_group(group: Sequence[str]) -> list[dict[str, Value]]:
        lines = []
        # In the environment, since papermill would write a parameter into the notebook.
        with private_kernel(stop, figures=True, variables={VARIABLE: secret}) as kernel:
            for student in group:
                parameters = {"student": student, "handouts": str(folder / "handouts")}
                run = execute(replace(job, parameters=parameters), kernel)
                _write_key(run, student, folder / "keys")
                lines.append(run.values)
                progress.update()
        return lines

    with (
        tqdm(total=len(students), unit="student", disable=None, leave=False) as progress,
        threads(min(_MOST_KERNELS, joblib.cpu_count())) as (pool, stop),
    ):
        return [line for lines in pool.map(run_group, groups) for line in lines]


def _write_key(run: Run, student: str, folder: Path) -> None:
    """The notebook has written the handout, and is now kept as the key."""
    if run.error:
        raise InputError(f"Nothing was written. For {student}, {run.error}")
    for cell in run.notebook.cells:
        if "injected-parameters" in tags(cell):  # run again, the key writes no second handout
            cell.source = f'student = "{student}"'
    nbformat.write(run.notebook, folder / f"{student}.ipynb")
    page = html_page(run.notebook, f"Key for {student}")
    (folder / f"{student}.html").write_text(page, encoding="utf-8")
