"""Running the assignment's notebook for a whole class."""

import asyncio
import copy
import logging
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from threading import Event
from typing import Any

import joblib
import nbformat
import pandas as pd
import papermill
from nbformat import NotebookNode
from tqdm import tqdm

from overdisp_core.errors import InputError
from overdisp_core.replication.files import scratch
from overdisp_core.replication.kernel import private_kernel
from overdisp_core.replication.notebooks import load, tags
from overdisp_core.replication.recorder import Value, take_entries
from overdisp_core.tools.assignment.materials import NOTEBOOK, source
from overdisp_core.tools.assignment.secret import VARIABLE
from overdisp_core.tools.publishing.standalone import html_page

# Starting a kernel costs more than running a student's notebook, so students share one.
_STUDENTS_TO_A_KERNEL, _MOST_KERNELS = 25, 4

logging.getLogger("papermill").addHandler(logging.NullHandler())


def make_class(students: Sequence[str], secret: str, out: Path) -> pd.DataFrame:
    """Write ``out/handouts`` and ``out/keys``, all or nothing, and return the marking table."""
    notebook = load(source(NOTEBOOK)).notebook
    for name in ("handouts", "keys"):
        if os.path.lexists(out / name):
            raise InputError(f"{out / name} exists already. Remove it, or choose another --out.")
    with scratch(out) as draft, _in_environment(secret):
        (draft / "keys").mkdir()
        marking = pd.DataFrame(_run_class(notebook, students, draft.absolute()))
        marking.to_csv(draft / "keys/marking.csv", index=False)
        for name in ("keys", "handouts"):
            (draft / name).rename(out / name)
    return marking


def _run_class(
    notebook: NotebookNode, students: Sequence[str], folder: Path
) -> list[dict[str, Value]]:
    """Write every student's files, and return their lines of the marking table."""
    stop, size = Event(), _STUDENTS_TO_A_KERNEL
    groups = [students[start : start + size] for start in range(0, len(students), size)]

    def run_group(group: Sequence[str]) -> list[dict[str, Value]]:
        lines = []
        with closing(asyncio.new_event_loop()) as loop:
            asyncio.set_event_loop(loop)
            with private_kernel(stop, figures=True) as kernel:
                _one_client_at_a_time(kernel)
                for student in group:
                    lines.append(_run_student(notebook, student, folder, kernel))
                    progress.update()
        return lines

    pool = ThreadPoolExecutor(min(_MOST_KERNELS, joblib.cpu_count()))
    with tqdm(total=len(students), unit="student", disable=None, leave=False) as progress:
        try:
            return [line for lines in pool.map(run_group, groups) for line in lines]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _one_client_at_a_time(kernel: Any) -> None:
    """Papermill leaves each run's sockets open, and macOS allows only 256 open files."""
    connect, clients = kernel.client, []

    def client(**options: Any) -> Any:
        clients.append(connect(**options))
        if len(clients) > 1:
            clients.pop(0).stop_channels()
        return clients[-1]

    kernel.client = client


def _run_student(
    notebook: NotebookNode, student: str, folder: Path, kernel: Any
) -> dict[str, Value]:
    """The notebook writes the handout, and is then kept as the key."""
    parameters = {"student": student, "handouts": str(folder / "handouts")}
    try:
        key = papermill.execute_notebook(
            copy.deepcopy(notebook), None, parameters, progress_bar=False, km=kernel
        )
    except (papermill.PapermillExecutionError, RuntimeError) as failure:  # or the kernel died
        reason = getattr(failure, "evalue", failure)
        raise InputError(f"Nothing was written. For {student}, {NOTEBOOK} gave: {reason}") from None
    line = {entry.name: entry.value for entry in take_entries(key)}
    del key.metadata["papermill"]  # it names the draft folder
    for cell in key.cells:
        if "injected-parameters" in tags(cell):  # run again, the key writes no second handout
            cell.source = f'student = "{student}"'
    nbformat.write(key, folder / f"keys/{student}.ipynb")
    page = html_page(key, f"Key for {student}")
    (folder / f"keys/{student}.html").write_text(page, encoding="utf-8")
    return line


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
