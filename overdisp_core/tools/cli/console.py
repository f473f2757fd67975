"""Printing to any terminal: one without Greek letters, or a pipe that has closed."""

import os
import re
import sys
from contextlib import suppress
from typing import TextIO

from overdisp_core.result.spelling import spelt


def show(text: str, stream: TextIO | None = None) -> None:
    """Print to standard output, or to `stream`. A terminal's control characters are spelt out."""
    stream = stream or sys.stdout
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda c: ascii(c[0])[1:-1], text)
    print(spelt(text, getattr(stream, "encoding", None) or "utf-8"), file=stream)


def complain(message: str) -> None:
    """Print one line to standard error, if anyone is reading it."""
    try:
        show(" ".join(["overdisp:", *message.split()]), sys.stderr)
    except BrokenPipeError:
        discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """Stop writing to a closed pipe, so that Python's last flush has nothing to report."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
