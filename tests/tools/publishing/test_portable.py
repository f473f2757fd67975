"""Downloaded notebooks: what they show, and what they say when Jupyter or papermill runs them."""

import copy
import re
from pathlib import Path

import nbformat
import papermill
import pytest
from nbformat.v4 import new_code_cell
from scenarios import text_of
from site_checks import FAULTS

from overdisp_core.replication import live
from overdisp_core.replication.cases import cases_in
from overdisp_core.replication.notebooks import Job, load, tags
from overdisp_core.replication.runner import run_one
from overdisp_core.tools.cli import main
from overdisp_core.tools.publishing.scheme import handler

CASE = r"""---
kernelspec:
  name: python3
  display_name: Python 3
---

# Sums

The total of our data is positive.

```{code-cell} ipython3
:tags: [parameters]

sign = 1
seed = 1
```

```{code-cell} ipython3
total = sign * int(open("total.txt").read())
```

%: always
A sum is

$$
s = \sum_i y_i.
$$ (eq-sums-total)

By {eq}`eq-sums-total` it is {glue:text}`total`,
%: if total > 0
a gain.
%: else
a loss.
%: any seed
That is typical.

```{code-cell} ipython3
:tags: [remove-cell]

from overdisp_core.replication import record

record(total=total)
```

## Exercises

```{exercise} Roots
:label: ex-sums-root

Find the root.
```

```{code-cell} ipython3
import math

print("Root:", math.sqrt(total))
```
"""
OF_THE_ORIGINAL = ["our data is positive", "Find the root", "Printed against computed"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the small case above, and what ``overdisp run`` wrote for it."""
    folder = tmp_path_factory.mktemp("sums")
    (folder / "sums.md").write_text(CASE)
    (folder / "total.txt").write_text("4")
    (folder / "ledger.csv").write_text("id,printed,verdict\nsums.total,4,exact\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(["run", "sums.md", "--ledger", "ledger.csv", "--out", ".", "--html"]) == 0
    return folder


@pytest.fixture
def download(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("total.txt").write_text("4")
    return nbformat.read(folder / "sums.ipynb", as_version=4)


def words(notebook):
    return " ".join(text_of(notebook).split())


def run_all(notebook):
    """What Jupyter's Run All does: execute the cells as they stand."""
    return run_one(Job("sums", notebook)).notebook


def edited(notebook, old, new):
    notebook = copy.deepcopy(notebook)
    (cell,) = [cell for cell in notebook.cells if old in cell.source]
    cell.source = cell.source.replace(old, new)
    return notebook


def assert_only_the_loss(notebook):
    text = words(notebook)
    assert "By (1) it is −4, a loss." in text
    assert "The published numbers do not apply" in text
    whole = nbformat.writes(notebook)
    assert [old for old in [*OF_THE_ORIGINAL, "a gain", "typical"] if old in whole] == []


def test_an_unchanged_download_says_the_same_again(download):
    assert "By (1) it is 4, a gain. That is typical." in words(download)
    assert [old for old in OF_THE_ORIGINAL if old not in words(download)] == []
    again = run_all(download)
    assert words(again) == words(download)
    assert "Root: 2.0" in nbformat.writes(again)


def test_papermill_with_another_parameter(download, folder):
    assert_only_the_loss(papermill.execute_notebook(folder / "sums.ipynb", None, {"sign": -1}))


def test_papermill_reads_a_case_through_the_scheme(download, folder):
    path = f"overdisp://{folder / 'sums.md'}"
    with pytest.warns(UserWarning, match="ipynb"):
        assert_only_the_loss(papermill.execute_notebook(path, None, {"sign": -1}))


@pytest.mark.parametrize(("old", "new"), [("sign = 1", "sign = -1"), ("sign * int", "-int")])
def test_run_all_after_an_edit(download, old, new):
    assert_only_the_loss(run_all(edited(download, old, new)))


def test_run_all_after_the_data_changed_on_disk(download):
    Path("total.txt").write_text("-4")
    assert_only_the_loss(run_all(download))


def test_another_seed_keeps_what_does_not_depend_on_it(download):
    text = words(run_all(edited(download, "seed = 1", "seed = 2")))
    assert "a gain. That is typical." in text
    assert [old for old in OF_THE_ORIGINAL if old in text] == []


def test_a_second_run_in_one_kernel_starts_afresh_and_an_added_cell_does_no_harm(download):
    both = edited(download, "sign = 1", "sign = -1")
    count = len(both.cells)
    both.cells += [*download.cells[:3], new_code_cell("print(sign)"), *download.cells[3:]]
    for index, cell in enumerate(both.cells):
        cell.id = f"cell-{index}"
    second = nbformat.v4.new_notebook(cells=run_all(both).cells[count:])
    assert words(second) == words(download)


def test_a_stored_download_still_runs():
    """The packed script is a format that readers keep. Never write this file again."""
    stored = Job("stored", nbformat.read(Path(__file__).with_name("download_format_1.json"), 4))
    assert "The total is −4, a loss." in words(run_one(stored.changed({"sign": -1})).notebook)


def test_the_html_page_is_whole_without_a_network(folder, browser):
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := (folder / "sums.html").as_uri())
    page.wait_for_selector("mjx-container svg")
    text = page.inner_text("main")
    assert "By (1) it is 4, a gain." in text
    assert "Root: 2.0" in text
    assert "record(" not in page.content().partition("<script>")[0]
    assert (requests, page.evaluate(FAULTS)) == ([address], [])


@pytest.mark.parametrize("case", cases_in())
def test_a_download_has_all_the_code_and_no_label_or_bookkeeping(case):
    notebook = nbformat.reads(handler.read(f"overdisp://{case}"), as_version=4)
    nbformat.validate(notebook)
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    script = live.Script.unpacked(re.search(r'_Page\("(.*)"\)', code[0])[1])
    steps = [step for steps in script.steps for step in steps]

    source = [cell for cell in load(cases_in()[case]).notebook.cells if cell.cell_type == "code"]
    hidden = [cell.source for cell in source if "remove-cell" in tags(cell)]
    shown = [cell.source for cell in source if "remove-cell" not in tags(cell)]
    assert [content for kind, content in steps if kind == live.CODE] == hidden
    assert [cell for cell in code[1:] if not cell.startswith("_text.show(")] == shown
    assert not re.search(r"\b(record|quote)\(", "\n".join(code))

    told = [content for kind, content in steps if kind in (live.TEXT, live.EXERCISE)]
    prose = "\n".join([text_of(notebook), *told])
    name = case.replace("_", "[-_ ]")
    labels = rf"\({name}[- ]\w+\)|\b(eq|fig|ex)-{name}|\({name}\)="
    assert not re.findall(rf"\}}`|(?:```|:::)\{{|not computed|{labels}", prose)
    assert "%:" not in text_of(notebook)
