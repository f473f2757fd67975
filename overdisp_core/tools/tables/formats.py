"""The formats that can be read, and how each is recognised."""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from overdisp_core.errors import InputError, OverdispWarning
from overdisp_core.tools.tables.labelled import read_old_stata, read_stata, read_with_readstat
from overdisp_core.tools.tables.limits import check_size
from overdisp_core.tools.tables.options import Options
from overdisp_core.tools.tables.r_data import read_r
from overdisp_core.tools.tables.text import read_text
from overdisp_core.tools.tables.typed import read_parquet
from overdisp_core.tools.tables.workbook import read_ods, read_xls, read_xlsx


class Format(NamedTuple):
    name: str
    reader: Callable[[Path, Options], pd.DataFrame]
    library: str = ""
    options: tuple[str, ...] = ()

    def read(self, file: Path, options: Options) -> pd.DataFrame:
        for name, value in vars(options).items():
            if value is not None and name not in (*self.options, "as_written"):
                raise InputError(f"The option {name} does not apply to {self.name} files.")
        if self is _TEXT:
            return self.reader(file, options)
        with _decoding(self):
            return self.reader(file, options)


def _readstat(name: str, function: str, options: tuple[str, ...] = ("encoding",)) -> Format:
    return Format(name, partial(read_with_readstat, function), "pyreadstat", options)


_CELLS = ("decimal", "header", "names", "labels")
_TEXT = Format("text", read_text, options=("sep", "encoding", *_CELLS))
_XLSX = Format("xlsx", read_xlsx, "openpyxl", ("sheet", *_CELLS))
_XLS = Format("Excel", read_xls, "python-calamine", _XLSX.options)
_ODS = Format("OpenDocument", read_ods, "python-calamine", _XLSX.options)
_OLD_STATA = Format("Stata", read_old_stata, options=("encoding",))
_SIGNED_WITHIN = 512  # bytes; the signature of SPSS portable files comes latest
_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": _XLS,
    rb"<stata_dta><header><release>117": _OLD_STATA,
    rb"<stata_dta>": Format("Stata (14 or later)", read_stata),
    rb"PAR1\x15": Format("Parquet", read_parquet, "pyarrow"),
    rb"\$FL[23]": _readstat("SPSS", "read_sav"),
    rb".{40}ASCII SPSS PORT FILE|.{400,500}SPSSPORT": _readstat("SPSS portable", "read_por", ()),
    rb"\x00{12}\xc2\xea\x81\x60": _readstat("SAS", "read_sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": _readstat("SAS transport", "read_xport"),
    rb"RD[AX][23]\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n[0-9]{6}\r?\n[0-9]{6}\r?\n": Format(
        "R", read_r, "rdata", ("sheet", "encoding")
    ),
}


def recognise(file: Path) -> Format:
    """Name the format by the first bytes, since extensions are often wrong."""
    with file.open("rb") as stream:
        start = stream.read(_SIGNED_WITHIN)
    if start.startswith(b"%PDF-"):
        raise InputError("The file is a PDF. Save the table as CSV.")
    if start.startswith(b"PK\x03\x04"):
        with _decoding(_XLSX):
            return _archive(file)
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    # Before Stata 13 there was no signature, only a version number and a byte order.
    old_stata = file.suffix.lower() == ".dta" and start[1:2] in (b"\x01", b"\x02")
    return _OLD_STATA if old_stata else _TEXT


def _archive(file: Path) -> Format:
    with zipfile.ZipFile(file) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), "It unpacks to")
        parts = archive.namelist()
    if "xl/workbook.bin" in parts:
        raise InputError("The file is a binary Excel workbook (xlsb). Save it as xlsx or CSV.")
    if any(name.startswith("xl/") for name in parts):
        return _XLSX
    if "content.xml" in parts:
        return _ODS
    raise InputError("This archive is no xlsx or ods workbook. Unpack it, or save as xlsx or CSV.")


@contextmanager
def _decoding(kind: Format) -> Iterator[None]:
    """Translate a library's failure; on damaged input they raise errors of almost any type."""
    try:
        yield
    except (InputError, OverdispWarning, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except ImportError as error:
        raise InputError(
            f"Reading {kind.name} files needs {kind.library}, part of the extra [files]: "
            f"pip install {kind.library}"
        ) from error
    except BaseException as error:  # A failure inside calamine is not an Exception.
        reason = " ".join(str(error).split())[:120]
        misread = "encoding" in kind.options and re.search("encod|decod|byte sequence", reason)
        advice = " If its text is not UTF-8, give encoding=." if misread else ""
        raise InputError(f"This is not a readable {kind.name} file ({reason}).{advice}") from error
