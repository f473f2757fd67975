"""Unpacking the course for ``make lab``, without touching a file that its reader has changed."""

import json
import sys
from hashlib import sha256
from pathlib import Path
from zipfile import ZipFile

from overdisp_core.replication.files import write_whole
from overdisp_core.tools.cli.console import show

_RECORD = ".unpacked.json"  # the digest of each file as it was written


def unpack(archive: Path, folder: Path) -> list[str]:
    """Bring the notebooks and data in `folder` up to date, and list the changed files it kept."""
    try:
        written = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        written = {}  # so that every file already there counts as the reader's
    kept = []
    with ZipFile(archive) as files:
        for name in files.namelist():
            if not name.endswith((".ipynb", ".csv")):
                continue
            target, new = folder / name, files.read(name)
            ours = (written.get(name), _digest(new))
            if target.exists() and _digest(target.read_bytes()) not in ours:
                kept.append(name)
                continue
            write_whole(target, new)
            written[name] = _digest(new)
    write_whole(folder / _RECORD, json.dumps(written, indent=1))
    return kept


def _digest(content: bytes) -> str:
    return sha256(content).hexdigest()


if __name__ == "__main__":
    for name in unpack(Path(sys.argv[1]), Path(sys.argv[2])):
        show(f"Kept your {name}. For a fresh copy, rename it and run this again.")
