"""Which conclusions hold under every kept model, and which depend on the choice."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import overdisp_core as od
from overdisp_core.result.fit import Fit, record
from overdisp_core.tools.report.analysis import LEVEL, Analysis, attempt
from overdisp_core.tools.report.covariates import Covariate, compared, covariates, terms
from overdisp_core.tools.report.wording import MOST_NAMED, cell, listed, span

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
            found = attempt(partial(ask, fit))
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
    design = record(fit).design
    parts = [part for part in ("mean", "zero") if part in design.parts]
    hypotheses = {part: _no_effect(names, fit, part) for part in parts}
    tests = [attempt(partial(od.wald_test, fit, h, part=k)) for k, h in hypotheses.items() if h]
    p = [test.pvalue for test in tests if not isinstance(test, str)]
    bound = min(1.0, len(tests) * min(p))
    return pd.Series({"p": bound if len(p) == len(tests) or bound < LEVEL else np.nan})


def _no_effect(names: set[str], fit: Fit, part: str) -> list[str]:
    """The equations that say so. Without an intercept, a factor's coefficients need only agree."""
    fitted = record(fit)
    X, every = fitted.design.parts[part].X, list(fitted.design.parts[part].names)
    aliased, equations = fitted.aliased(part), []
    for used, columns in terms(fitted.design, part):
        if names <= set(used):
            own = [column for column in columns if column not in aliased]
            constant = np.allclose(X[:, [every.index(column) for column in own]].sum(axis=1), 1)
            equations += [f"`{k}` = `{own[0]}`" for k in own[1:]] if constant else own
    return equations


def statements(analysis: Analysis, found: Sequence[Claim]) -> Iterator[tuple[str, str]]:
    """Each finding as a heading and a sentence, those that depend on the model first."""

    def having(verdict: str) -> list[str]:
        return [claim.name for claim in found if claim.verdict == verdict]

    disputed = [claim for claim in found if claim.verdict == DEPENDS]
    for claim in disputed[:MOST_NAMED]:
        yield "Depends on the model", f"{_sides(claim)}."
    if more := disputed[MOST_NAMED:]:
        yield "Depends on the model", f"also {_each([claim.name for claim in more])}"
    firm = {POSITIVE: "A higher mean", NEGATIVE: "A lower mean", MATTERS: "Evidence of an effect"}
    for verdict, words in firm.items():
        if names := having(verdict):
            yield f"{words} under every model", _each(names)
    if names := [c.name for c in found if c.verdict in firm and c.size_varies]:
        yield "The size depends on the model, though not the direction", _each(names)
    fit, unclear = analysis.kept[analysis.best], [c for c in found if c.verdict == UNCLEAR]
    on_zeros = [
        claim.name
        for claim in unclear
        if claim.covariate and isinstance(attempt(partial(claim.covariate.on_zeros, fit)), list)
    ]
    if on_zeros:
        yield "No clear effect on the mean, but one on the chosen model's zeros", _each(on_zeros)
    if names := [claim.name for claim in unclear if claim.name not in on_zeros]:
        yield "No clear effect under any kept model", _each(names)
    if names := [c.name for c in unclear if c.naive["p"] < LEVEL and c.name not in on_zeros]:
        yield f"Significant only in the plain {analysis.base_name} fit", _each(names)
    if names := having(UNKNOWN):
        yield "Cannot be estimated or tested", _each(names)
    if partly := [claim for claim in found if claim.silent and claim.verdict != UNKNOWN]:
        silent = listed(list(dict.fromkeys(name for claim in partly for name in claim.silent)))
        yield f"Judged without {silent}, for want of a test", _each([c.name for c in partly])


def _each(names: Sequence[str]) -> str:
    more = [f"and {len(names) - MOST_NAMED:,} more"] if len(names) > MOST_NAMED else []
    return "; ".join([*names[:MOST_NAMED], *more]) + "."


def _sides(claim: Claim) -> str:
    results = claim.results
    sign = results["estimate"].gt(0).map({True: POSITIVE, False: NEGATIVE})
    side = ("significantly " + sign).where(results["estimate"].notna(), "significant")
    side = side.where(results["p"] < LEVEL, "not clearly different" if claim.signed else "not")
    ordered = (
        results["p"].sort_values(key=lambda p: p >= LEVEL, kind="stable").groupby(side, sort=False)
    )
    groups: Mapping[str, pd.Series] = dict(list(ordered))
    subject = f"with {claim.name}, the mean is " if claim.signed else f"{claim.name} is "
    return subject + ", but ".join(
        f"{word} under {listed(list(p.index))} (p {span(p, 'p')})" for word, p in groups.items()
    )
