"""Run the R code in the case studies and store its results, in data/checks/r/.

python tests/peers/make_r_folds.py [CASE ...]
"""

import json
import re
import subprocess
import sys

from overdisp_core.replication.cases import cases_in
from overdisp_core.replication.files import bundled, write_whole
from overdisp_core.replication.r_folds import fingerprint, r_code, stored_at

# Runs the code on standard input, and describes its last value and the packages that are named.
DRIVER = """
table <- eval(parse(text = readLines("stdin")), new.env())
stopifnot(is.matrix(table), is.numeric(table))
version <- function(name) packageDescription(name)$Version
rows <- lapply(asplit(table, 1), function(row) as.list(row[!is.na(row)]))
versions <- c(R = version("base"), lapply(setNames(nm = commandArgs(TRUE)), version))
found <- list(versions = versions, results = rows)
cat("\\n", jsonlite::toJSON(found, auto_unbox = TRUE, digits = I(8)), sep = "")
"""


def run(code: str) -> dict:
    """What R makes of the code, in the folder of the data sets. Its warnings are let through."""
    packages = dict.fromkeys(re.findall(r"library\(([\w.]+)\)", code))
    command = ["Rscript", "--vanilla", "-e", ";".join(DRIVER.strip().splitlines()), *packages]
    printed = subprocess.check_output(command, input=code, cwd=bundled("data"), text=True)
    return json.loads(printed.splitlines()[-1])


if __name__ == "__main__":
    pages = cases_in()
    for case in sys.argv[1:] or pages:
        if code := r_code(pages[case].read_text(encoding="utf-8")):
            stored = {"fingerprint": fingerprint(code), **run(code)}
            write_whole(stored_at(case), json.dumps(stored, indent=1) + "\n")
            print(f"{case}: {', '.join(stored['results'])}")
