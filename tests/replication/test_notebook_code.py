"""The code cells of every case study and chapter, read but not run."""

import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from overdisp_core.replication.notebooks import is_notebook, load

ROOT = Path(__file__).parents[2]
PAGES = [
    path
    for folder in ("casestudies", "book", "tests/replication/toy")
    for path in sorted((ROOT / folder).rglob("*.md"))
    if folder == "casestudies" or is_notebook(path)
]
each_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)


@each_page
def test_ruff(path):
    # A page imports a name where it is first needed, and a solution may import it again.
    ruff = [sys.executable, "-m", "ruff", "check", "--ignore=E402,F811"]
    result = subprocess.run(
        [*ruff, "--stdin-filename", f"{path.stem}.ipynb"],
        input=nbformat.writes(load(path).notebook),
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize(
    "path",
    [path for path in PAGES if path.parent != ROOT / "book/replication"],
    ids=lambda p: p.stem,
)
def test_no_notebook_reads_the_ledger(path):
    """Only the pages that examine the printed numbers may see them."""
    code = "\n".join(c.source for c in load(path).notebook.cells if c.cell_type == "code")
    assert "published.csv" not in code
    assert "read_ledger" not in code


@each_page
def test_nothing_is_recorded_among_the_exercises(path):
    def records(job):
        return sum(c.source.count("record(") for c in job.notebook.cells if c.cell_type == "code")

    job = load(path)
    assert records(job.without_exercises()) == records(job)
