"""Removing the solutions from the real pages, which are read but not run."""

import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from overdisp_core.errors import InputError
from overdisp_core.tools.publishing.markup import rewrite
from overdisp_core.tools.publishing.sources import pages_of
from overdisp_core.tools.publishing.student import text_without_solutions

PAGES = [page for page in pages_of(Path(__file__).parents[3], student=True) if page.is_executed]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_solution_is_left_and_no_code_needs_one(page):
    notebook, names = page.job().notebook, []
    for cell in notebook.cells:
        rewrite(cell.source, directive=lambda found: names.append(found.name))
    assert [name for name in names if name.startswith("solution")] == []
    assert names.count("exercise") == page.path.read_text().count("{exercise}")
    undefined = ["check", "--isolated", "--select=F821", "--stdin-filename", "page.ipynb"]
    result = subprocess.run(
        [sys.executable, "-m", "ruff", *undefined],
        input=nbformat.writes(notebook),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("gates", [["start"], ["end"], ["start", "start", "end"]])
def test_gates_that_do_not_pair_are_refused(gates):
    text = "".join(f"```{{solution-{gate}}}\n```\n" for gate in gates)
    with pytest.raises(InputError, match="page: solution-start and solution-end"):
        text_without_solutions(text, "page")
