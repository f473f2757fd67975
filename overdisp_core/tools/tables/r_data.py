"""Read a data frame from R's own files. rdata parses them, and runs nothing that they hold."""

import codecs
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from overdisp_core.common.encoding import western
from overdisp_core.errors import InputError, warn
from overdisp_core.tools.tables.labelled import with_labels
from overdisp_core.tools.tables.layout import column_names
from overdisp_core.tools.tables.limits import check_size
from overdisp_core.tools.tables.options import Options, pick
from overdisp_core.tools.tables.typed import plain_column

RObject = Any
"""A node of rdata's tree. Its own converter would also convert every model and function saved."""
# R's codes for the kinds of object that rdata lacks, each with one that is stored in the same way:
# an unbound value, the base namespace, a package's environment and raw bytes.
_STORED_ALIKE = {252: 253, 250: 253, 248: 249, 24: 9}
_LAST_DAY = 2_932_896  # the end of the year 9999, counted from 1970


def read_r(file: Path, options: Options) -> pd.DataFrame:
    """Read the data frame in an rds or rda file, or in a list saved as an rds file."""
    parsed = _parse(file)
    native = codecs.lookup(parsed.extra.encoding or "utf-8").name.replace("ascii", "utf-8")
    reader = _Reader(options.encoding or native)
    frames = reader.frames(parsed.object)
    if not frames:
        raise InputError("The file holds no data frame. In R, save as.data.frame() of the data.")
    if options.sheet is None and len(frames) > 1:
        titles = ", ".join(map(repr, frames))
        raise InputError(f"The file holds several data frames: {titles}. Choose one with sheet=.")
    return reader.table(pick(frames, 1 if options.sheet is None else options.sheet, "data frame"))


def _parse(file: Path) -> Any:
    import rdata

    size = 0

    def counted(expand: Callable[[RObject], Any]) -> Callable[[RObject], Any]:
        def checked(state: RObject) -> Any:
            nonlocal size
            size += 8 * int(state.value[0])
            check_size(size, "It unpacks to")
            return expand(state)

        return checked

    # R stores a sequence such as 1:2e9 by its length, start and step.
    short_forms = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        short_forms[name] = counted(short_forms[name])
    data = file.read_bytes()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # about the file's extension
        try:
            return rdata.parser.parse_data(data, altrep_constructor_dict=short_forms)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            size = 0
            with suppress(Exception):
                return _parse_past_models(data, short_forms)
            raise InputError(
                f"This is not a readable R file ({error!s:.120}). If R can open it, save the data "
                "frame alone, with saveRDS() or write.csv()."
            ) from error


def _parse_past_models(data: bytes, short_forms: dict[bytes, Any]) -> Any:
    """Parse a binary workspace whose fitted models hold objects that rdata does not know."""
    from rdata.parser._parser import BYTECODE_SPECIAL_SET, RObjectType
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def parse_R_object(self, seen: Any = None, shared: Any = None, info_int: Any = None) -> Any:  # noqa: N802
            if info_int is None or RObjectType(info_int) not in BYTECODE_SPECIAL_SET:
                with self.file.getbuffer() as stored:  # The fourth byte of an object is its kind.
                    at = self.file.tell() + 3
                    stored[at] = _STORED_ALIKE.get(stored[at], stored[at])
                shared = info_int = None  # An ordinary object inside byte code is stored as usual.
            return super().parse_R_object(seen, shared, info_int)

    body = memoryview(re.sub(rb"\A(RDX[23]\n)?X\n", b"", data))
    parser = Parser(body, expand_altrep=True, altrep_constructor_dict=short_forms)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed


class _Reader:
    def __init__(self, encoding: str) -> None:
        self.encoding = encoding
        """For the strings that have none marked."""

    def frames(self, top: RObject) -> dict[str, RObject]:
        if self._is_frame(top):
            return {"1": top}
        saved = self._members(top) if top.info.type.name == "VEC" else self._pairs(top).items()
        return {name: value for name, value in saved if self._is_frame(value)}

    def table(self, frame: RObject) -> pd.DataFrame:
        columns = list(self._columns("", frame))
        row_names = self._pairs(frame.attributes).get("row.names")
        if row_names and row_names.info.type.name == "STR":
            labels = pd.Series(self._strings(row_names))
            if not labels.str.isdigit().all():
                columns.insert(0, ("", labels))
        names = column_names([name for name, _ in columns])
        return pd.DataFrame(dict(zip(names, (values for _, values in columns), strict=True)))

    def _columns(self, name: str, value: RObject) -> Iterator[tuple[str, pd.Series]]:
        """A column, or the columns of a matrix or data frame, named as write.csv names them."""
        about = self._pairs(value.attributes)
        if self._is_frame(value):
            for inner, member in self._members(value):
                yield from self._columns(f"{name}.{inner}" if name else inner, member)
        elif value.info.type.name not in ("LGL", "INT", "REAL", "STR"):
            warn(f"Column {name!r} holds neither numbers nor text, and is left out.")
        elif "dim" in about and (width := int(np.prod(about["dim"].value[1:]))) > 1:
            titles = self._strings(about["dimnames"].value[1]) if "dimnames" in about else []
            whole = self._vector(value).array
            rows = len(whole) // width
            for i, title in enumerate(titles if len(titles) == width else range(1, width + 1)):
                yield f"{name}.{title}", plain_column(pd.Series(whole[i * rows : (i + 1) * rows]))
        else:
            yield name, self._vector(value)

    def _vector(self, value: RObject) -> pd.Series:
        about, kind = self._pairs(value.attributes), value.info.type.name
        classes = self._strings(about.get("class"))
        if kind == "STR":
            text = pd.Series(self._strings(value))
            return plain_column(text.mask(text.isin(self._strings(about.get("na_values")))))
        if "integer64" in classes:  # whole numbers in the bits of a double
            whole = np.ascontiguousarray(value.value, float).view(np.int64)
            return pd.Series(whole).mask(whole == np.iinfo(np.int64).min)
        x = pd.Series(np.ma.filled(value.value.astype(float), np.nan))
        x = x.where(x.notna())  # R's NA is a NaN that makes arithmetic complain.
        if "factor" in classes:
            levels = dict(enumerate(self._strings(about["levels"]), 1))
            used = [level for level in dict.fromkeys(levels.values()) if level]
            return pd.Series(pd.Categorical(x.map(levels).where(lambda s: s.isin(used)), used))
        if "Date" in classes or "POSIXct" in classes:
            unit, in_a_day = ("D", 1) if "Date" in classes else ("s", 86_400)
            x = x.where(x.abs() // in_a_day <= _LAST_DAY)  # In R, the min() of no dates is Inf.
            return pd.to_datetime(x, unit=unit, errors="coerce")
        if kind == "LGL":
            return x.astype("boolean" if x.hasnans else bool)
        if "haven_labelled" not in classes:
            return plain_column(x)
        if "na_values" in about:
            x = x.mask(x.isin(about["na_values"].value))
        if "na_range" in about:
            x = x.mask(x.between(*about["na_range"].value))
        codes = self._members(about["labels"]) if "labels" in about else []
        return with_labels(plain_column(x), {code: label for label, code in codes})

    def _is_frame(self, value: RObject) -> bool:
        return "data.frame" in self._strings(self._pairs(value.attributes).get("class"))

    def _members(self, value: RObject) -> list[tuple[str, RObject]]:
        names = self._strings(self._pairs(value.attributes).get("names"))
        names = names or [str(i) for i in range(1, len(value.value) + 1)]
        return [(name or "", member) for name, member in zip(names, value.value, strict=True)]

    def _pairs(self, node: RObject) -> dict[str, RObject]:
        """A linked list with tags, as R stores attributes and the contents of an rda file."""
        found = {}
        while node is not None and node.info.type.name == "LIST" and node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            found[self._text(symbol.value)], node = node.value
        return found

    def _strings(self, value: RObject) -> list[Any]:
        is_text = value is not None and value.info.type.name == "STR"
        return [None if s.value is None else self._text(s) for s in value.value] if is_text else []

    def _text(self, string: RObject) -> str:
        latin, utf8 = string.info.gp & 4, string.info.gp & 8  # R's marks of an encoding
        if not utf8 and (latin or self.encoding == "iso8859-1"):
            return western(string.value)
        return string.value.decode("utf-8" if utf8 else self.encoding)
