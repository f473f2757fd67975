"""How far a bootstrap's results vary from seed to seed, which sets their tolerances.

``python -m independent.bootstrap`` repeats each bootstrap of the book 10,000 times, in about five
minutes, and prints the tolerances that span all the repeats. A further repeat is as
likely to take any rank among them, so it falls outside with probability 2 in 10,001.
"""

from collections.abc import Callable
from decimal import ROUND_CEILING, Context

import numpy as np
import pandas as pd
from scipy.special import logit

from independent.fits import Counts
from independent.inputs import CONCLUSIONS, PUBLISHED, Results, columns, load, named, read_rows

REPEATS = 10_000
Bootstrap = Callable[[np.random.Generator], Results]


def salmonella(resamples: int = 4000) -> Bootstrap:
    """Nakashima's bootstrap of the plates, with every resample fitted at once."""
    plates = load("salmonella")
    doses, level = np.unique(plates["dose"], return_inverse=True)
    X, y = columns(doses, np.log(doses + 10)), plates["colonies"].to_numpy(float)
    products = np.einsum("ij,ik->ijk", X, X).reshape(len(X), -1)
    estimate = Counts(X[level], y).at().coef

    def run(rng: np.random.Generator) -> Results:
        # A Poisson fit needs only the number of plates and of colonies at each dose.
        picks = rng.integers(len(y), size=(resamples, len(y)))
        cell = (level[picks] + len(X) * np.arange(resamples)[:, None]).ravel()
        counts, totals = (
            np.bincount(cell, weights, resamples * len(X)).reshape(resamples, -1)
            for weights in (None, y[picks].ravel())
        )
        usable = (counts > 0).sum(axis=1) >= len(estimate)
        counts, totals = counts[usable], totals[usable]
        coef, moving = np.tile(estimate, (len(counts), 1)), np.arange(len(counts))
        while len(moving):
            mu = counts[moving] * np.exp(coef[moving] @ X.T)
            information, score = (mu @ products).reshape(-1, 3, 3), (totals[moving] - mu) @ X
            step = np.linalg.solve(information, score[..., None])[..., 0]
            coef[moving] += step
            moving = moving[(step * score).sum(axis=1) > 1e-8]
        terms, se = ["intercept", "dose", "log_dose"], coef.std(axis=0)
        yield from named("bootstrap.se", terms, se)
        yield from named("bootstrap.bias", terms, coef.mean(axis=0) - estimate)
        yield "bootstrap.wald", estimate[2] / se[2]

    return run


def rat_pups(resamples: int = 2000) -> Bootstrap:
    """The percentile interval of the odds ratio from pooled litters, resampling the litters."""
    litters = load("rat_pups")
    diets = pd.get_dummies(litters["diet"], dtype=float).to_numpy()
    alive, born = (diets * litters[[name]].to_numpy() for name in ("alive_day21", "alive_day4"))

    def run(rng: np.random.Generator) -> Results:
        times = rng.multinomial(len(diets), np.full(len(diets), 1 / len(diets)), resamples)
        with np.errstate(invalid="ignore"):  # a diet with no litters
            control, treated = logit(times @ alive / (times @ born)).T
            effects = treated - control
        ends = np.quantile(effects[np.isfinite(effects)], [0.025, 0.975])
        yield from named("odds.bootstrap", ["lower", "upper"], np.exp(ends))

    return run


def main() -> None:
    rows = read_rows(PUBLISHED) | read_rows(CONCLUSIONS)
    outwards = Context(prec=2, rounding=ROUND_CEILING).create_decimal_from_float
    for prefix, run in {"salmonella": salmonella(), "rat_pups.report": rat_pups()}.items():
        rng = np.random.default_rng(2)
        repeats = pd.DataFrame([dict(run(rng)) for _ in range(REPEATS)]).add_prefix(f"{prefix}.")
        for name, values in repeats.items():
            centre = float(rows[name]["printed"] or rows[name]["independent"])
            below, above = outwards(centre - values.min()), outwards(values.max() - centre)
            print(
                f"{name}: tolerance {above:f}, tolerance_below {below:f}; "
                f"standard deviation {values.std():.2g}; "
                f"{(values < centre).mean():.0%} of the repeats lie below {centre:g}"
            )


if __name__ == "__main__":
    main()
