"""Finding a case study, and running one again from Python."""

from pathlib import Path
from typing import Any

from overdisp_core.errors import InputError
from overdisp_core.replication.files import bundled, current
from overdisp_core.replication.recorder import Value


def cases_in(folder: Path | None = None) -> dict[str, Path]:
    """The case studies of a folder by name; by default, those that come with the package."""
    return {path.stem: path for path in sorted((folder or bundled("casestudies")).glob("*.md"))}


def find_case(case: str | Path) -> Path:
    """The file of a case, given its name or a path."""
    known = cases_in()
    if str(case) in known:
        return known[str(case)]
    if (path := Path(current(str(case)))).is_file():
        return path
    raise InputError(f"{str(case)!r} is neither a file nor a case; the cases: {', '.join(known)}")


def rerun(case: str | Path, /, **parameters: Any) -> dict[str, Value]:
    """Run a case study afresh with other parameters, and return its numbers.

    The case runs in a kernel of its own, without its exercises and without drawing its figures.

    Parameters
    ----------
    case : str or Path
        The name of a case study, or the path of a notebook.
    **parameters
        New values for names in its ``parameters`` cell.

    Returns
    -------
    dict
        Everything the case recorded or quoted, under names such as ``"ml.alpha"``.
    """
    from overdisp_core.replication.notebooks import load
    from overdisp_core.replication.runner import run_one

    return run_one(load(find_case(case)).changed(parameters).checked().numbers_only()).values
