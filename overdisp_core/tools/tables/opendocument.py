"""Survey an OpenDocument spreadsheet for what calamine does not report, before it is read."""

import zipfile
from collections import defaultdict
from pathlib import Path
from xml.parsers import expat

from overdisp_core.tools.tables import limits

Span = tuple[int, int, int, int]
"""Merged cells: the left column, top row, right column and bottom row, counting from 1."""


def merged_cells(file: Path) -> dict[str, list[Span]]:
    """Each sheet's merged cells. A few bytes can repeat a cell without end, so check the size."""
    survey, parser = _Survey(), expat.ParserCreate()
    parser.StartElementHandler = survey.start
    parser.CharacterDataHandler = survey.text
    with zipfile.ZipFile(file) as archive, archive.open("content.xml") as content:
        parser.ParseFile(content)
    return survey.merged


class _Survey:
    def __init__(self) -> None:
        self.merged: dict[str, list[Span]] = defaultdict(list)
        self.sheet = ""
        self.top = self.bottom = self.right = self.width = 0
        self.cells = self.earlier_cells = 0  # calamine holds every sheet at once
        self.copies = self.characters = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.sheet = attributes.get("table:name", "")
            self.bottom = self.width = 0
            self.earlier_cells = self.cells
        elif tag == "table:table-row":
            self.top, self.right = self.bottom + 1, 0
            self.bottom += int(attributes.get("table:number-rows-repeated", 1))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._cell(attributes)

    def text(self, text: str) -> None:
        self.characters += self.copies * len(text)
        limits.check_size(self.characters, "It unpacks to at least")

    def _cell(self, attributes: dict[str, str]) -> None:
        left = self.right + 1
        self.right += int(attributes.get("table:number-columns-repeated", 1))
        self.copies = 0
        if "office:value-type" in attributes:
            self.copies = (self.right - left + 1) * (self.bottom - self.top + 1)
            self.width = max(self.width, self.right)
            self.cells = self.earlier_cells + self.width * self.bottom
            limits.check_cells(self.cells)
        rows = int(attributes.get("table:number-rows-spanned", 1))
        if rows > 1:
            columns = int(attributes.get("table:number-columns-spanned", 1))
            self.merged[self.sheet].append(
                (left, self.top, left + columns - 1, self.top + rows - 1)
            )
