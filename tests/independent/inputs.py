"""The data sets and the ledgers, and the form in which a case gives its results."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

DATA = Path(__file__).resolve().parents[2] / "data"
PUBLISHED, CONCLUSIONS = DATA / "published.csv", DATA / "checks" / "conclusions.csv"

Array = NDArray[np.inexact]
Results = Iterator[tuple[str, float]]


def load(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"{name}.csv")


def read_rows(path: Path) -> dict[str, dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return {row["id"]: row for row in csv.DictReader(file)}


def printed(name: str) -> float:
    """A number as its source prints it."""
    return float(read_rows(PUBLISHED)[name]["printed"])


def columns(*parts: pd.Series | pd.DataFrame | Array) -> Array:
    """A design matrix: an intercept, then the parts."""
    return np.column_stack([np.ones(len(parts[0])), *parts]).astype(float)


def factor(labels: pd.Series) -> pd.DataFrame:
    """An indicator for each level but the first."""
    return pd.get_dummies(labels, drop_first=True, dtype=float)


def named(prefix: str, names: Iterable[str], values: Iterable[float]) -> Results:
    for name, value in zip(names, values, strict=True):
        yield f"{prefix}.{name}", value


def group(prefix: str, **values: float) -> Results:
    return named(prefix, values, values.values())
