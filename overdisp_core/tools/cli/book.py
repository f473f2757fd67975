"""``overdisp book``: run, check and build the book, or some pages of it."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from overdisp_core.tools.cli.console import show


def add(commands: Any) -> ArgumentParser:
    parser = commands.add_parser("book", help="run every notebook and build the book, in a clone")
    parser.add_argument(
        "pages", nargs="*", metavar="PAGE", help="preview only these pages, by name or path"
    )
    parser.add_argument("--pdf", action="store_true", help="also print the book to book.pdf")
    parser.add_argument(
        "--student",
        action="store_true",
        help="leave out the solutions and keys, and build in the subfolder student",
    )
    parser.add_argument(
        "--screenshots", action="store_true", help="also picture each page: light, dark and phone"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="where to build (default: _build, or _build/preview/PAGE)",
    )
    return parser


def main(args: Namespace) -> int:
    from overdisp_core.replication.files import check_writable, write_whole
    from overdisp_core.tools.publishing import book, browser, downloads

    if args.pdf or args.screenshots:
        browser.find_chromium()  # now, rather than after minutes of work
    out = Path("_build/preview", Path(args.pages[0]).stem) if args.pages else Path("_build")
    out = (args.out or out) / ("student" if args.student else "")
    check_writable(out, folder=True)
    if args.pdf:
        check_writable(out / "book.pdf")
    draft = book.execute(Path.cwd(), args.pages, args.student)
    built = book.render(draft, out, args.pdf)

    for warning in built.unchecked:
        show(f"Outside this preview: {warning}")
    for problem in built.problems:
        show(problem)
    show(draft.verification.summary())
    if args.screenshots:
        shown = [name for name in built.docnames if (built.folder / f"{name}.html").exists()]
        browser.screenshots(built.folder, shown, out / "screenshots")
        show(f"Wrote {out / 'screenshots'}")
    if built.problems:
        show(f"The build failed; its pages are in {built.folder}")
        return 1
    show(f"Wrote {built.folder / built.docnames[0]}.html")
    if args.pdf:
        printed = built.folder / downloads.FOLDER / downloads.PDF
        write_whole(out / "book.pdf", printed.read_bytes())
        show(f"Wrote {out / 'book.pdf'}")
    return 0
