"""Families wrap one another: zeros around a count, and an effect around both.

These functions look inside the layers, and add or remove one.
"""

from __future__ import annotations

from dataclasses import replace

from .beta_binomial import BetaBinomial
from .family import Family
from .intercepts import RandomIntercepts
from .links import LOGIT
from .mass_points import MassPoints
from .zeros import ExtraZeros


def _inside(family: Family) -> Family | None:
    return getattr(family, "inner", None)


def _around(family: Family, inner: Family) -> Family:
    return replace(family, inner=inner)  # type: ignore[call-arg]


def zeros_of(family: Family | None) -> ExtraZeros | None:
    """Its model for the zeros, if they are inflated, behind a hurdle or truncated."""
    return family if family is None or isinstance(family, ExtraZeros) else zeros_of(_inside(family))


def with_zeros(family: Family, kind: type[ExtraZeros], hurdle: bool) -> Family:
    """Mass points stay outermost, since they are searched for; any other family goes inside."""
    if isinstance(family, MassPoints):
        return _around(family, with_zeros(family.base, kind, hurdle))
    return kind(link=family.link, inner=family, hurdle=hurdle)


def without_zeros(family: Family) -> Family:
    """The count part, before any zeros are added or removed."""
    if isinstance(family, ExtraZeros):
        return family.inner
    return _around(family, without_zeros(inner)) if (inner := _inside(family)) else family


def without_dispersion(family: Family) -> Family:
    """The Poisson or binomial model, with any hurdle or truncation.

    Random intercepts stay too, unless they are all that there is to remove.
    """
    match family:
        case ExtraZeros(hurdle=True):
            return _around(family, family.base)
        case MassPoints():
            return without_dispersion(family.conditional)
        case RandomIntercepts(inner=inner):
            plain = without_dispersion(inner)
            return plain if plain == inner else _around(family, plain)
    return family.base


def overdispersed_only(family: Family) -> Family:
    """The family without the option of a negative dispersion."""
    if isinstance(family, BetaBinomial) and family.negative:
        return replace(family, negative=False, dispersion_link=LOGIT)
    return _around(family, overdispersed_only(inner)) if (inner := _inside(family)) else family
