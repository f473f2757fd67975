"""``overdisp verify``: run case studies afresh and check them against the ledger."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from overdisp_core.errors import InputError
from overdisp_core.tools.cli.console import show
from overdisp_core.tools.cli.options import add_case_options, typed


def add(commands: Any) -> ArgumentParser:
    parser = commands.add_parser("verify", help="check case studies against the published numbers")
    parser.add_argument("cases", nargs="*", metavar="CASE", help="names or paths (default: all)")
    add_case_options(parser)
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every check here")
    parser.add_argument(
        "--partial", action="store_true", help="check only the numbers that the ledger has"
    )
    return parser


def main(args: Namespace) -> int:
    from overdisp_core.replication.cases import cases_in, find_case
    from overdisp_core.replication.files import check_writable, write_whole
    from overdisp_core.replication.ledger import read_ledger
    from overdisp_core.replication.notebooks import load
    from overdisp_core.replication.runner import run_all
    from overdisp_core.replication.verification import require_rows, verify

    if args.json:
        check_writable(args.json)
    ledger = read_ledger(args.ledger)
    listed = {row.case for row in ledger}
    every = [path for name, path in cases_in().items() if name in listed or not args.partial]
    paths = dict.fromkeys(map(find_case, args.cases)) or every
    if not paths:
        raise InputError(f"{args.ledger} has no row for a case of the book; name your notebook")
    loaded = [load(path) for path in paths]
    # A parameter goes to the cases that have it; one that none has is refused by the first.
    known = {name for job in loaded for name in job.defaults}
    jobs = []
    for job in loaded:
        if args.ledger or args.partial:
            require_rows(job.name, ledger, args.ledger)
        pairs = [(k, v) for k, v in args.parameters if k in job.defaults or k not in known]
        jobs.append(job.changed(typed(pairs, job.defaults)).numbers_only())

    verification = verify(run_all(jobs), ledger, whole=not args.cases, partial=args.partial)
    if args.json:
        write_whole(args.json, verification.to_json())
    for problem in verification.problems:
        show(problem)
    show(verification.summary())
    return 1 if verification.problems else 0
