"""Files: where the bundled ones are, naming one in an error, and never leaving half of one."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from overdisp_core.errors import ConvergenceError, InputError

_PACKAGE = Path(__file__).resolve().parents[1]
ASSIGNMENT = "book/keys/_assignment"


def current(path: str) -> str:
    """The path, unless it is the released name of one of the assignment's files."""
    moved = path in ("assignment/notebook.md", "assignment/rates.csv") and not Path(path).exists()
    return f"{ASSIGNMENT}/{Path(path).name}" if moved else path


def bundled(name: str) -> Path:
    """A file of the project: inside the package when installed, beside it in a clone."""
    inside = _PACKAGE / name
    return inside if inside.exists() else _PACKAGE.parent / name


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put the name of a file, or of a place in one, in front of every complaint."""
    try:
        yield
    except (InputError, ConvergenceError) as error:
        raise InputError(f"{place}: {error}") from error.__cause__


@contextmanager
def scratch(folder: Path) -> Iterator[Path]:
    """A temporary folder inside `folder`, from which a rename into `folder` is atomic."""
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder, prefix=".partial-") as name:
        yield Path(name)


def write_whole(path: Path, content: str | bytes) -> None:
    """Replace `path` with `content` in one step."""
    with scratch(path.parent) as folder:
        draft = folder / path.name
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        os.replace(draft, path)


def replace_folder(new: Path, target: Path) -> None:
    """Move the folder `new` to `target`; if that is interrupted, the old `target` stays."""
    old = new.with_name(new.name + ".old")
    try:
        if target.exists():
            target.rename(old)
        new.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
    shutil.rmtree(old, ignore_errors=True)
