"""``overdisp report``: a whole analysis of the user's file, as one HTML page."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from overdisp_core.errors import InputError, OverdispWarning
from overdisp_core.tools.cli import inputs
from overdisp_core.tools.cli.console import show


def add(commands: Any) -> ArgumentParser:
    parser = commands.add_parser(
        "report",
        help="compare the suitable models for your file, in one HTML page",
        usage="%(prog)s FILE FORMULA -o OUT.html [options]",
        epilog="example: overdisp report litters.csv 'dead ~ diet' --trials pups -o litters.html",
    )
    parser.add_argument(
        "-o", "--out", required=True, type=Path, metavar="OUT.html", help="the page to write"
    )
    inputs.add_model(parser).add_argument(
        "--cluster",
        "--group",
        metavar="COLUMN",
        type=inputs.text,
        help="labels of rows that belong together; brings cluster-robust errors and random "
        "intercepts",
    )
    option = parser.add_argument_group("the simulations").add_argument
    option("--samples", type=int, default=99, metavar="N", help="for each envelope (default: 99)")
    option("--seed", type=int, default=1, metavar="N", help="for envelopes and tests (default: 1)")
    inputs.add_reading(parser)
    return parser


def main(args: Namespace) -> int:
    from overdisp_core.replication.files import check_writable, write_whole
    from overdisp_core.tools.report.analysis import Analysis
    from overdisp_core.tools.report.page import make_page

    file, out = Path(args.file).expanduser(), args.out.expanduser()
    with inputs.plain_messages(args) as said:
        check_writable(out)
        table = inputs.read(args)
        if out.resolve().exists() and out.resolve().samefile(file):
            raise InputError(f"The report would replace the data in {file}. Choose another --out.")
        options = inputs.mean_options(args, table.columns)
        analysis = Analysis(table, args.formula, options, args.cluster, args.samples, args.seed)
    ours = (warning for warning in said.values() if isinstance(warning, OverdispWarning))
    warned = [str(warning).removeprefix(f"{file}: ") for warning in ours]
    write_whole(out, make_page(analysis, file, inputs.reading(args), warned))
    show(f"Wrote {inputs.text(str(out))}")
    return 0
