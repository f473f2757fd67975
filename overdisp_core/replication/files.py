"""Files: where the bundled ones are, naming one in an error, and never leaving half of one."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from secrets import token_hex

from overdisp_core.errors import ConvergenceError, InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # These errors name no file.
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
def scratch(folder: Path, target: Path | None = None) -> Iterator[Path]:
    """A temporary folder inside `folder`, from which a rename into `folder` is atomic.

    A failure to write there names the user's own path, which is `target` or else `folder`.
    """
    # What is made in one of tempfile's folders stays private on Windows, even once it is moved.
    draft = folder / f".partial-{token_hex(6)}"
    try:
        draft.mkdir(parents=True)
        yield draft
    except OSError as error:
        ours = draft.name in f"{error.filename}{error.filename2}" or not os.path.isdir(draft)
        if error.errno and (ours or error.errno in _NO_ROOM):
            reason = f"cannot be written ({os.strerror(error.errno)})"
            raise OSError(error.errno, reason, str(target or folder)) from None
        raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def check_writable(path: Path, folder: bool = False) -> None:
    """Find out before the work whether a file, or files in a `folder`, could be written."""
    place = Path(os.path.realpath(path))  # "new/../data" exists only once "new" has been made.
    if not folder and os.path.exists(place) and not os.path.isfile(place):
        raise InputError(f"{path} is a folder or a device, so no file can be written there.")
    place = place / "file" if folder else Path(os.path.realpath(path.parent), path.name)
    nearest = next((parent for parent in place.parents if os.path.lexists(parent)), place.parent)
    with scratch(nearest, path) as draft:
        (draft / place.relative_to(nearest)).mkdir(parents=True)
    if os.name == "nt" and place.is_file():  # Windows cannot replace a file that is in use.
        path.open("r+b").close()


def write_whole(path: Path, content: str | bytes) -> None:
    """Replace `path` with `content` in one step."""
    with scratch(path.parent, path) as folder:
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
