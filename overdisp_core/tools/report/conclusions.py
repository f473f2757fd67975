"""Which conclusions hold under every kept model, and which depend on the choice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import overdisp_core as od
from overdisp_core.result.fit import Fit, fitted_of
from overdisp_core.result.table import LEVEL
from overdisp_core.tools.report.analysis import Analysis, attempt
from overdisp_core.tools.report.covariates import Covariate, compared, covariates, terms
from overdisp_core.tools.report.wording import cell, listed

POSITIVE, NEGATIVE, MATTERS = "higher", "lower", "matters"
UNCLEAR, DEPENDS, UNKNOWN = "no clear effect", "depends on the model", "cannot be estimated"
_COLUMNS = ["estimate", "se", "lower", "upper", "p"]


@dataclass(frozen=True)
class Claim:
    """A comparison of two means, or a test of a covariate or an interaction as a whole."""

    name: str
    results: pd.DataFrame
    """What each kept model says of it. A test has only a p-value."""
    naive: pd.Series
    """What the Poisson or binomial fit says."""
    silent: list[str]
    """The kept models that cannot say."""
    covariate: Covariate | None

    @property
    def signed(self) -> bool:
        """Whether it is a comparison."""
        return bool(self.results["estimate"].notna().any())

    @property
    def verdict(self) -> str:
        """What the models agree on, if anything."""
        clear, estimate = self.results["p"] < LEVEL, self.results["estimate"]
        if self.results.empty:
            return UNKNOWN
        if not clear.any():
            return UNCLEAR
        if not clear.all() or estimate.min() < 0 < estimate.max():
            return DEPENDS
        return MATTERS if not self.signed else POSITIVE if estimate.min() > 0 else NEGATIVE

    @property
    def disputed(self) -> bool:
        return self.verdict == DEPENDS

    @property
    def sides(self) -> list[tuple[str, pd.Series]]:
        """Each verdict of a single model, with the p-values that give it. No effect comes last."""
        p, estimate = self.results["p"], self.results["estimate"]
        side = np.select(
            [p >= LEVEL, estimate.isna(), estimate > 0], [UNCLEAR, MATTERS, POSITIVE], NEGATIVE
        )
        return sorted(p.groupby(side, sort=False), key=lambda group: group[0] == UNCLEAR)

    @property
    def size_varies(self) -> bool:
        """Whether the estimates span more than two typical standard errors."""
        estimate = self.results["estimate"]
        return bool(estimate.max() - estimate.min() > 2 * self.results["se"].median())


def claims(analysis: Analysis) -> list[Claim]:
    """One for each covariate, and one for each interaction.

    Where it can be, a claim is about the mean of the response. Coefficients would not do, since
    theirs is another meaning in a model with a zero part or a random effect.
    """

    def claim(name: str, ask: Callable[[Fit], pd.Series], about: Covariate | None) -> Claim:
        def answer(fit: Fit) -> pd.Series:
            found = attempt(ask, fit)
            return pd.Series({} if isinstance(found, str) else found, _COLUMNS, float)

        results = pd.DataFrame({k: answer(fit) for k, fit in analysis.kept.items()}).T
        silent = list(results.index[results["p"].isna()])
        return Claim(name, results.drop(silent), answer(analysis.base), silent, about)

    found = []
    for each in covariates(analysis):
        if each.pair:
            name = f"{each.name} = {cell(each.pair[1])} rather than {cell(each.pair[0])}"
            name += " (on average)" if each.by else ""
            found.append(claim(name, partial(_comparison, each), each))
        else:
            found.append(claim(each.name, partial(_test, {each.name}), each))
    crossed = dict.fromkeys(tuple(used) for used, _ in terms(analysis.design) if len(used) > 1)
    for used in crossed:
        found.append(claim(f"the interaction of {listed(used)}", partial(_test, set(used)), None))
    return found


def _comparison(covariate: Covariate, fit: Fit) -> pd.Series:
    return compared(covariate.on_average(fit), fit).iloc[0]


def _test(names: set[str], fit: Fit) -> pd.Series:
    """Wald's test of the terms that use all these covariates, in the mean and in any zero part.

    With two parts the smaller p-value is doubled, which is Bonferroni's bound.
    """
    design = fitted_of(fit).design
    parts = [part for part in ("mean", "zero") if part in design.parts]
    hypotheses = {part: _no_effect(names, fit, part) for part in parts}
    tests = [attempt(od.wald_test, fit, h, part=k) for k, h in hypotheses.items() if h]
    p = [test.pvalue for test in tests if not isinstance(test, str)]
    bound = min(1.0, len(tests) * min(p))
    return pd.Series({"p": bound if len(p) == len(tests) or bound < LEVEL else np.nan})


def _no_effect(names: set[str], fit: Fit, part: str) -> list[str]:
    """The equations that say so. Without an intercept, a factor's coefficients need only agree."""
    fitted = fitted_of(fit)
    X, every = fitted.design.parts[part].X, list(fitted.design.parts[part].names)
    aliased, equations = fitted.aliased(part), []
    for used, columns in terms(fitted.design, part):
        if names <= set(used):
            own = [column for column in columns if column not in aliased]
            constant = np.allclose(X[:, [every.index(column) for column in own]].sum(axis=1), 1)
            equations += [f"`{k}` = `{own[0]}`" for k in own[1:]] if constant else own
    return equations


def findings(analysis: Analysis, found: Sequence[Claim]) -> dict[str, list[Claim]]:
    """The claims, by what the report's opening says of them."""

    def having(*verdicts: str) -> list[Claim]:
        return [claim for claim in found if claim.verdict in verdicts]

    def on_zeros(claim: Claim) -> bool:
        fit, covariate = analysis.kept[analysis.best], claim.covariate
        return covariate is not None and isinstance(attempt(covariate.on_zeros, fit), list)

    unclear = [claim for claim in having(UNCLEAR) if not on_zeros(claim)]
    return {
        "higher": having(POSITIVE),
        "lower": having(NEGATIVE),
        "matters": having(MATTERS),
        "size_varies": [c for c in having(POSITIVE, NEGATIVE, MATTERS) if c.size_varies],
        "on_zeros": list(filter(on_zeros, having(UNCLEAR))),
        "unclear": unclear,
        "only_naive": [claim for claim in unclear if claim.naive["p"] < LEVEL],
        "unknown": having(UNKNOWN),
        "partly": [claim for claim in found if claim.silent and claim.verdict != UNKNOWN],
    }
