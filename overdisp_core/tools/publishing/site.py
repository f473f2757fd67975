"""Jupyter Book, run on a folder of finished pages."""

import re
import subprocess
import sys
from pathlib import Path

import yaml

from overdisp_core.errors import InputError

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


def repository(config: Path) -> str | None:
    """The address of the book's repository, if its configuration gives one."""
    settings = yaml.safe_load(config.read_text(encoding="utf-8"))
    return (settings.get("repository") or {}).get("url")


def _located(warning: str) -> str:
    """Decode MyST-NB's line numbers, which are 10,000 times the cell plus the line."""
    return re.sub(
        r"\.ipynb:(\d+)(\d{4}):", lambda m: f", cell {m[1]}, line {int(m[2])}:", warning, count=1
    )
