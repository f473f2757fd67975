"""The problem sets: their keys against R, their marks, and that no other page leads to a key."""

import json
import re
from pathlib import Path

import pytest

from overdisp_core.replication.notebooks import load
from overdisp_core.replication.runner import run_one

ROOT = Path(__file__).parents[2]
BOOK = ROOT / "book"
R = json.loads((ROOT / "tests/peers/problems.json").read_text())
WEEKS = ["week1", "week2", "week3", "week4"]


@pytest.mark.book
@pytest.mark.parametrize("week", WEEKS)
def test_a_key_agrees_with_r(week):
    values = run_one(load(BOOK / f"keys/{week}.md").numbers_only()).values
    # glmmTMB's optimiser, and its interpolated profile, are good to about four digits.
    assert {name: values[name] for name in R[week]} == pytest.approx(R[week], rel=5e-4)


@pytest.mark.parametrize("name", [*WEEKS, "assignment"])
def test_the_marks_add_up(name):
    problems, key = (
        (BOOK / folder / f"{name}.md").read_text(encoding="utf-8")
        for folder in ("problems", "keys")
    )
    offered = re.findall(r"\{exercise\} .* \[(\d+) marks\]", problems)
    guides = re.findall(r"\{admonition\} .*: (\d+) marks\n([^`]*(?:`[^`]+`[^`]*)*)```", key)
    assert [total for total, _ in guides] == offered
    for total, guide in guides:
        assert sum(map(int, re.findall(r"\*\*(\d+)(?: marks?)?\*\*", guide))) == int(total)
    assert f"There are {sum(map(int, offered))} marks" in problems


def test_no_other_page_leads_to_a_key():
    keys = "".join(path.read_text(encoding="utf-8") for path in BOOK.glob("keys/*.md"))
    labels = re.findall(r"name: ((?:tab|fig)-[\w-]+)", keys)
    leads = re.compile("|".join([r"(\]\(|\{doc\}`)[^)`]*keys/", *labels]))
    pages = [*BOOK.rglob("*.md"), *ROOT.glob("casestudies/*.md")]
    open_pages = [path for path in pages if path.parent.name != "keys"]
    assert [path for path in open_pages if leads.search(path.read_text(encoding="utf-8"))] == []
