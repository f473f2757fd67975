"""Building the book: run the notebooks, check them, and hand a finished copy to Jupyter Book."""

import posixpath
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from importlib import import_module
from pathlib import Path

import nbformat
from nbformat.v4 import new_markdown_cell

from overdisp_core.errors import InputError
from overdisp_core.publishing import site
from overdisp_core.publishing.glue import EVERY_CASE, Glue, sources_of
from overdisp_core.publishing.markup import prose_of, rewrite
from overdisp_core.publishing.pages import blemishes, finished
from overdisp_core.publishing.portable import portable
from overdisp_core.replication.cases import cases_in
from overdisp_core.replication.files import replace_folder, scratch
from overdisp_core.replication.ledger import read_ledger
from overdisp_core.replication.notebooks import is_notebook, load
from overdisp_core.replication.runner import Run, run_all
from overdisp_core.replication.verification import Verification, verify


@dataclass(frozen=True)
class Page:
    """A source file. `name` is what other pages quote it by; `docname` is its place in the site."""

    name: str
    docname: str
    path: Path

    @property
    def is_case(self) -> bool:
        return self.name != self.docname


@dataclass(frozen=True)
class Draft:
    """The chosen pages with their notebooks run; `whole` unless only some were asked for."""

    root: Path
    pages: list[Page]
    whole: bool
    runs: dict[str, Run]
    verification: Verification


@dataclass(frozen=True)
class Built:
    """A site, what is wrong with it, and the references that a partial build could not follow."""

    folder: Path
    docnames: list[str]
    problems: list[str]
    unchecked: list[str]


def execute(root: Path, only: Sequence[str] = ()) -> Draft:
    """Run every notebook of the project at `root`, or `only` some pages and those they quote."""
    pages = _pages(root)
    chosen = list(dict.fromkeys(_find(pages, wanted) for wanted in only)) or pages
    quoted = set().union(*(sources_of(page.path.read_text(encoding="utf-8")) for page in chosen))
    jobs = []
    for page in pages:
        if page in chosen and (page.is_case or is_notebook(page.path)):
            jobs.append(load(page.path, page.name))
        elif any(_is_quoted(page, pattern) for pattern in quoted):
            job = load(page.path, page.name)
            jobs.append(job.numbers_only() if page.is_case else job)
    ledger = read_ledger(root / "data")
    # On a new machine matplotlib announces its font cache on stderr, which would fail a page.
    import_module("matplotlib.font_manager")
    runs = {run.job.name: run for run in run_all(jobs)}
    return Draft(root, chosen, not only, runs, verify(runs.values(), ledger, whole=not only))


def render(draft: Draft, out: Path) -> Built:
    """Write the site to ``out/html``; with any problem to ``out/rejected``, sparing the last."""
    problems = list(draft.verification.problems)
    with scratch(out) as work:
        source = work / "source"
        problems += _stage(draft, source)
        docnames = [page.docname for page in draft.pages]
        if draft.whole:
            docnames = site.reading_order(source)
        else:
            site.restrict(source, docnames)
        site.number_sections(source)
        html, warnings = site.build(source, draft.root / "_config.yml", work)
        unchecked = [] if draft.whole else list(filter(site.is_reference, warnings))
        problems += [warning for warning in warnings if warning not in unchecked]
        (html / "verification.json").write_text(draft.verification.to_json())
        folder = out / ("rejected" if problems else "html")
        replace_folder(html, folder)
    if not problems:
        shutil.rmtree(out / "rejected", ignore_errors=True)
    return Built(folder, docnames, problems, unchecked)


def _stage(draft: Draft, source: Path) -> list[str]:
    """Copy the book to `source` with the chosen pages finished, and return their problems."""
    book = draft.root / "book"
    shutil.copytree(book, source, ignore=shutil.ignore_patterns("*.md", ".*"))
    glue = Glue({name: run.values for name, run in draft.runs.items()}, draft.verification.checks)
    shared = [Page(name, name, book / f"{name}.md") for name in site.SHARED_PAGES]
    executed = {f"{page.docname}.md" for page in draft.pages if page.name in draft.runs}
    problems: list[str] = []
    for page in {*draft.pages, *(page for page in shared if page.path.exists())}:
        target = source / page.docname
        target.parent.mkdir(parents=True, exist_ok=True)
        if page.name not in draft.runs:
            text = glue.fill(page.path.read_text(encoding="utf-8"), page.name)
            Path(f"{target}.md").write_text(_relinked(text, page, executed), encoding="utf-8")
            continue
        run = draft.runs[page.name]
        problems += blemishes(run)
        notebook = finished(run, glue)
        if page.is_case:
            # With a glue of its own, since the page has already reported what cannot be quoted.
            download = portable(run.job, replace(glue, problems=[]), run)
            _offer_download(notebook, download, page.name, source)
        for holder, key in prose_of(notebook):
            holder[key] = _relinked(holder[key], page, executed)
        nbformat.write(notebook, f"{target}.ipynb")
    # A notebook that failed has been reported already, and has no numbers to quote.
    failed = any(run.error for run in draft.runs.values())
    return sorted(problems if failed else problems + glue.problems)


def _relinked(text: str, page: Page, executed: set[str]) -> str:
    """Authors link to a page's .md source, but Sphinx is given an executed page as .ipynb."""

    def link(path: str) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(page.docname), path))
        return path.removesuffix(".md") + ".ipynb" if target.lstrip("/") in executed else path

    return rewrite(text, link=link)


def _offer_download(
    notebook: nbformat.NotebookNode, download: nbformat.NotebookNode, name: str, source: Path
) -> None:
    (source / "_notebooks").mkdir(exist_ok=True)
    nbformat.write(download, source / "_notebooks" / f"{name}.ipynb")
    offer = (
        f"```{{div}} download-notebook\n{{download}}`Download this notebook "
        f"</_notebooks/{name}.ipynb>` or run it with `overdisp run {name}`.\n```\n"
    )
    for cell in notebook.cells:
        lines = cell.source.split("\n") if cell.cell_type == "markdown" else []
        for index, line in enumerate(lines):
            if line.startswith("# "):
                cell.source = "\n".join([*lines[: index + 1], "", offer, *lines[index + 1 :]])
                return
    notebook.cells.append(new_markdown_cell(offer))


def _pages(root: Path) -> list[Page]:
    book = root / "book"
    if not (root / "_config.yml").is_file() or not book.is_dir():
        raise InputError(f"{root} holds no _config.yml and book/; build the book from a clone")
    cases = cases_in(root / "casestudies")
    pages = [Page(name, f"cases/{name}", path) for name, path in cases.items()]
    for path in sorted(book.rglob("*.md")):
        name = path.relative_to(book).with_suffix("").as_posix()
        pages.append(Page(name, name, path))
    return pages


def _find(pages: list[Page], wanted: str) -> Page:
    for page in pages:
        if wanted in (page.name, page.docname) or Path(wanted).resolve() == page.path.resolve():
            return page
    raise InputError(f"no page {wanted!r}; the pages: {', '.join(page.name for page in pages)}")


def _is_quoted(page: Page, pattern: str) -> bool:
    if pattern == EVERY_CASE:
        return page.is_case
    return fnmatchcase(page.name, pattern) and (page.is_case or is_notebook(page.path))
