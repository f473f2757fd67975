"""``overdisp assign``: each student's own data and handout, and the keys."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from overdisp_core.tools.cli import inputs
from overdisp_core.tools.cli.console import show


def add(commands: Any) -> ArgumentParser:
    parser = commands.add_parser(
        "assign",
        help="make a class's assignments and their keys, in a clone",
        epilog="example: overdisp assign class.txt --secret-file secret.txt --out ../assignment",
    )
    parser.add_argument(
        "students",
        type=Path,
        metavar="LIST",
        help="students' numbers, in any format that fit reads",
    )
    parser.add_argument(
        "-o",
        "--out",
        required=True,
        type=Path,
        metavar="DIR",
        help="where to write handouts/ and keys/, which must not exist yet",
    )
    parser.add_argument(
        "--column", metavar="HEADING", help="the column of numbers, if the list has several"
    )
    secret = parser.add_argument_group(
        "the secret seed", "Give one of these, or set OVERDISP_SECRET. There is no default."
    ).add_mutually_exclusive_group()
    secret.add_argument("--secret-file", type=Path, metavar="FILE", help="a file that holds it")
    secret.add_argument(
        "--secret", metavar="TEXT", help="the secret itself, which your shell's history will keep"
    )
    inputs.add_reading(parser, "sep", "encoding", "sheet")
    return parser


def main(args: Namespace) -> int:
    from overdisp_core.tools.assignment.batch import make_class
    from overdisp_core.tools.assignment.secret import read_secret
    from overdisp_core.tools.assignment.students import read_students

    with inputs.plain_messages(args):
        students = read_students(args.students.expanduser(), args.column, **inputs.reading(args))
    secret = read_secret(args.secret, args.secret_file)
    out = args.out.expanduser()
    marking = make_class(students, secret, out)
    show(f"Students: {len(students)}, from {students[0]} to {students[-1]}")
    show(f"Wrote {out / 'handouts'}: give each student the folder with their number")
    show(f"Wrote {out / 'keys'}: keep it private, and start with marking.csv")
    if unclear := list(marking.loc[marking["ambiguous"] == "yes", "student"]):
        show(f"Ambiguous data, for which the key accepts other answers too: {', '.join(unclear)}")
    return 0
