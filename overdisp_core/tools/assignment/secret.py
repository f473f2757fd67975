"""The lecturer's secret, and the random numbers that it gives each student."""

import hashlib
import os
from pathlib import Path

import numpy as np

from overdisp_core.common.encoding import to_utf8
from overdisp_core.errors import InputError
from overdisp_core.tools.assignment.students import identity

VARIABLE = "OVERDISP_SECRET"
_ADVICE = 'Make one with: python -c "import secrets; print(secrets.token_hex(16))" > secret.txt'
_RUNS = "01234567890 abcdefghijklmnopqrstuvwxyz qwertyuiop asdfghjkl zxcvbnm"
_LEAST_LENGTH = 20
# Each guess at the secret costs this many hashes. Changing it changes every student's data.
_ROUNDS = 100_000


def read_secret(given: str | None = None, file: str | Path | None = None) -> str:
    """The secret that is given, or else in a file, or else in the environment. Never echo it."""
    if given is None and file:
        try:
            given = to_utf8(Path(file).expanduser().read_bytes(), None).decode()
        except (OSError, InputError):
            # Without the file's name, in case the secret itself was typed in its place.
            raise InputError("The secret's file is missing, or is not text.") from None
    secret = (os.environ.get(VARIABLE, "") if given is None else given).strip()
    if os.path.exists(os.path.expanduser(secret)) or secret.lower().endswith(".txt"):
        raise InputError("This secret is the name of a file. To read the file, use --secret-file.")
    if not secret:
        raise InputError(
            f"There is no secret. Give a file that holds it, or set {VARIABLE}. {_ADVICE}"
        )
    if _length_without_patterns(secret) < _LEAST_LENGTH:
        raise InputError(
            f"A student could guess this secret. It needs {_LEAST_LENGTH} characters or more, not "
            f"counting repetitions or runs such as 12345. {_ADVICE}"
        )
    return secret


def stream(secret: str, student: object) -> np.random.Generator:
    """A student's own random numbers, seeded by a hash of their number keyed with the secret."""
    message = f"overdisp assignment {identity(student)}".encode()
    seed = hashlib.pbkdf2_hmac("sha256", secret.encode(errors="surrogateescape"), message, _ROUNDS)
    return np.random.default_rng(int.from_bytes(seed))


def _length_without_patterns(secret: str) -> int:
    """The length, less each character that ends a run of three or repeats an earlier three."""
    text = secret.lower()
    threes = {text[start : start + 3] for start in range(len(text) - 2)}
    return 2 + sum(three not in _RUNS and three[::-1] not in _RUNS for three in threes)
