"""Run many replicates in chunks of bounded size, on any number of workers."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from ..common import progress
from ..common.arrays import Array
from ..common.guards import generator, quiet
from ..design.build import Design
from ..errors import ConvergenceError, InputError, warn
from ..models.family import Family
from ..models.mass_points import MassPoints

T = TypeVar("T")
Draw = Callable[[np.random.Generator, int], Array]
"""Gives that many replicates, one a row."""

_CHUNK_VALUES = 2**18
_CHUNK_REPLICATES = 2500
_STARTS = 16  # roughly how many climbs a search for mass points makes for each point


def footprint(design: Design) -> int:
    """The values that one replicate needs: its rows, and its Hessian."""
    return len(design.y) + len(design.parts["mean"].names) ** 2


def chunks(n: int, values_each: int, *families: Family) -> list[slice]:
    """The replicates of each chunk: fewer for a family that is slow to fit, so as to share it."""
    effort = max(
        (f.cost * (_STARTS if isinstance(f, MassPoints) else 1) for f in families), default=1
    )
    size = int(np.clip(_CHUNK_VALUES // max(values_each * effort, 1), 1, _CHUNK_REPLICATES))
    return [slice(first, min(first + size, n)) for first in range(0, n, size)]


def run(
    task: Callable[..., T], arguments: list[tuple[Any, ...]], n_jobs: int | None, label: str
) -> list[T]:
    """Call ``task`` on each tuple, with a progress bar if that takes more than two seconds."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    if len(arguments) == 1:
        return [quiet(task)(*arguments[0])]
    from joblib import Parallel, delayed  # slow to import, and small jobs do not need it

    results = Parallel(n_jobs, return_as="generator")(delayed(quiet(task))(*a) for a in arguments)
    return progress.counted(results, len(arguments), label)


def run_random(
    draw: Draw,
    task: Callable[[Array], T],
    n: int,
    values_each: int,
    seed: Any,
    n_jobs: int | None,
    label: str,
    *families: Family,
) -> list[T]:
    """Apply ``task`` to ``n`` random replicates, a chunk at a time.

    Each batch of replicates has its own stream, and its length depends on the size of the data
    alone. So the draws are the same whatever the workers, and whatever the families fitted.
    """
    counts = [some.stop - some.start for some in chunks(n, values_each)]
    work = [
        (stream, count, some)
        for stream, count in zip(generator(seed).spawn(len(counts)), counts, strict=True)
        for some in chunks(count, values_each, *families)
    ]
    return run(partial(_on_draws, draw, task), work, n_jobs, label)


def _on_draws(
    draw: Draw, task: Callable[[Array], T], stream: np.random.Generator, count: int, some: slice
) -> T:
    return task(draw(deepcopy(stream), count)[some])


def report_failures(failed: int, n: int, consequence: str) -> list[str]:
    """The note that says how many replicates failed. Many failures also raise a warning."""
    if failed == 0:
        return []
    note = f"{failed:,} of {n:,} replicates {consequence}."
    if n - failed < 2:
        raise ConvergenceError(f"{note} Too few are left.")
    if failed > n / 10:
        warn(f"{note} The rest may not be typical.")
    return [note]
