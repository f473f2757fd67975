"""Records whose every field is an array with one row for each replicate."""

from __future__ import annotations

from typing import Self

import numpy as np

from ..common.arrays import Array


class Stacked:
    """Lets a dataclass of such arrays be cut and joined as a whole."""

    def take(self, which: Array) -> Self:
        return type(self)(**{name: a[which] for name, a in vars(self).items()})

    def put(self, which: Array, other: Self) -> None:
        for name, a in vars(self).items():
            a[which] = getattr(other, name)

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(**{k: np.concatenate([getattr(p, k) for p in parts]) for k in vars(parts[0])})
