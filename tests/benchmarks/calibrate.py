"""Simulate how often each test and interval is wrong, and rewrite the calibration page's tables."""

from __future__ import annotations

import argparse
import re
import warnings
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from small_studies import SMALL_TABLES, SmallStudy
from studies import TABLES as LARGE_TABLES
from studies import Study

PAGE = Path(__file__).parents[2] / "book/reference/calibration.md"
TABLES: dict[str, list] = {**LARGE_TABLES, **SMALL_TABLES}
SURPRISING = 0.001  # the chance that a cell whose true rate is 5% is marked as too high


def errors(study: Study | SmallStudy, samples: int | None) -> dict[str, str]:
    """One row of a table."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = study.run(samples or study.samples)
    row = {"Samples": f"{len(found):,}", **found.apply(cell)}
    print(study.label, row, flush=True)
    return row


def cell(wrong: pd.Series) -> str:
    """``wrong`` is 1 for a sample in which the check was wrong, and NaN if it gave no answer."""
    answered = int(wrong.count())
    if answered == 0:
        return ""
    text = f"{100 * wrong.mean():.1f}"
    if stats.binom.sf(wrong.sum() - 1, answered, 0.05) < SURPRISING:
        text = f"**{text}**"
    return text if answered > 0.98 * len(wrong) else f"{text} ({answered})"


def markdown(labels: list[str], rows: list[dict[str, str]]) -> str:
    table = pd.DataFrame(rows, labels).fillna("")
    lines = [["Analysis", *table], ["---", *["--:"] * table.shape[1]], *table.itertuples()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--samples", type=int, help="a trial with so many, which is only printed")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.tables or TABLES:
        studies = TABLES[name]
        found = Parallel(arguments.jobs)(delayed(errors)(s, arguments.samples) for s in studies)
        table = markdown([study.label for study in studies], found)
        if not arguments.samples:
            place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
            PAGE.write_text(place.sub(f"\n{table}\n\n", PAGE.read_text("utf-8"), count=1), "utf-8")


if __name__ == "__main__":
    main()
