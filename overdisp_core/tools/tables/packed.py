"""Unpack a compressed file, once it is known to be within the limit."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from overdisp_core.errors import InputError
from overdisp_core.tools.tables.limits import check_size

_PACKINGS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9]1AY&SY": ("bzip2", bz2.open),
    rb"\xfd7zXZ\x00": ("xz", lzma.open),
}
_PIECE = 2**20


@contextmanager
def unpacked(file: Path) -> Iterator[Path]:
    """The file itself or, if it is compressed, a temporary copy of its contents."""
    with file.open("rb") as stream:
        start = stream.read(16)
    packing = next((p for signature, p in _PACKINGS.items() if re.match(signature, start)), None)
    if packing is None:
        yield file
        return
    name, unpack = packing
    try:
        with unpack(file) as stream:  # The size that a file states need not be true.
            while stream.read(_PIECE):
                check_size(stream.tell(), "It unpacks to at least")
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"This is not a readable {name} file ({error}).") from error
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "table" + Path(file.stem).suffix)
        with unpack(file) as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target, _PIECE)
        yield copy
