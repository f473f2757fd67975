"""P-values by simulation from the fitted null model: the parametric bootstrap of a test."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common import limits
from ..common.arrays import Array
from ..errors import InputError
from ..result.fitted import Fitted
from .chunks import footprint, report_failures, run_random
from .common import Test

ERROR = "Monte Carlo error"
_TIE = 1e-6  # counts often give equal statistics, which the solver's rounding must not part


class Share(NamedTuple):
    """A simulated p-value for each statistic."""

    p: Array
    error: Array
    failed: int
    notes: list[str]


class SimulatedTest(Test):
    """A test whose p-value is followed by its Monte Carlo error.

    Attributes
    ----------
    failed : int
        How many simulated samples could not be fitted or tested.
    """

    def __init__(
        self, title: str, name: str, statistic: float, df: float, share: Share, *notes: str
    ) -> None:
        super().__init__(title, name, statistic, df, share.p.item(), *share.notes, *notes)
        self.table[ERROR], self.failed = share.error, share.failed
        self._shown = self.table.dropna(axis=1)


def obstacle(*fits: Fitted) -> str | None:
    """Why a test of these fits cannot be simulated, if it cannot."""
    design = fits[0].design
    if any(fit.design.cluster is not None for fit in fits):
        return (
            "cluster= does not say how the rows of a cluster depend on each other. Fit a random "
            "intercept in its place, or leave out n="
        )
    if any(fit.model.sandwich for fit in fits):
        return "a sandwich distrusts the model that would be simulated. Leave out cov= or n="
    if np.any(design.y % 1) or (design.proportions and np.any(design.size % 1)):
        return "the counts are not whole numbers. Leave out n="
    return None


def advice(cautions: list[str], *fits: Fitted) -> list[str]:
    """What to say of a large-sample p-value that has these cautions, if simulation would do."""
    remedy = "For a p-value by simulation, add n=999 and a seed."
    return [" ".join([*cautions, remedy])] if cautions and not obstacle(*fits) else []


class Simulation(NamedTuple):
    """The options that the tests share."""

    n: int
    seed: int | None
    n_jobs: int | None

    @classmethod
    def asked(
        cls, n: int | None, seed: int | None, n_jobs: int | None, *fits: Fitted
    ) -> Simulation | None:
        """The checked options, or None if the large-sample p-value is wanted."""
        if n is None:
            if seed is not None or n_jobs is not None:
                raise InputError(
                    "seed= and n_jobs= are for a simulated p-value. Give the number of samples "
                    "too, such as n=999."
                )
            return None
        limits.check_replicates(n, least=2)
        if why := obstacle(*fits):
            raise InputError(f"The p-value cannot be simulated, because {why}.")
        return cls(n, seed, n_jobs)

    def share(
        self, observed: Array | float, statistics: Callable[[Array], Array], *fits: Fitted
    ) -> Share:
        """The share of the samples, the observed one among them, that are at least as extreme.

        The samples come from the first fit, which must have a row for each observation.
        ``statistics`` refits some of them. It gives a row for each, with NaN or no row if it fails.
        """
        null, size = fits[0], max(footprint(fit.design) for fit in fits)
        families = [fit.family for fit in fits]
        found = np.vstack(
            run_random(
                null.draw, statistics, self.n, size, self.seed, self.n_jobs, "test", *families
            )
        )
        found = found[~np.isnan(found).any(axis=1)]
        failed = self.n - len(found)
        failures = report_failures(
            failed, self.n, "could not be fitted or tested, and are left out"
        )
        extreme = (found >= observed - _TIE * (1 + np.abs(observed))).sum(axis=0)
        p = (1 + extreme) / (1 + len(found))
        note = f"p is from {self.n:,} samples simulated from the fitted {null.family.name} model."
        if not extreme.all():
            note += f" They can give no p below 1/{1 + len(found):,}."
        return Share(p, np.sqrt(p * (1 - p) / len(found)), failed, [note, *failures])
