"""What must be said about some of a batch's fits."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..common.arrays import Array

if TYPE_CHECKING:
    from ..methods.model import Model

_MOST_LISTED = 12
INDEPENDENCE = (
    "This treats the rows as independent: unlike the cluster sandwich, it does not allow for "
    "the clusters."
)


class Finding(NamedTuple):
    which: Array
    """The positions of the replicates to which it applies."""
    note: str = ""
    flag: str | None = None
    terms: tuple[str, ...] = ()
    """The coefficients that it leaves with no estimate."""
    retry: Model | None = None
    """The model to fit to those replicates instead."""

    @property
    def is_warning(self) -> bool:
        """An estimate on a boundary is an ordinary answer."""
        return self.flag != "boundary"


def flags_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(finding.flag for finding in findings if finding.flag))


def listed(names: object) -> str:
    every = [repr(str(name)) for name in np.ravel(np.array(names, dtype=object))]
    more = len(every) - _MOST_LISTED
    return ", ".join(every[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")
