"""The whole build, on the small project in toy/."""

import contextlib
import re

import pytest
from bs4 import BeautifulSoup
from pypdf import PdfReader
from site_checks import search, site_faults

from overdisp_core.tools.publishing import book
from overdisp_core.tools.publishing.pdf import write_pdf

FAULTY_CELLS = {
    "wrote to stderr": "import warnings; warnings.warn('careful')",
    "shows a raw object": "object()",
    "shows more than 60 lines": "print('line\\n' * 99)",
    "a figure needs a caption and alt text": "import matplotlib.pyplot as plt; plt.plot([1])",
    "answer is given 2 values": "quote(answer=1)",
}


@pytest.fixture(scope="module")
def built(new_toy):
    project = new_toy()
    with contextlib.chdir(project):
        return book.render(book.execute(project), project / "_build")


def article(site, docname):
    return BeautifulSoup((site / f"{docname}.html").read_text(), "html.parser").article


def test_pages_hold_the_computed_numbers(built):
    assert built.problems == []
    chapter = " ".join(article(built.folder, "chapter").get_text().split())
    assert "The answer is 42. The coins have variance 7.00, printed as 4.67." in chapter
    case = article(built.folder, "cases/coins")
    assert "Hinde and Demétrio (1998)" in case.get_text()
    assert "record(" not in case.get_text()
    assert "The 3 counts" in case.figcaption.get_text()
    assert "becomes 28" in case.select_one(".solution.dropdown .cell_output").get_text()
    assert "7.000" in case.select_one("details.published").get_text()
    total = article(built.folder, "replication/scoreboard").select("tr")[-1]
    assert [cell.get_text() for cell in total] == ["All", "1", "1", "", "2"]


def test_the_site_is_sound_and_searchable(built, browser):
    assert site_faults(browser, built.folder) == []
    assert "coins" in search(browser, built.folder, "tossing")


def test_the_browser_check_notices_each_kind_of_fault(browser, tmp_path):
    (tmp_path / "page.html").write_text(
        '<article><span class="math">x</span> $y$ <img src="gone.png">'
        '<a href="#nowhere">a</a><a href="gone.html">b</a><div style="width:600px">c</div>'
        '<script src="https://host.invalid/x.js"></script></article>'
    )
    found = "\n".join(site_faults(browser, tmp_path))
    kinds = ["unrendered math", "raw markup", "broken image", "no alt text", "another host"]
    assert [kind for kind in [*kinds, "at width 390"] if kind not in found] == []
    assert found.count("broken link") == 2


def test_the_pdf_has_true_contents_open_solutions_and_whole_lines(built, needs_chromium, tmp_path):
    write_pdf(built.folder, built.docnames, tmp_path / "book.pdf")
    pages = [
        "".join(page.extract_text().split()) for page in PdfReader(tmp_path / "book.pdf").pages
    ]
    number = int(re.search(r"Tossingcoins(\d+)2\.1\.Exercises", pages[1])[1])
    assert pages[number - 1].startswith("2.Tossingcoins")
    assert pages[number - 1].endswith(str(number))
    assert 'attheveryend")' in "".join(pages)


def test_a_preview_builds_one_page_and_runs_what_it_quotes(
    new_toy, overdisp, monkeypatch, needs_chromium, tmp_path
):
    monkeypatch.chdir(new_toy())
    status, out, _ = overdisp("book", "book/chapter.md", "--screenshots", "--out", tmp_path)
    assert status == 0
    assert "Outside this preview" in out
    assert "7.00" in article(tmp_path / "html", "chapter").get_text()
    assert not (tmp_path / "html/cases/coins.html").exists()
    assert (tmp_path / "screenshots/chapter-phone-01.png").exists()


def test_a_faulty_book_reports_everything_and_keeps_the_last_site(new_toy, overdisp, monkeypatch):
    project = new_toy()
    monkeypatch.chdir(project)
    with (project / "book/chapter.md").open("a") as chapter:
        chapter.writelines(f"\n```{{code-cell}}\n{code}\n```\n" for code in FAULTY_CELLS.values())
        chapter.write("\n{glue:text}`typo` {ref}`nowhere`\n")
    with (project / "data/published.csv").open("a") as ledger:
        ledger.write("coins.tails,toy,,1,exact,,,\ndice.six,toy,,1,exact,,,\n")
    (project / "_build/html").mkdir(parents=True)
    (project / "_build/html/index.html").write_text("earlier")

    status, out, _ = overdisp("book")
    expected = [*FAULTY_CELLS, "quote `typo`", "nowhere", "tails: missing", "dice: no notebook"]
    assert status == 1
    assert [problem for problem in expected if problem not in out] == []
    assert (project / "_build/html/index.html").read_text() == "earlier"
    assert sorted(path.name for path in (project / "_build").iterdir()) == ["html", "rejected"]
