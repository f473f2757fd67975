"""Run the R code in the case studies and store its results, in data/checks/r/.

python tests/peers/make_r_folds.py [CASE ...]
"""

import hashlib
import json
import re
import subprocess
import sys

from overdisp_core.replication.cases import cases_in
from overdisp_core.replication.files import bundled, write_whole
from overdisp_core.replication.r_folds import stored_at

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


def r_code(page: str) -> str:
    """The R code of a page; empty if it has none."""
    return "\n".join(re.findall(r"^```r\n(.*?)^```$", page, re.MULTILINE | re.DOTALL))


def fingerprint(code: str) -> str:
    """A hash of R code and of the data sets that it reads."""
    files = [bundled("data") / name for name in re.findall(r'"(\w+\.csv)"', code)]
    texts = [code, *(file.read_text(encoding="utf-8") for file in files)]
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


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
