"""Simulate how often each test and interval is wrong.

Every figure goes to calibration.md in this folder, and their ranges to the book's page.
"""

from __future__ import annotations

import argparse
import re
import warnings
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from small_studies import NULL_STUDIES, SMALL_TABLES, NullStudy, SmallStudy
from studies import TABLES as LARGE_TABLES
from studies import Study

IN_FULL = Path(__file__).with_name("calibration.md")
PAGE = Path(__file__).parents[2] / "book/reference/calibration.md"
TABLES: dict[str, list] = {**LARGE_TABLES, **SMALL_TABLES, "simulated": NULL_STUDIES}
SURPRISING = 0.001  # the chance that a cell whose true rate is 5% is marked as too high


def errors(study: Study | SmallStudy | NullStudy, samples: int | None) -> dict[str, str]:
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


def span(cells: pd.Series) -> str:
    """The lowest and the highest of some cells, each written as it stands."""
    ordered = sorted(cells, key=lambda text: float(text.split()[0].strip("*")))
    return ordered[0] if ordered[0] == ordered[-1] else f"{ordered[0]}–{ordered[-1]}"


def by_check(table: pd.DataFrame) -> pd.DataFrame:
    """Each check's range over the analyses, and the analyses in which it is wrong too often."""
    checks = {name: cells[cells != ""] for name, cells in table.items()}
    if list(checks) == ["Rejected"]:  # each row is a check, and starts with its function's name
        checks = dict(list(checks["Rejected"].groupby(lambda label: label.split()[0].strip(","))))
    rows = {
        name: {
            "Analyses": str(len(cells)),
            "Wrong, %": span(cells),
            "Too often in": "; ".join(cells.index[cells.str.startswith("**")]) or None,
        }
        for name, cells in checks.items()
    }
    return pd.DataFrame.from_dict(rows, "index").dropna(axis=1, how="all").rename_axis("Check")


def by_analysis(table: pd.DataFrame) -> pd.DataFrame:
    """Each analysis's range over the designs. Its row is followed by one with the option."""
    spans = table.apply(span, axis=1)
    return pd.DataFrame({"Usual, %": spans.iloc[::2], "Adjusted, %": spans.iloc[1::2].to_numpy()})


def markdown(table: pd.DataFrame) -> str:
    rule = ["---", *("---" if name == "Too often in" else "--:" for name in table)]
    lines = [[table.index.name, *table], rule, *table.fillna("").itertuples()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def publish(name: str, table: pd.DataFrame) -> None:
    """Rewrite the table of this name in both files."""
    summarise = by_analysis if name in SMALL_TABLES else by_check
    place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    for path, shown in ((IN_FULL, table), (PAGE, summarise(table.drop(columns="Samples")))):
        text = place.sub(f"\n{markdown(shown)}\n\n", path.read_text("utf-8"), count=1)
        path.write_text(text, "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--samples", type=int, help="a trial with so many, which is only printed")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.tables or TABLES:
        studies = TABLES[name]
        found = Parallel(arguments.jobs)(delayed(errors)(s, arguments.samples) for s in studies)
        if not arguments.samples:
            labels = pd.Index([study.label for study in studies], name="Analysis")
            publish(name, pd.DataFrame(found, labels).fillna(""))


if __name__ == "__main__":
    main()
