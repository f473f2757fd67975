"""A case's main fits beside the same fits in R, whose results are stored so that no R is needed.

The R code lives in the case's page, in blocks fenced as ``r``. Its last expression is a matrix with
a row for each fit. ``tests/peers/make_r_folds.py`` runs it and stores that matrix.
"""

import json
import math
from collections.abc import Mapping
from pathlib import Path

from overdisp_core.replication.files import bundled
from overdisp_core.replication.recorder import quote

Table = Mapping[str, Mapping[str, float]]  # by fit, and then by quantity


def stored_at(case: str) -> Path:
    """The file that holds R's results for a case."""
    return bundled("data") / "checks" / "r" / f"{case}.json"


def beside_r(
    case: str, ours: Table, tolerance: float = 1e-3, looser: Mapping[str, float] | None = None
) -> None:
    """Quote ``r.FIT.QUANTITY`` and ``ours.FIT.QUANTITY``, and ``r.versions``.

    ``r.agreed_within`` is the relative `tolerance`, and is quoted only if each of R's numbers is
    that close to ours. So the build fails on a page that claims an agreement which does not hold,
    while a run on other inputs, which leaves the comparison out, goes on. `looser` gives a
    tolerance of its own to a ``"FIT.QUANTITY"`` whose difference the page explains.
    """
    stored = json.loads(stored_at(case).read_text(encoding="utf-8"))
    versions = ", ".join(f"{name} {version}" for name, version in stored["versions"].items())
    quote("r", stored["results"], versions=versions)
    agree = []
    for fit, row in stored["results"].items():
        for quantity, theirs in row.items():
            name, own = f"{fit}.{quantity}", ours[fit][quantity]
            quote(f"ours.{name}", own)
            agree.append(math.isclose(own, theirs, rel_tol=(looser or {}).get(name, tolerance)))
    if all(agree):
        quote("r.agreed_within", tolerance)
