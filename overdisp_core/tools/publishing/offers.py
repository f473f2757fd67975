"""The links from a page to the site's files: its own notebook, and ``{downloads}`` lists."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

from overdisp_core.errors import InputError
from overdisp_core.tools.publishing.downloads import ARCHIVE, FOLDER, PDF
from overdisp_core.tools.publishing.markup import TITLE, Directive, outside_fences, rewrite
from overdisp_core.tools.publishing.sources import Page


@dataclass(frozen=True)
class Offers:
    """What `folder` holds for the site, with a `pdf` if one is to be printed."""

    folder: Path
    notebooks: Mapping[Page, Path]
    pdf: bool
    repository: str | None

    def add_own(self, notebook: NotebookNode, page: Page) -> None:
        """Offer a page's notebook beneath its title."""
        if page not in self.notebooks:
            return
        link = self._link(page, self.notebooks[page], "Download this notebook")
        other = f" or run it with `overdisp run {page.name}`" if page.is_case else ""
        offer = f"```{{div}} download-notebook\n{link}{other}.\n```\n"
        for cell in notebook.cells:
            if cell.cell_type == "markdown" and (title := TITLE.search(cell.source)):
                cell.source = f"{cell.source[: title.end()]}\n\n{offer}{cell.source[title.end() :]}"
                return
        notebook.cells.append(new_markdown_cell(offer))

    def fill(self, text: str, page: Page) -> str:
        """The text with a list of links in place of each ``{downloads}``."""
        lists = {"course": self._course, "notebooks": self._notebooks, "data": self._data}

        def directive(found: Directive) -> str | None:
            if found.name != "downloads":
                return None
            if found.argument not in lists:
                raise InputError(f"{page.name}: {{downloads}} takes one of {', '.join(lists)}")
            return lists[found.argument](page)

        return rewrite(text, directive=directive)

    def _course(self, page: Page) -> str:
        archive = self._link(page, self.folder / ARCHIVE)
        lines = [f"{archive} holds every notebook, every data set and the package."]
        for wheel in self.folder.glob("*.whl"):
            lines.append(f"{self._link(page, wheel)} is the package alone.")
        if self.pdf:
            lines.append(f"{self._link(page, self.folder / PDF)} is the book, for printing.")
        if self.repository:
            lines.append(f"The book's source is at <{self.repository}>.")
        return "\n".join(f"- {line}" for line in lines)

    def _notebooks(self, page: Page) -> str:
        rows = ["| Chapter | Notebook |", "|---|---|"]
        for chapter, file in self.notebooks.items():
            title = TITLE.search(outside_fences(chapter.text()))
            rows.append(f"| {title[1] if title else chapter.name} | {self._link(page, file)} |")
        return "\n".join(rows)

    def _data(self, page: Page) -> str:
        files = sorted(self.folder.glob("data/*.csv"))
        return ", ".join(self._link(page, file, file.name) for file in files)

    def _link(self, page: Page, file: Path, words: str = "") -> str:
        path = file.relative_to(self.folder).as_posix()
        address = "../" * page.docname.count("/") + f"{FOLDER}/{path}"
        return f'<a href="{escape(address)}" download>{escape(words or path)}</a>'
