"""The data sets that come with the package."""

import pandas as pd

from overdisp_core.errors import InputError
from overdisp_core.replication.files import bundled

_LEDGER = "published"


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
    names = sorted(path.stem for path in bundled("data").glob("*.csv") if path.stem != _LEDGER)
    if name not in names:
        raise InputError(
            f"There is no data set {name!r}. Choose from {', '.join(names)}; "
            "or use read_table() for a file of your own."
        )
    return pd.read_csv(bundled("data") / f"{name}.csv")
