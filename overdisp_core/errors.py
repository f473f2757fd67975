"""The package's two errors and its one warning."""

import os
import sys
import traceback
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """The data or the options cannot be used; the message names the cause."""


class ConvergenceError(RuntimeError):
    """No estimate was found, so none is returned."""


class OverdispWarning(UserWarning):
    """A result stands, but with a qualification that its user should know."""


def warn(message: str) -> None:
    """Raise the warning at the line that called the package."""
    frames = [frame for frame, _ in traceback.walk_stack(sys._getframe())]
    ours = [k for k, frame in enumerate(frames) if frame.f_code.co_filename.startswith(_PACKAGE)]
    warnings.warn(message, OverdispWarning, stacklevel=max(ours, default=0) + 2)
