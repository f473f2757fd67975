"""Effects on the scales that people report."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError
from ..estimators.latent import LatentObjective
from ..guards import quiet
from ..models.jets import Jet
from ..models.quadrature import decreasing_root
from ..result import cautions
from ..result.fit import Fit, record
from ..result.residuals import NOTHING
from ..result.table import Table
from .common import problem_at

_IMPOSSIBLE = 1e-12  # a posterior probability at which an infinite point is ruled out
_RATIOS = {"log": "Rate ratios", "logit": "Odds ratios", "cloglog": "Hazard ratios"}


@quiet
def ratios(fit: Fit, alpha: float = 0.05) -> Table:
    """Exponentiated coefficients with their intervals: rate, odds or hazard ratios.

    In a normal mixture they hold the random effect fixed, and with ``zero`` or ``hurdle`` they
    describe the count part only. :func:`margins` gives effects on the overall mean.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("failures ~ mode", od.load("pumps"), "nb2", exposure="kilohours")
    >>> od.ratios(fit).table["ratio"].round(1).to_dict()
    {'mode[T.standby]': 5.3}
    """
    link = record(fit).family.link.name
    if link not in _RATIOS:
        raise InputError(
            f"With the {link} link the coefficients are not log-ratios. Use od.margins."
        )
    tidy = fit.tidy(alpha=alpha).drop(index="Intercept", errors="ignore")
    table = np.exp(tidy[["estimate", "lower", "upper"]]).rename(columns={"estimate": "ratio"})
    title = f"{_RATIOS[link]} with {100 * (1 - alpha):g}% intervals"
    return Table(table.assign(p=tidy["p"]), title, cautions.of_covariance(record(fit)))


@quiet
def group_effects(fit: Fit) -> pd.DataFrame:
    """The predicted random effect of each group, or of each row if the fit has no groups.

    Returns
    -------
    pandas.DataFrame
        The posterior mode, mean and sd of the effect on the scale of the link, with the
        parameters held at their estimates.

    Examples
    --------
    >>> import overdisp_core as od
    >>> visits = od.load("seizures").melt(["patient", "baseline"], ["y1", "y2", "y3", "y4"])
    >>> fit = od.fit("value ~ log(baseline)", visits, "poisson-lognormal", group="patient")
    >>> od.group_effects(fit).shape
    (59, 3)
    """
    fitted = record(fit)
    family, design = fitted.family.effect, fitted.design
    if family is None or design.part("dispersion").varies:
        raise InputError(
            "Predicted effects need a normal mixture with a constant σ, or mass points."
        )
    problem = problem_at(fitted, family)
    objective, columns = LatentObjective.of(problem, family, []), []
    points = np.ravel([e.eta for name, e in fitted.estimates.items() if name.startswith("point")])
    for rows in objective.whole_groups:
        post = objective.posterior(np.zeros((1, problem.width)), np.arange(1), rows)
        t, p = np.broadcast_arrays(post.effect.value, post.probability)
        t = points.reshape(-1, 1, 1) + 0 * t if len(points) else t
        mean = np.where(p > _IMPOSSIBLE, p * t, 0).sum(axis=0)
        sd = np.sqrt(np.where(p > _IMPOSSIBLE, p * (t - mean) ** 2, 0).sum(axis=0))
        columns.append(np.vstack([np.take_along_axis(t, p.argmax(axis=0)[None], 0)[0], mean, sd]))
    table = np.hstack(columns).T
    if not family.mass_points:
        codes, w = objective.codes, 1.0 if design.group is None else design.weights

        def slope(t: Array) -> tuple[Array, Array]:
            given = {"mean": Jet.variable("t", fitted.jets["mean"].value + t[codes])}
            f = (family.base.kernel(design.y, design.size, given) * w).linear(
                lambda a: np.bincount(codes, a)
            )
            f = f + family.log_prior(Jet.variable("t", t), fitted.jets)
            return f.grad["t"], f.hess["t", "t"]

        table[:, 0] = decreasing_root(slope, table[:, 1], 1e-18)[0]
    units = design.frame.index if design.group is None else design.group_labels
    return pd.DataFrame(
        np.where(np.abs(table) < NOTHING, 0.0, table), units, ["mode", "mean", "sd"]
    )
