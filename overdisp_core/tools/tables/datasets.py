"""The data sets that come with the package."""

from pathlib import Path

import pandas as pd

from overdisp_core.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[2]
_LEDGER = "published"


def data_folder() -> Path:
    """Return the folder of CSV files: inside the package in a wheel, beside it in a clone."""
    installed = _PACKAGE / "data"
    return installed if installed.is_dir() else _PACKAGE.parent / "data"


def load(name: str) -> pd.DataFrame:
    """Return a fresh copy of one of the book's data sets.

    Parameters
    ----------
    name
        Such as ``"salmonella"`` or ``"orobanche"``. The error for an unknown name lists them all.

    Examples
    --------
    >>> import overdisp_core as od
    >>> od.load("salmonella").head(2)
       dose  colonies
    0     0        15
    1     0        21
    """
    names = sorted(path.stem for path in data_folder().glob("*.csv") if path.stem != _LEDGER)
    if name not in names:
        raise InputError(
            f"There is no data set {name!r}. Choose from {', '.join(names)}; "
            "or use read_table() for a file of your own."
        )
    return pd.read_csv(data_folder() / f"{name}.csv")
