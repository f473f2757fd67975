"""The numbers of Nakashima (1997)."""

import numpy as np
from scipy import stats

from independent import bootstrap, densities
from independent.fits import Counts, Glm
from independent.inputs import Array, Results, columns, factor, group, load, named, printed
from independent.numerics import root


def salmonella_model() -> Counts:
    plates = load("salmonella")
    X = columns(plates["dose"], np.log(plates["dose"] + 10))
    return Counts(X, plates["colonies"].to_numpy(float))


def prostate_model(period: bool = False) -> Counts:
    cells = load("prostate")
    parts = [factor(cells["age"]), factor(cells["cohort"])]
    if period:  # Age and cohort already determine one of its columns.
        parts.append(factor(cells["period"]).iloc[:, :-1])
    offset = np.log(cells["population"].to_numpy(float))
    return Counts(columns(*parts), cells["deaths"].to_numpy(float), offset)


def dean(poisson: Glm, leverage_factor: float = 1) -> Results:
    """Dean's (1992) adjusted score statistics, which have a `leverage_factor` of 1."""
    y, mu = poisson.y, poisson.mu
    excess = (y - mu) ** 2 - y + leverage_factor * poisson.leverage * mu
    yield "dean.adjusted.constant", (excess / mu).sum() / np.sqrt(2 * len(y))
    yield "dean.adjusted.quadratic", excess.sum() / np.sqrt(2 * (mu**2).sum())


def pseudo_likelihood(fit: Glm, a: float) -> float:
    """Equation 2.12."""
    return ((fit.squares - 1 + fit.leverage) * fit.mu / (1 + a * fit.mu)).sum()


def alpha_se(a: float, fit: Glm, method: str) -> float:
    """The appendix's standard error of α, which takes the negative binomial's higher moments."""
    mu, u = fit.mu, 1 + a * fit.mu
    weight = np.ones_like(mu) if method == "moments" else mu / (2 * u)
    # The equation is Σ weight (r² − 1) = 0. These are its slopes in β and α, and its variance.
    in_beta = fit.X.T @ (weight * (1 + 2 * a * mu) / u)
    in_alpha = (weight * mu / u).sum()
    variance = (weight**2 * (2 + 6 * a + 1 / (mu * u))).sum()
    return np.sqrt(variance - in_beta @ fit.cov @ in_beta) / in_alpha


def alphas(model: Counts) -> Results:
    top = model.maximum()
    yield from group("ml", alpha=top.at[-1], alpha_se=top.se[-1])
    for method, (a, fit) in {
        "moments": model.moments(),
        "pl": model.solve(pseudo_likelihood),
    }.items():
        yield from group(method, alpha=a, alpha_se=alpha_se(a, fit, method))


def observed_se(a: float, fit: Glm) -> Array:
    """Standard errors of the coefficients from the observed information, with α held."""
    weight = fit.mu * (1 + a * fit.y) / (1 + a * fit.mu) ** 2
    return np.sqrt(np.diag(np.linalg.inv(fit.X.T @ (fit.X * weight[:, None]))))


def salmonella() -> Results:
    model, terms = salmonella_model(), ["intercept", "dose", "log_dose"]
    top, (a, moments) = model.maximum(), model.moments()
    held = model.at(printed("salmonella.pl.alpha"))
    yield from dean(model.at())
    yield from alphas(model)
    for method, (coef, se) in {
        "ml": (top.at[:-1], top.se[:-1]),
        "moments": (moments.coef, observed_se(a, moments)),
        "pl": (held.coef, held.se),
    }.items():
        yield from named(f"{method}.coef", terms, coef)
        yield from named(f"{method}.se", terms, se)
        yield f"{method}.wald", coef[2] / se[2]
    yield from named("pl.sandwich_se", terms, np.sqrt(np.diag(held.sandwich)))
    yield from named("poisson.coef", terms, model.at().coef)
    yield from bootstrap.salmonella(resamples=20_000)(np.random.default_rng(0))


def prostate() -> Results:
    model, cells = prostate_model(), load("prostate")
    terms = [f"{name}_{level}" for name in ("age", "cohort") for level in factor(cells[name])]
    yield from dean(prostate_model(period=True).at())
    yield from alphas(model)
    for method, fit in {
        "poisson": model.at(),
        "ml": model.ml()[1],
        "moments": model.moments()[1],
        "pl": model.at(printed("prostate.pl.alpha")),
    }.items():
        se = model.maximum().se[:-1] if method == "ml" else fit.se
        yield from named(f"{method}.coef", ["intercept", *terms], fit.coef)
        yield from named(f"{method}.se", terms, se[1:])
        yield f"{method}.pearson", fit.pearson


def limiting_alpha(mean: int, x: list[float], alpha: float) -> float:
    """Where the negative binomial score has expectation zero, for Poisson-lognormal counts."""
    z, weights = densities.normal_nodes(1501)
    sigma2, counts = np.log1p(alpha), np.arange(80 * mean + 100)
    multipliers, means = np.exp(np.sqrt(sigma2) * z - sigma2 / 2), mean * np.exp(x)[:, None]
    chances = [stats.poisson.pmf(counts[:, None], mu * multipliers) @ weights for mu in means]
    return root(
        lambda a: (chances * densities.negative_binomial_score(counts, means, a)).sum(), 1e-3, 2
    )


def robustness() -> Results:
    for mean, alpha in [(5, 0.5), (5, 0.1), (20, 0.1), (20, 0.01), (50, 0.1), (50, 0.01)]:
        yield f"iid.mean_{mean}.alpha_{alpha}", limiting_alpha(mean, [0], alpha)
    for mean in (10, 20):
        for alpha in (0.2, 0.1, 0.01):
            limit = limiting_alpha(mean, [-1 / 3, 0, 1 / 3], alpha)
            yield f"regression.mean_{mean}.alpha_{alpha}", limit
