"""Jupyter Book, run on a folder of finished pages."""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from overdisp_core.errors import InputError

# Even a build of one page needs these, for its terms and citations.
SHARED_PAGES = ("reference/glossary", "reference/bibliography")

_COMMAND = "from jupyter_book.cli.main import main; main()"
_WARNING = re.compile(r"\b(WARNING|ERROR|CRITICAL|SEVERE):")
_REFERENCE = re.compile(
    r"undefined label|unknown document|reference target not found|equation not found"
    r"|myst\.xref_missing"
)


def build(source: Path, config: Path, work: Path) -> tuple[Path, list[str]]:
    """Build the HTML under `work`, and return its folder with Sphinx's warnings."""
    print("Building the pages", file=sys.stderr)
    paths = [str(source), "--config", str(config), "--path-output", str(work)]
    result = subprocess.run(
        [sys.executable, "-c", _COMMAND, "build", *paths, "-W", "-n", "--keep-going", "-q"],
        capture_output=True,
        text=True,
        check=False,
    )
    log = re.sub(r"\x1b\[[\d;]*m", "", result.stderr).replace(f"{source.resolve()}/", "")
    warnings = [_located(line) for line in log.splitlines() if _WARNING.search(line)]
    html = work / "_build" / "html"
    if result.returncode and not (warnings and (html / "searchindex.js").exists()):
        reasons = [line for line in log.splitlines() if line.strip() and not line.startswith(" ")]
        raise InputError(f"Jupyter Book failed: {' '.join(reasons)[-1500:]}")
    return html, warnings


def is_reference(warning: str) -> bool:
    """Whether the warning is of a reference that might lead to a page left out of the build."""
    return bool(_REFERENCE.search(warning))


def reading_order(source: Path) -> list[str]:
    """The pages that the table of contents lists."""

    def files(node: Any) -> Iterator[str]:
        for key, value in node.items():
            if key in ("root", "file"):
                yield value
            elif isinstance(value, list):
                for child in value:
                    yield from files(child)

    return list(files(yaml.safe_load((source / "_toc.yml").read_text(encoding="utf-8"))))


def number_sections(source: Path) -> None:
    """Number the sections of every numbered chapter too, as chapter.section."""
    file = source / "_toc.yml"
    contents = yaml.safe_load(file.read_text(encoding="utf-8"))
    for part in contents.get("parts", []):
        if part.get("numbered"):
            part["numbered"] = 2
    file.write_text(yaml.safe_dump(contents, sort_keys=False))


def restrict(source: Path, docnames: list[str]) -> None:
    """Replace the table of contents with one of these pages alone."""
    shared = [name for name in SHARED_PAGES if (source / f"{name}.md").exists()]
    if "index" not in docnames:
        (source / "index.md").write_text("# Preview\n")
    chapters = [{"file": name} for name in dict.fromkeys(docnames + shared) if name != "index"]
    contents = {"format": "jb-book", "root": "index"}
    parts = {"parts": [{"numbered": 1, "chapters": chapters}]} if chapters else {}
    (source / "_toc.yml").write_text(yaml.safe_dump({**contents, **parts}))


def _located(warning: str) -> str:
    """Decode MyST-NB's line numbers, which are 10,000 times the cell plus the line."""
    return re.sub(
        r"\.ipynb:(\d+)(\d{4}):", lambda m: f", cell {m[1]}, line {int(m[2])}:", warning, count=1
    )
