"""Whether one model is inside another, and by how many parameters. Every comparison asks here."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.arrays import Array
from ..design.build import Design
from ..design.coding import Part
from ..design.rank import find_basis
from ..errors import InputError
from ..models.intercepts import RandomIntercepts
from ..models.links import LOG
from ..models.mass_points import MassPoints
from ..models.mixtures import NormalMixture
from ..result.fitted import Fitted
from .common import check_same_data, dispersion_held, refit, unadjusted

_OUTSIDE = 1e-6  # a column with more than this share outside a model's span is not in it
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A design, analysed like a given fit. It is fitted only if a test needs that."""

    like: Fitted
    design: Design
    largest: Fitted
    """The fit from which a dispersion is taken, if one is to be held."""

    @cached_property
    def fit(self) -> Fitted:
        same = self.design is self.like.design
        return self.like if same else refit(self.like, self.design, cov=self.like.model.cov)

    @cached_property
    def plain(self) -> Fitted:
        return unadjusted(self.fit)

    @cached_property
    def held(self) -> Fitted:
        return refit(self.like, dispersion_held(self.design, self.largest))

    @cached_property
    def parts(self) -> dict[str, Part]:
        """The whole specification: every predictor, with the exposure and any fixed power."""
        family, design = self.like.family, self.design
        mean = design.parts["mean"]
        if family.link is LOG:
            mean = replace(mean, offset=mean.offset + np.log(design.size))
        others = family.named_parameters
        fixed = {k: Part.fixed(value) for k, value in family.exponents.items() if value is not None}
        return {"mean": mean} | {p.name: design.part(p.name) for p in others} | fixed

    @cached_property
    def ranks(self) -> dict[str, int]:
        return {name: len(find_basis(part.X).kept) for name, part in self.parts.items()}


@dataclass(frozen=True)
class Nesting:
    small: Hypothesis
    large: Hypothesis
    gained: dict[str, int]
    """The predictors in which the larger model has more parameters, and how many."""

    @property
    def df(self) -> int:
        return sum(self.gained.values())

    @property
    def boundary(self) -> list[str]:
        """The parameters that the smaller model holds at a limit, such as α = 0."""
        return [name for name in self.gained if np.isinf(self.inner(name).offset).all()]

    def inner(self, name: str) -> Part:
        """A predictor of the smaller model, at its neutral value if that model lacks it."""
        parameter = self.large.like.family.parameter(name)
        if name in self.small.parts or parameter is None:
            return self.small.parts[name]
        return Part.fixed(-np.inf if parameter.vanishes else parameter.starts[0])


def in_order(*fits: Fitted) -> list[Hypothesis]:
    """The fits, from the fewest parameters to the most."""
    if any(isinstance(fit.family, RandomIntercepts) for fit in fits):
        fits = tuple(map(_as_intercepts, fits))
    each = sorted((Hypothesis(f, f.design, f) for f in fits), key=lambda h: sum(h.ranks.values()))
    return [replace(h, largest=each[-1].like) for h in each]


def _as_intercepts(fit: Fitted) -> Fitted:
    """A normal mixture with group= is the base model with a random intercept."""
    family = fit.family
    own_effect = isinstance(family, NormalMixture) and not isinstance(family, RandomIntercepts)
    if not (own_effect and fit.design.groupings):
        return fit
    labels = (fit.design.groupings[0].name,)
    same = RandomIntercepts(link=family.link, inner=family.base, labels=labels)
    design = fit.design.with_part("group", fit.design.part("dispersion"))
    return refit(fit, design, family=same, cov=fit.model.cov)


def nest(small: Hypothesis, large: Hypothesis) -> Nesting:
    """Refuse unless the larger model gives the smaller at some values of its parameters."""
    a, b = small.like, large.like
    check_same_data([a, b])
    gained = {name: rank - small.ranks.get(name, 0) for name, rank in large.ranks.items()}
    pair = Nesting(small, large, {name: more for name, more in gained.items() if more})

    def refuse(reason: str) -> InputError:
        return InputError(f"The models are not nested: {reason}. Compare them with od.compare.")

    if a.family.link is not b.family.link:
        raise refuse("their links differ")
    if a.family.link is not LOG and np.any(a.design.size != b.design.size):
        raise refuse("their exposures differ")
    if not (b.family.contains(a.family) or a.asked.family == b.asked.family):
        names = a.family.name, b.family.name
        raise refuse(
            "{} is not a special case of {} with a χ² reference distribution".format(*names)
        )
    if not _groups_within(pair):
        raise refuse("their random effects are shared by different groups of rows")
    for name, outer in large.parts.items():
        absent_power = name in b.family.exponents and name not in small.parts
        if not absent_power and not _within(inner := pair.inner(name), outer):
            raise refuse(
                f"for the {name}, {_described(inner)} is not a special case of {_described(outer)}"
                + (", with their offsets and exposures" if name == "mean" else "")
            )
    return pair


def _groups_within(pair: Nesting) -> bool:
    a, b = pair.small.like, pair.large.like
    if isinstance(b.family, RandomIntercepts):  # the smaller model may lack either level
        return all(
            any(same_groups(ours.codes, theirs.codes) for theirs in b.design.groupings)
            for ours in a.design.groupings
        )
    dispersed = "dispersion" in pair.small.parts and "dispersion" not in pair.boundary
    return not (isinstance(a.family, MassPoints) or dispersed) or same_groups(
        a.design.group, b.design.group
    )


def _described(part: Part) -> str:
    return repr(part.formula) if part.names else "a fixed value"


def same_groups(a: Array | None, b: Array | None) -> bool:
    if a is None or b is None:
        return a is b
    return bool(np.unique([a, b], axis=1).shape[1] == a.max() + 1 == b.max() + 1)


def beyond(inner: Array, outer: Array) -> Array:
    """What is left of the inner columns after their regression on the outer ones."""
    basis = find_basis(outer).of(outer)
    return inner - basis @ np.linalg.lstsq(basis, inner, rcond=None)[0]


def _within(inner: Part, outer: Part) -> bool:
    if np.isinf(inner.offset).any() or np.isinf(outer.offset).any():
        return bool(outer.names) or (not inner.names and bool(np.all(inner.offset == outer.offset)))
    n = max(len(a) for a in (inner.X, inner.offset, outer.X, outer.offset))
    X, Z = (np.broadcast_to(part.X, (n, len(part.names))) for part in (inner, outer))
    columns = np.column_stack(
        [find_basis(X).of(X), np.broadcast_to(inner.offset - outer.offset, n)]
    )
    rest, whole = (np.linalg.norm(a, axis=0) for a in (beyond(columns, Z), columns))
    return bool(np.all(rest <= _OUTSIDE * whole + _ROUNDING))
