"""The code cells of every case study and chapter, read but not run."""

import ast
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from overdisp_core.replication.notebooks import is_notebook, load, tags

ROOT = Path(__file__).parents[2]
PAGES = [
    path
    for folder in ("casestudies", "book", "tests/toy")
    for path in sorted((ROOT / folder).rglob("*.md"))
    if folder == "casestudies" or is_notebook(path)
]
each_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)


@each_page
def test_ruff(path):
    # A page imports a name where it is first needed, and a solution may import it again.
    ruff = [sys.executable, "-m", "ruff", "check", "--ignore=E402,F811"]
    if path.parent.name == "problems":  # these import what the student's answers will need
        ruff[-1] += ",F401"
    result = subprocess.run(
        [*ruff, "--stdin-filename", f"{path.stem}.ipynb"],
        input=nbformat.writes(load(path).notebook),
        cwd=ROOT,
        capture_output=True,
        encoding="utf-8",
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


@pytest.mark.parametrize("path", sorted(ROOT.glob("casestudies/*.md")), ids=lambda p: p.stem)
def test_a_case_uses_each_parameter_and_overwrites_none(path):
    def assigned(node):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        if not isinstance(node, ast.FunctionDef | ast.comprehension):
            for child in ast.iter_child_nodes(node):
                yield from assigned(child)

    def tree(job):
        code = [c for c in job.notebook.cells if c.cell_type == "code"]
        return ast.parse("\n".join(c.source for c in code if "parameters" not in tags(c)))

    job = load(path)
    used = {node.id for node in ast.walk(tree(job)) if isinstance(node, ast.Name)}
    assert set(job.defaults) <= used
    assert not set(job.defaults).intersection(assigned(tree(job.without_exercises())))
