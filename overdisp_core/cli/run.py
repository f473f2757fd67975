"""``overdisp run``: execute one case study and keep its notebook."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from overdisp_core.cli.options import add_case_options, typed
from overdisp_core.errors import InputError


def add(commands: Any) -> ArgumentParser:
    parser = commands.add_parser("run", help="run a case study and write its notebook")
    parser.add_argument("case", metavar="CASE", help="the name of a case, or a notebook's path")
    add_case_options(parser)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("_build/runs"),
        metavar="DIR",
        help="where to write CASE.ipynb (default: %(default)s)",
    )
    return parser


def main(args: Namespace) -> int:
    from overdisp_core.publishing.glue import Glue
    from overdisp_core.publishing.pages import finished
    from overdisp_core.publishing.plain import plain_notebook
    from overdisp_core.replication.cases import find_case
    from overdisp_core.replication.files import write_whole
    from overdisp_core.replication.ledger import read_ledger
    from overdisp_core.replication.notebooks import load
    from overdisp_core.replication.runner import run_one
    from overdisp_core.replication.verification import verify

    source = find_case(args.case)
    job = load(source)
    job = job.changed(typed(args.parameters, job.defaults))
    ledger = read_ledger(args.ledger)
    target = args.out / f"{job.name}.ipynb"
    if target.resolve() == source.resolve():
        raise InputError(f"the output would replace {source}; choose another --out")

    run = run_one(job.without_exercises() if job.parameters else job)
    verification = verify([run], ledger)
    glue = Glue({job.name: run.values}, verification.checks)
    write_whole(target, plain_notebook(finished(run, glue)))
    if job.parameters:
        print("The parameters were changed, so the published numbers do not apply.")
    else:
        print(verification.summary())
    print(f"Wrote {target}")
    return 0
