"""The small experiments of `calibrate.py`. Their samples are drawn with NumPy alone."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from studies import rejects

import overdisp_core as od

SLOPE = 0.5


def rows(x: Any) -> pd.DataFrame:
    return pd.DataFrame({"x": x, "m": np.resize([10, 16, 20, 12, 24, 14, 18], len(x))})


def clusters(sizes: list[int], x: Any) -> pd.DataFrame:
    """``x`` has a value for each cluster, or for each row."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    return rows(np.asarray(x)[cluster] if len(x) == len(sizes) else x).assign(id=cluster)


UNEQUAL = [2, 9, 5, 3, 7, 12, 4, 6]
ROWS = {
    "Two groups of 4": rows(np.arange(8) % 2),
    "Two groups of 6": rows(np.arange(12) % 2),
    "Groups of 3 and 9": rows(np.arange(12) // 9),
    "A slope, 8 rows": rows(np.linspace(-1, 1, 8)),
    "A slope, 24 rows": rows(np.linspace(-1, 1, 24)),
}
CLUSTERS = {
    "8 equal": clusters([6] * 8, np.arange(8) % 2),
    "8 unequal": clusters(UNEQUAL, np.arange(8) % 2),
    "8 unequal, a slope between": clusters(UNEQUAL, np.linspace(-1, 1, 8)),
    "8 unequal, a slope within": clusters(UNEQUAL, np.sin(np.arange(48) * 2.0)),
    "16 unequal": clusters(UNEQUAL * 2, np.arange(16) % 2),
}


def draw(truth: str, size: float, design: pd.DataFrame, rng: np.random.Generator, n: int) -> Any:
    """Counts near 10 or probabilities near 0.4, with a dispersion of this ``size``."""
    eta, m = np.tile(SLOPE * design["x"].to_numpy(), (n, 1)), design["m"].to_numpy()
    if "normal" in truth:
        units = design.get("id", design.index).to_numpy()
        eta += rng.normal(0, size, (n, units.max() + 1))[:, units]
    mu, pi = 10 * np.exp(eta), special.expit(eta - 0.5)
    if truth.startswith("nb"):
        k = {"nb1": mu / size, "nb2": 1 / size, "nb2-normal": 1 / 0.4}[truth]
        return rng.poisson(rng.gamma(k, mu / k))
    if truth in ("betabinomial", "quasibinomial"):
        k = 1 / size - 1 if truth == "betabinomial" else (m - 1) / (size - 1) - 1
        pi = rng.beta(k * pi, k * (1 - pi))
    return rng.poisson(mu) if "poisson" in truth else rng.binomial(m, pi)


@dataclass(frozen=True)
class SmallStudy:
    name: str
    truth: str
    size: float
    options: dict[str, Any]
    small_sample: bool
    samples: int

    @property
    def label(self) -> str:
        return self.name if not self.small_sample else "… with `small_sample=True`"

    def run(self, samples: int) -> pd.DataFrame:
        designs = CLUSTERS if self.options.keys() & {"group", "cluster"} else ROWS
        return pd.DataFrame({k: self.misses(k, design, samples) for k, design in designs.items()})

    def misses(self, name: str, design: pd.DataFrame, samples: int) -> Any:
        rng = np.random.default_rng(zlib.crc32((self.name + name).encode()))
        y, slope = draw(self.truth, self.size, design, rng, samples), SLOPE
        options = self.options | {"small_sample": self.small_sample}
        if "binomial" in self.truth or "logistic" in self.truth:
            options["trials"] = "m"
            if "cluster" in options:  # the sandwich is about the slope of the average probability
                many = draw(self.truth, self.size, design, rng, 100_000).mean(axis=0)
                slope = od.fit("y ~ x", design.assign(y=many), "quasibinomial", trials="m").params[
                    "x"
                ]
        ends = od.fit_many("~ x", design, y.T, **options).conf_int()
        return np.heaviside(np.maximum(ends["lower", "x"] - slope, slope - ends["upper", "x"]), 0)


def both(name: str, truth: str, size: float, family: str = "", **options: Any) -> list[SmallStudy]:
    options["family"] = family or truth
    by_quadrature = "normal" in options["family"] or "group" in options
    samples = 1000 if by_quadrature else 2000
    return [SmallStudy(name, truth, size, options, small, samples) for small in (False, True)]


@dataclass(frozen=True)
class NullStudy:
    """The tests of overdispersion when there is none, with and without simulation."""

    name: str
    mean: float | None
    """That of the counts at x = 0, or None for proportions."""
    size: int
    samples: int = 600

    @property
    def label(self) -> str:
        return f"{self.name}, {self.size} rows"

    def run(self, samples: int) -> pd.DataFrame:
        rng = np.random.default_rng(zlib.crc32(self.label.encode()))
        design = rows(np.linspace(-1, 1, self.size))
        if self.mean is None:
            y = draw("binomial", 0, design, rng, samples)
        else:
            y = rng.poisson(self.mean * np.exp(SLOPE * design["x"]), (samples, self.size))
        return pd.DataFrame([self.rejections(design.assign(y=y[k]), k) for k in range(samples)])

    def rejections(self, table: pd.DataFrame, seed: int) -> dict[str, float]:
        trials, wider = ("m", "betabinomial") if self.mean is None else (None, "nb2")
        base, fit = (od.fit("y ~ x", table, family, trials=trials) for family in (None, wider))
        p = {}
        for how, options in (("", {}), (", simulated", {"n": 99, "seed": seed})):
            p[f"`lr_test`{how}"] = od.lr_test(fit, base, **options).pvalue
            p[f"`score_test`{how}"] = od.score_test(base, **options).pvalue
            deviance, pearson = od.goodness_of_fit(base, **options).table["p"]
            p |= {f"Deviance{how}": deviance, f"X²{how}": pearson}
        return {check: rejects(p[check]) for check in sorted(p)}


NULL_STUDIES = [
    NullStudy(name, mean, size)
    for name, mean in (("counts near 2", 2), ("counts near 10", 10), ("proportions", None))
    for size in (10, 40)
]
SMALL_TABLES = {
    "rows": [
        *both("quasipoisson, φ = 4", "nb1", 3, "quasipoisson"),
        *both("nb2, α = 0.4", "nb2", 0.4),
        *both("nb2, α = 0.1", "nb2", 0.1),
        *both("nb2, α = 1", "nb2", 1.0),
        *both("nb2 by moments, α = 0.4", "nb2", 0.4, method="moments"),
        *both("nb2 by pl, α = 0.4", "nb2", 0.4, method="pl"),
        *both("nb1, α = 3", "nb1", 3),
        *both("poisson-lognormal, σ = 0.6", "poisson-lognormal", 0.6),
        *both("quasibinomial, φ = 3", "quasibinomial", 3),
        *both("betabinomial, ρ = 0.2", "betabinomial", 0.2),
        *both("logistic-normal, σ = 1", "logistic-normal", 1.0),
        *both("poisson with HC0, α = 0.4", "nb2", 0.4, "poisson", cov="HC0"),
    ],
    "clusters": [
        *both("poisson, `cluster=`", "poisson-lognormal", 0.5, "poisson", cluster="id"),
        *both("nb2, `cluster=`", "poisson-lognormal", 0.5, "nb2", cluster="id"),
        *both("binomial, `cluster=`", "logistic-normal", 0.7, "binomial", cluster="id"),
        *both("poisson-lognormal, `group=`", "poisson-lognormal", 0.5, group="id"),
        *both("logistic-normal, `group=`", "logistic-normal", 0.7, group="id"),
        *both("nb2, α = 0.4, `group=`", "nb2-normal", 0.5, "nb2", group="id"),
    ],
}
