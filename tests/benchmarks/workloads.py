"""Seeded and public data for the benchmarks."""

from pathlib import Path

import numpy as np
import pandas as pd

PUBLIC = Path(__file__).parents[1] / "analyses"
SALMONELLA = "colonies ~ dose + log(dose + 10)"


def regression(kind: str, rows: int, columns: int) -> tuple[str, pd.DataFrame]:
    """A formula and a table whose design has that many columns, the intercept included."""
    rng = np.random.default_rng(1)
    names = [f"x{j}" for j in range(1, columns)]
    table = pd.DataFrame(rng.standard_normal((len(names), rows)).T, columns=names, copy=False)
    eta = table.to_numpy() @ np.full(len(names), 0.4 / np.sqrt(columns))
    if kind == "betabinomial":
        pi, m = 1 / (1 + np.exp(-eta)), rng.integers(5, 30, rows)
        table = table.assign(m=m, y=rng.binomial(m, rng.beta(5 * pi, 5 * (1 - pi))))
    else:
        noise = rng.lognormal(0, 0.6, rows) if kind == "lognormal" else rng.gamma(2, 0.5, rows)
        table = table.assign(y=rng.poisson(np.exp(1.5 + eta) * noise))
    return "y ~ " + " + ".join(names), table


def many_levels(rows: int, levels: int) -> tuple[str, pd.DataFrame]:
    rng = np.random.default_rng(1)
    level, x = rng.integers(levels, size=rows), rng.standard_normal(rows)
    mu = np.exp(1.5 + 0.3 * x + rng.normal(0, 0.3, levels)[level])
    y = rng.poisson(mu * rng.gamma(2, 0.5, rows))
    return "y ~ x + site", pd.DataFrame({"y": y, "x": x, "site": pd.Categorical(level)})


def design(table: pd.DataFrame) -> np.ndarray:
    return np.column_stack([np.ones(len(table)), table.filter(regex="^x")])


def _as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Factors as 0/1 columns, so that both sides have the same design."""
    numbers = pd.get_dummies(table, drop_first=True, dtype=float)
    return numbers.rename(columns=lambda name: name.replace("-", ""))


def visits() -> tuple[str, str, pd.DataFrame]:
    """The terms of the mean and of the zero part for 4,406 people's visits to a physician."""
    zero = ["hospital", "chronic", "insurance", "school", "gender"]
    table = _as_numbers(pd.read_csv(PUBLIC / "nmes.csv")[["visits", "health", *zero]])
    in_zero = [name for name in table if name.startswith(tuple(zero))]
    return " + ".join(table.columns[1:]), " + ".join(in_zero), table


def salamanders(groups: int | None = None) -> tuple[str, pd.DataFrame]:
    """The terms and the table: the real one, or a simulation of so many sites of 20 rows."""
    real = pd.read_csv(Path(__file__).parents[2] / "data/salamanders.csv")
    table = _as_numbers(real[["count", "species", "mined"]])
    terms, site = " + ".join(table.columns[1:]), pd.factorize(real["site"])[0]
    if groups:
        rng, site = np.random.default_rng(1), np.arange(20 * groups) // 20
        table = table.sample(len(site), replace=True, random_state=1, ignore_index=True)
        table["mined_yes"] = site % 2
        eta = 1.4 + table.iloc[:, 1:] @ [-0.7, -0.4, -1.0, -0.1, -0.6, -1.5, -1.4]
        mu = np.exp(eta + rng.normal(0, 0.4, groups)[site]) * rng.gamma(1.5, 1 / 1.5, len(site))
        table["count"] = rng.poisson(mu)
    return terms, table.assign(site=site)
