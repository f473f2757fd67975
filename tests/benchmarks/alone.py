"""Measurements that have no peer. Each function yields a table's head, then its rows."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from measure import InPython, Side, in_turns
from workloads import many_levels, regression

import overdisp_core as od


def measured(work: Callable[[], Any]) -> Side:
    side = InPython("ours", work)
    in_turns(side)
    return side


def seconds(side: Side) -> str:
    return f"{np.median(side.seconds):.2g}"


def scaling() -> Iterator[list[str]]:
    yield ["NB2", "Seconds", "Peak MB", "Peak ÷ design"]
    for rows, columns in ((100_000, 20), (1_000_000, 20), (10_000_000, 20), (100_000, 501)):
        wide = columns > 20
        data = many_levels(rows, 500) if wide else regression("gamma", rows, columns)
        side = measured(partial(lambda data: od.fit(*data, "nb2").bse, data))
        name = f"{rows:,} rows, " + ("a factor of 500 levels" if wide else "20 columns")
        share = side.megabytes / (rows * columns * 8e-6)
        yield [name, seconds(side), f"{side.megabytes:,.0f}", f"{share:.2f}"]


def families() -> Iterator[list[str]]:
    yield ["Family", "A fit of 1,000 rows, s", "An envelope of 99 refits of 60 rows, s"]
    formula, table = regression("lognormal", 1000, 3)
    for family in ("nb2", "nbp", "poisson-lognormal", "com-poisson", "poisson-npml"):
        fit = partial(od.fit, formula, family=family)
        works = partial(fit, table), partial(od.envelope, fit(table[:60]), 99, seed=1)
        yield [f"`{family}`", *(seconds(measured(work)) for work in works)]


def start() -> Iterator[list[str]]:
    yield ["Start-up, in a new process", "Seconds"]
    commands = {
        "overdisp --help": ["-m", "overdisp_core.tools.cli", "--help"],
        "import overdisp_core; overdisp_core.fit": ["-c", "import overdisp_core as od; od.fit"],
    }
    for name, arguments in commands.items():
        run = partial(subprocess.run, [sys.executable, *arguments], capture_output=True, check=True)
        yield [f"`{name}`", seconds(measured(run))]
