"""How often the key's analysis finds each mechanism. Writes rates.csv, which the book shows.

From the root of a clone: python book/keys/_assignment/rates.py [DATA SETS FOR EACH MECHANISM]
"""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from overdisp_core.replication.notebooks import load, tags

HERE = Path(__file__).parent


def definitions():
    """The generator and the analysis, from the notebook's own cells."""
    names = {}
    for cell in load(HERE / "notebook.md").notebook.cells:
        if "definitions" in tags(cell):
            exec(cell.source, names)
    return SimpleNamespace(**names)


def trial(key, rng, mechanism):
    """What happens to one student who has this mechanism."""
    traps, truth, _ = key.make_data(rng, mechanism)
    inflation = key.inflations(key.poisson_fits(traps))
    candidates = key.verdict(inflation, key.aics(traps))
    _, lower, upper = key.effect(key.suitable_fit(traps, mechanism))
    return {
        "found": candidates[0] == mechanism,
        "ambiguous": candidates != [mechanism],
        "doubled": inflation["none"] >= 2,
        "covered": lower <= truth <= upper,
    }


def rates(n):
    """Counts of each outcome in `n` data sets for each mechanism."""
    key, counts = definitions(), {}
    for index, mechanism in enumerate(key.MECHANISMS):
        rng = np.random.default_rng(index)
        outcomes = pd.DataFrame([trial(key, rng, mechanism) for _ in range(n)])
        counts[mechanism] = {"n": n, **outcomes.sum()}
    return pd.DataFrame(counts).T.rename_axis("mechanism")


if __name__ == "__main__":
    table = rates(int(sys.argv[1]) if sys.argv[1:] else 200)
    table.to_csv(HERE / "rates.csv")
    print(table)
