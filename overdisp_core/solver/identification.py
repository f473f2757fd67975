"""Parameters of the variance that a design cannot show, whatever the counts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..common.arrays import Array
from ..design.build import Design
from ..design.coding import Part
from ..models.family import Family
from ..models.intercepts import RandomIntercepts
from ..models.layers import without_dispersion
from ..models.mass_points import MassPoints
from .findings import Finding
from .stack import Batch, Stack

if TYPE_CHECKING:
    from ..methods.model import Model

BINARY = "every row has one trial, so its mean fixes its variance"
SATURATED = "no observation is left once the mean is fitted"
_ANY = np.arange(0)  # a reason holds for every replicate that is fitted on account of it


def _estimates_dispersion(family: Family, design: Design) -> bool:
    others = (p for p in family.parameters if p not in without_dispersion(family).parameters)
    return isinstance(family, MassPoints) or any(design.part(p.name).names for p in others)


def one_trial_each(family: Family, design: Design, stack: Stack) -> Array:
    """The replicates whose dispersion would have to be seen in single binary responses."""
    binary, data = np.zeros(len(stack), bool), stack.data
    if not (
        family.proportions and design.size.min() == 1 and _estimates_dispersion(family, design)
    ):
        return binary
    shared = design.group is not None and np.bincount(design.group, design.frequencies).max() > 1
    on_rows = isinstance(family, RandomIntercepts) and family.parameter("dispersion")
    if shared and not on_rows:
        return binary
    continuous = np.any(data.y % 1, axis=1) & family.constant_factor
    return binary | (np.all((design.size == 1) | (data.weights == 0), axis=1) & ~continuous)


def saturated(batch: Batch, design: Design) -> Array:
    """The replicates that have a dispersion to estimate, and no degree of freedom for it."""
    none_left = batch.problem.nobs[:, 0] <= batch.problem.blocks["mean"].stop
    return none_left & (none_left.any() and _estimates_dispersion(batch.model.family, design))


def fall_back(model: Model, which: Array, why: str) -> Finding:
    base = model.without_dispersion()
    note = f"The dispersion cannot be estimated, because {why}. This is the {base.family.name} fit."
    return Finding(which, note, "unidentified", retry=base)


def hold_powers(family: Family, design: Design) -> tuple[Design, list[Finding]]:
    """Fix any second parameter of the variance that needs rows to differ, if they do not."""
    mean, reasons = design.parts["mean"], []
    needs = {
        "power": "mean",
        "quadratic": "mean",
        "size_power": "number of trials",
        "mean_power": "probability",
    }
    varying = {
        "mean": (mean.X, mean.offset, design.size),
        "number of trials": (design.size,),
        "probability": (mean.X, mean.offset),
    }
    for second in family.parameters:
        what = needs.get(second.name)
        if (
            what
            and design.part(second.name).names
            and not any(np.ptp(a, axis=0).any() for a in varying[what])
        ):
            note = (
                f"Every row has the same {what}, so the data cannot tell {second.symbol} from the "
                "dispersion: any value fits equally well. It is held at "
                f"{np.round(second.link.value(second.starts[0]), 12):g}."
            )
            reasons.append(Finding(_ANY, note, "unidentified"))
            design = design.with_part(second.name, Part.fixed(second.starts[0]))
    return design, reasons
