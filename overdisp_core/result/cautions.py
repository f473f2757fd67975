"""What a standard error, a test or an interval must say when it cannot be taken at its word."""

from __future__ import annotations

from ..estimators.model import EMPIRICAL
from .fitted import Fitted

MASS_POINTS = (
    "Standard errors, tests and intervals from mass points take the number of points as known, "
    "and can be far too confident. Check them with od.bootstrap, or fit the Poisson or binomial "
    "model with a sandwich."
)
INDEPENDENCE = (
    "This treats the rows as independent: unlike the cluster sandwich, it does not allow for "
    "the clusters."
)


def of_independence(fit: Fitted) -> list[str]:
    """For a result that rests on the model alone."""
    return [] if fit.design.cluster is None else [INDEPENDENCE]


def of_covariance(fit: Fitted, used: bool = True) -> list[str]:
    """For a result that rests on the fit's covariance or, if that is not used, on its criterion."""
    notes = [] if used and fit.model.cov in EMPIRICAL else of_independence(fit)
    points = fit.family.mass_points
    return [*notes, MASS_POINTS] if points and points.points != 1 else notes


def of_dispersion(fit: Fitted) -> list[str]:
    """For the standard error of a dispersion that was not estimated with the mean."""
    estimated = any(e.estimable.any() for name, e in fit.estimates.items() if name != "mean")
    if fit.model.method == "ml" or not estimated:
        return []
    notes = []
    if fit.model.assumes_normal_squares:
        notes.append(
            "The dispersion's standard error treats the residuals as normal, so it is too small "
            "for skewed counts. With method 'moments' or 'pl', dispersion_cov='cumulants' does not."
        )
    if fit.design.cluster is not None:
        notes.append("The dispersion's standard error does not allow for the clusters.")
    return notes
