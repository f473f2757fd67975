"""The ``overdisp`` command.

Each module in `COMMANDS` has ``add(commands)``, which declares its arguments, and ``main(args)``,
which returns the exit status. They import the rest of the package inside ``main``, so that
``overdisp --help`` answers at once.
"""

import argparse
import re
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from overdisp_core.design.elsewhere import refuse_option
from overdisp_core.errors import ConvergenceError, InputError
from overdisp_core.tools.cli import assign, book, fit, report, run, verify
from overdisp_core.tools.cli.console import complain, discard

COMMANDS = (fit, report, run, verify, book, assign)
_EXTRAS = {fit.main: "files", book.main: "book"}  # The other commands need [notebooks].


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 1 for a failed check, 2 for an error, 130 if interrupted."""
    parser = _Parser(prog="overdisp", description="Overdispersed counts and proportions.")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        command.add(commands).set_defaults(main=command.main)
    # Being terminated takes the same way out as Ctrl-C, which ends kernels and removes drafts.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        try:
            args, unknown = parser.parse_known_args(argv)
            if "formula" in args:
                for name, value in re.findall(r"(--[\w-]+)[= ]?(\w[\w-]*)?", " ".join(unknown)):
                    refuse_option(name, value)
            if unknown:
                parser.error(f"unrecognized arguments: {' '.join(unknown)}")
            return args.main(args)
        finally:
            print(end="", flush=True)  # a closed pipe shows here, and not as Python exits
    except BrokenPipeError:
        discard(sys.stdout)
        return 141  # what a shell reports of any command whose reader has left
    except (InputError, ConvergenceError) as error:
        return _fail(str(error), 2)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
    except MemoryError:
        return _fail("there is not enough memory for this table and model", 2)
    except ModuleNotFoundError as error:
        extra = _EXTRAS.get(args.main, "notebooks")
        advice = f'in a clone of overdisp-core, run pip install ".[{extra}]"'
        return _fail(f"{error.name} is not installed; {advice}", 2)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _fail(message: str, status: int) -> int:
    complain(message)
    return status
