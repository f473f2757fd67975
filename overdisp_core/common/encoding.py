"""Turn the bytes of a text file into UTF-8 with plain line ends."""

import codecs
import warnings

from overdisp_core.errors import InputError, OverdispWarning

_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROLS = [chr(code) for code in (*range(9), *range(14, 26))]
_WINDOWS = {code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(128, 160)}


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """Recode a file; a byte-order mark overrules ``encoding``."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data[:4096])
    text = _decode(data, encoding) if encoding else _utf8_or_windows(data)
    _refuse_binary(text)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a\n").encode()  # \x1a ends a DOS file.


def western(data: bytes) -> str:
    """What other programs call Latin-1. Windows has letters such as Š among its control codes."""
    return data.decode("latin-1").translate(_WINDOWS)


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and separators in UTF-16 leave a zero in every second byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4 or min(even, odd) > len(start) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _refuse_binary(text: str) -> None:
    start = text[:4096]
    if "\0" in text or any(control in start for control in _CONTROLS):
        raise InputError("The file holds binary data, not a table in a known format.")


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}; try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line} is not valid {encoding}. Give the right encoding= or save as UTF-8."
        ) from None


def _utf8_or_windows(data: bytes) -> str:
    """Fall back on Windows-1252, aloud: a wrong code page misspells labels but merges none."""
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        position = error.start
    _refuse_binary(data.decode("latin-1"))
    line = data.count(b"\n", 0, position) + 1
    if not data.decode(errors="ignore").isascii():
        raise InputError(
            f"Line {line} is not UTF-8, though other parts of the file are. "
            "Give encoding= or save all of it as UTF-8."
        )
    text = _decode(data, "cp1252")
    sample = text[max(text.rfind("\n", 0, position) + 1, position - 20) : position + 20]
    warnings.warn(
        f"The file is not UTF-8 and was read as Windows-1252, so line {line} has "
        f"{sample.splitlines()[0]!r}. If that is misspelt, give encoding=, such as 'cp1250'.",
        OverdispWarning,
        stacklevel=5,
    )
    return text
