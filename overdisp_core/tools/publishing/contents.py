"""The table of contents of one build: its pages, their order and their numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

# Even a build of one page needs these, for its terms and citations.
SHARED_PAGES = ("reference/glossary", "reference/bibliography")
_NUMBERED_LEVELS = 2  # chapter.section


@dataclass(frozen=True)
class Contents:
    """The data of a ``_toc.yml``."""

    tree: dict[str, Any]

    @classmethod
    def read(cls, book: Path) -> "Contents":
        return cls(yaml.safe_load((book / "_toc.yml").read_text(encoding="utf-8")))

    @classmethod
    def of(cls, docnames: Sequence[str]) -> "Contents":
        """These pages alone."""
        chapters = [{"file": name} for name in dict.fromkeys(docnames) if name != "index"]
        parts = {"parts": [{"numbered": True, "chapters": chapters}]} if chapters else {}
        return cls({"format": "jb-book", "root": "index", **parts})

    @property
    def docnames(self) -> list[str]:
        """The pages in reading order."""
        return list(_files(self.tree))

    @property
    def chapters(self) -> dict[str, int]:
        """The number of each page that has one."""
        parts = [part for part in self.tree.get("parts", []) if part.get("numbered")]
        files = [chapter["file"] for part in parts for chapter in part["chapters"]]
        return {file: number for number, file in enumerate(files, start=1)}

    def without(self, folder: str) -> "Contents":
        """Without the pages of a folder, and without any part that this leaves empty."""
        return Contents(_pruned(self.tree, folder))

    def write(self, source: Path) -> None:
        """Write it for Jupyter Book, with the sections of every numbered chapter numbered too."""
        tree = dict(self.tree)
        if "parts" in tree:
            tree["parts"] = [
                {**part, "numbered": _NUMBERED_LEVELS} if part.get("numbered") else part
                for part in tree["parts"]
            ]
        (source / "_toc.yml").write_text(yaml.safe_dump(tree, sort_keys=False), encoding="utf-8")


def _files(node: dict[str, Any]) -> Iterator[str]:
    for key, value in node.items():
        if key in ("root", "file"):
            yield value
        elif isinstance(value, list):
            for child in value:
                yield from _files(child)


def _pruned(node: dict[str, Any], folder: str) -> dict[str, Any]:
    kept = {}
    for key, value in node.items():
        if not isinstance(value, list):
            kept[key] = value
        elif children := [_pruned(child, folder) for child in value if not _within(child, folder)]:
            kept[key] = children
    return kept


def _within(node: dict[str, Any], folder: str) -> bool:
    files = list(_files(node))
    return bool(files) and all(file.startswith(f"{folder}/") for file in files)
