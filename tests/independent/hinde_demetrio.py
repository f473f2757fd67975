"""The numbers of Hinde and Demétrio (1998)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from independent import densities
from independent.densities import logistic
from independent.fits import Counts, Glm, Proportions, irls, mass_points, mixing_variance, polished
from independent.inputs import Array, Results, columns, factor, group, load, named
from independent.numerics import Maximum, covariance, maximise

TERMS = ["extract", "species", "interaction"]
QUASI_FITS = {  # Table 1: the variance, the method, and whether it allows for degrees of freedom
    "constant": ("constant", "moments", True),
    "betabinomial_eql": ("betabinomial", "eql", False),
    "betabinomial_pl": ("betabinomial", "pl", False),
    "betabinomial_moments_df": ("betabinomial", "moments", True),
    "betabinomial_eql_df": ("betabinomial", "eql", True),
    "betabinomial_pl_df": ("betabinomial", "pl", True),
    "logistic_normal_moments_df": ("logistic_normal", "moments", True),
}


def orobanche_model(kind: str = "constant") -> Proportions:
    plates = load("orobanche")
    species, extract = (factor(plates[name]).to_numpy() for name in ("species", "extract"))
    y, m = plates[["germinated", "seeds"]].to_numpy(float).T
    return Proportions(columns(species, extract, species * extract), y, m, kind)


def changes(full: Proportions, criterion: Callable[[Proportions], float]) -> list[float]:
    """What each of `TERMS` takes off a criterion. Main effects come before the interaction."""
    species, extract, both, everything = (
        criterion(replace(full, X=full.X[:, kept]))
        for kept in ([0, 1], [0, 2], [0, 1, 2], [0, 1, 2, 3])
    )
    return [species - both, extract - both, both - everything]


def given_effect(model: Proportions) -> densities.Conditional:
    return partial(densities.binomial, model.y[:, None], model.m[:, None])


def mixture_fit(model: Proportions, held: float | None = None) -> Maximum:
    """Maximum likelihood. The last parameter, unless it is `held`, is logit ρ or log σ."""

    def loglik(beta: Array, spread: complex) -> complex:
        eta = model.X @ beta
        if model.kind == "betabinomial":
            return densities.beta_binomial(model.y, model.m, logistic(eta), logistic(spread)).sum()
        return densities.normal_mixture(given_effect(model), eta, np.exp(spread)).sum()

    start = replace(model, kind="constant").at().coef
    if held is not None:
        return maximise(lambda beta: loglik(beta, held), start)
    spread = -4 if model.kind == "betabinomial" else -1.4
    return maximise(lambda theta: loglik(theta[:-1], theta[-1]), np.r_[start, spread])


def orobanche_fixed() -> Results:
    """Table 1, in which the dispersion is held at its estimate in the full model."""
    yield from named("fixed.binomial", TERMS, changes(orobanche_model(), Proportions.deviance))
    for kind in ("betabinomial", "logistic_normal"):
        full = orobanche_model(kind)
        spread = mixture_fit(full).at[-1]
        found = changes(full, lambda model, held=spread: -2 * mixture_fit(model, held).value)
        phi = logistic(spread) if kind == "betabinomial" else np.exp(2 * spread)
        yield from named(f"fixed.{kind}_ml", [*TERMS, "dispersion"], [*found, phi])
    for name, (kind, method, corrected) in QUASI_FITS.items():
        full = orobanche_model(kind)
        phi = full.dispersion(method, corrected)
        if method == "pl":
            found = changes(full, lambda model, phi=phi: model.at(phi).pseudo_deviance)
        else:
            found = changes(full, partial(Proportions.deviance, phi=phi))
        yield from named(f"fixed.{name}", [*TERMS, "dispersion"], [*found, phi])


def orobanche() -> Results:
    yield from orobanche_fixed()
    binomial, beta, normal = map(orobanche_model, ["constant", "betabinomial", "logistic_normal"])

    def three_points(model: Proportions) -> Maximum:
        return mass_points(model.X, given_effect(model), 3, model.at().coef)

    def extended(model: Proportions) -> float:
        return model.extended_deviance(model.dispersion("eql", corrected=False))

    def pseudo(model: Proportions) -> float:
        return model.at(model.dispersion("pl", corrected=False)).pseudo_deviance

    for name, found in {
        "npml": changes(binomial, lambda model: -2 * three_points(model).value),
        "logistic_normal_ml": changes(normal, lambda model: -2 * mixture_fit(model).value),
        "betabinomial_ml": changes(beta, lambda model: -2 * mixture_fit(model).value),
        "betabinomial_eql": changes(beta, extended),
        "betabinomial_pl": changes(beta, pseudo),
    }.items():
        yield from named(f"refit.{name}", TERMS, found)

    fit, y, m = binomial.at(), binomial.y, binomial.m
    loglik = densities.binomial(y, m, fit.X @ fit.coef).sum()
    yield "binomial.deviance", binomial.deviance()
    yield "mean_size", m.mean()
    yield "constant.gamma", (fit.pearson / fit.df - 1) / (m.mean() - 1)
    yield "betabinomial_ml.boundary_lr", 2 * (mixture_fit(beta).value - loglik)
    yield "npml.mixing_variance", mixing_variance(fit.X, three_points(binomial))
    yield from group("fitted", min=min(fit.mu / m), max=max(fit.mu / m))

    treatments = load("orobanche").groupby(["species", "extract"]).indices.values()
    cells = [Proportions(fit.X[i, :1], y[i], m[i], "betabinomial") for i in treatments]
    rhos = [cell.dispersion("pl", corrected=False) for cell in cells]
    yield from group("by_cell.pl", min=min(rhos), max=max(rhos))
    yield "by_cell.eql.deviance_change", extended(beta) - sum(map(extended, cells))


def trout_model(
    kind: str, link: str, terms: tuple[str, ...] = ("location", "weeks")
) -> Proportions:
    boxes = load("trout_eggs")
    m, survived = boxes[["eggs", "survived"]].to_numpy(float).T
    return Proportions(columns(*(factor(boxes[t]) for t in terms)), m - survived, m, kind, link)


def trout_eggs() -> Results:
    for name, kind, link in [
        ("binomial", "constant", "logit"),
        ("binomial", "constant", "cloglog"),
        ("constant", "constant", "cloglog"),
        ("betabinomial_moments_df", "betabinomial", "logit"),
        ("betabinomial_moments_df", "betabinomial", "cloglog"),
    ]:
        full = trout_model(kind, link)
        phi = 1 if name == "binomial" else full.dispersion("moments")
        residual = full.deviance(phi)
        location, time = (
            trout_model(kind, link, (kept,)).deviance(phi) - residual
            for kept in ("weeks", "location")
        )
        last = {"residual": residual} if name == "binomial" else {"dispersion": phi}
        yield from group(f"{name}.{link}", location=location, time=time, **last)
        if name == "constant":
            yield "constant.cloglog.gamma", (phi - 1) / (full.m.mean() - 1)


def rat_model(kind: str = "constant") -> Proportions:
    litters = load("rat_pups")
    y, m = litters[["alive_day21", "alive_day4"]].to_numpy(float).T
    return Proportions(columns(factor(litters["diet"])), y, m, kind)


def rat_fit(mean_terms: int, rho_terms: int) -> Maximum:
    """The beta-binomial fit in which the mean, and ρ, has one level or one for each diet."""
    model = rat_model()

    def loglik(theta: Array) -> complex:
        p = logistic(model.X[:, :mean_terms] @ theta[:mean_terms])
        rho = logistic(model.X[:, :rho_terms] @ theta[mean_terms:])
        return densities.beta_binomial(model.y, model.m, p, rho).sum()

    return maximise(loglik, [2, -1][:mean_terms] + [-3, 2][:rho_terms])


def rat_pups() -> Results:
    def treatment(model: Proportions, phi: float) -> float:
        return replace(model, X=model.X[:, :1]).deviance(phi) - model.deviance(phi)

    yield from group(
        "binomial", deviance=rat_model().deviance(), treatment=treatment(rat_model(), 1)
    )
    for kind in ("constant", "betabinomial", "logistic_normal"):
        model = rat_model(kind)
        name = kind if kind == "constant" else f"{kind}_moments_df"
        phi = model.dispersion("moments")
        yield from group(name, treatment=treatment(model, phi), dispersion=phi)
    top = rat_fit(2, 2)
    rhos = logistic(np.cumsum(top.at[2:]))
    yield "betabinomial_ml_by_diet.treatment", 2 * (top.value - rat_fit(1, 2).value)
    yield from named("betabinomial_ml_by_diet.dispersion", ["control", "treated"], rhos)


def deviance(fit: Glm) -> float:
    return densities.poisson_deviance(fit.y, fit.mu).sum()


def k_se(fit: Glm, alpha: float) -> float:
    """The standard error of k = 1/α, from the observed information with the means held."""

    def loglik(k: Array) -> complex:
        return densities.negative_binomial(fit.y, fit.mu, 1 / k[0]).sum()

    return np.sqrt(covariance(loglik, np.array([1 / alpha]))[0, 0])


def poisson_and_constant(model: Counts, term: str) -> Results:
    """The first two columns of Tables 5 and 6."""
    fit, null = model.at(), replace(model, X=model.X[:, :1]).at()
    for name, phi in {"poisson": 1, "constant": fit.pearson / fit.df}.items():
        yield f"{name}.{term}", (deviance(null) - deviance(fit)) / phi
        se, residual = fit.se[1] * np.sqrt(phi), deviance(fit) / phi
        yield from group(name, coef=fit.coef[1], se=se, residual=residual, dispersion=phi)


def pump_model() -> Counts:
    table = load("pumps")
    y, hours = table[["failures", "kilohours"]].to_numpy(float).T
    return Counts(columns(factor(table["mode"])), y, np.log(hours))


def pumps() -> Results:
    model = pump_model()
    null, y = replace(model, X=model.X[:, :1]), model.y
    yield from poisson_and_constant(model, "mode")
    yield "poisson.deviance", deviance(model.at())

    a, fit = model.ml()
    yield from group("ml", coef=fit.coef[1], se=fit.se[1], k=1 / a, k_se=k_se(fit, a))
    yield "ml.mode", 2 * (model.profile(a) - null.profile(a))
    yield "ml.boundary_lr", 2 * (model.profile(a) - model.profile(0))

    def equation(method: str, fit: Glm, a: float) -> float:
        excess = 1 + a * fit.mu
        terms = densities.poisson_deviance(y, fit.mu) / excess if method == "eql" else fit.squares
        return ((terms - 1) * fit.mu / excess).sum()

    for method in ("eql", "pl"):
        a, fit = model.solve(partial(equation, method))
        inflation = 1 + a * fit.mu
        alpha_se = np.sqrt(2 / ((fit.mu / inflation) ** 2).sum())  # a gamma model with scale 2
        if method == "eql":  # with the weights of the full model held
            smaller = irls(null.X, y, partial(np.multiply, inflation), offset=null.offset)
            units = [densities.poisson_deviance(y, each.mu) / inflation for each in (smaller, fit)]
            change = units[0].sum() - units[1].sum()
        else:
            change = null.at(a).pseudo_deviance - fit.pseudo_deviance
        yield from group(method, coef=fit.coef[1], se=fit.se[1], mode=change)
        yield from group(method, k=1 / a, k_se=alpha_se / a**2)


def fabric_model() -> Counts:
    rolls = load("fabric")
    return Counts(columns(np.log(rolls["length"])), rolls["faults"].to_numpy(float))


def fabric() -> Results:
    model = fabric_model()
    null, y = replace(model, X=model.X[:, :1]), model.y
    yield from poisson_and_constant(model, "log_length")

    a, fit = model.ml()
    yield from group("nb2", coef=fit.coef[1], se=fit.se[1], k=1 / a, k_se=k_se(fit, a))
    yield "nb2.log_length", 2 * (model.maximum().value - null.maximum().value)
    yield "nb2.residual", densities.negative_binomial_deviance(y, fit.mu, a).sum()

    def conditional(eta: Array) -> Array:
        return densities.poisson(y[:, None], np.exp(eta))

    def normal(mean: Counts) -> Maximum:
        def loglik(theta: Array) -> complex:
            return densities.normal_mixture(conditional, mean.X @ theta[:-1], theta[-1]).sum()

        return maximise(loglik, np.r_[mean.at().coef, 0.4])

    def two_points(mean: Counts) -> Maximum:
        return polished(mean.X, conditional, mass_points(mean.X, conditional, 2, mean.at().coef))

    mixed, points = normal(model), two_points(model)
    saturated = densities.poisson(y, y).sum()
    for name, top, smaller, slope in [
        ("poisson_normal", mixed, normal(null), 1),
        ("npml", points, two_points(null), 0),
    ]:
        change, residual = 2 * (top.value - smaller.value), 2 * (saturated - top.value)
        yield from group(name, log_length=change, residual=residual)
        yield from group(name, coef=top.at[slope], se=top.se[slope])
    yield from group("poisson_normal", sigma=mixed.at[2], sigma_se=mixed.se[2])
    yield "npml.sigma", np.sqrt(mixing_variance(model.X, points))
