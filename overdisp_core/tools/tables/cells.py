"""Turn columns of text into numbers, truth values or labels. Nothing is evaluated."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress

import pandas as pd

from overdisp_core.design import spelling
from overdisp_core.design.spelling import GAPS, NUMBER_GAPS
from overdisp_core.errors import InputError, warn
from overdisp_core.tools.tables.options import Options

_PADDING = " \t\n\u00a0\u200b\u202f\u3000"
_SPACERS = " '\u00a0\u2009\u202f\u2019"
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789+-.,"}  # from East Asian keyboards
_SIGN = "[-+\u2212]?"
_TRUTHS_TRIED = 7  # distinct words: more than the usual spellings of true and false
_OTHER = {".": ",", ",": "."}


def _number(mark: str) -> str:
    """The pattern of a number with this decimal mark, its thousands grouped or not."""
    grouped = f"[1-9][0-9]{{0,2}}(?:[{_OTHER[mark]}{_SPACERS}][0-9]{{3}})+"
    digits = f"(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return f"{_SIGN}(?:(?:{digits})(?:[eE][-+]?[0-9]+)?|[iI]nf)"


_NUMBER = {mark: _number(mark) for mark in _OTHER}
_ANY_NUMBER = re.compile(f"(?:{_NUMBER['.']}|{_NUMBER[',']})")
AMBIGUOUS = re.compile(f"{_SIGN}[1-9][0-9]{{0,2}}[.,][0-9]{{3}}")


def is_number(cell: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    plain = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    return _ANY_NUMBER.fullmatch(plain) is not None


def tidy_text(cells: pd.Series) -> pd.Series:
    """Remove padding, and give accented letters and digits one coding each."""
    cells = cells.str.strip(_PADDING)
    if "".join(cells.tolist()).isascii():
        return cells
    cells = cells.str.normalize("NFC")
    return cells.mask(cells.map(is_number), cells.str.translate(_FULL_WIDTH))


def convert(
    table: pd.DataFrame, options: Options, is_text: Callable[[str], bool], usual: str | None = "."
) -> pd.DataFrame:
    """Give each text column its type.

    ``is_text`` says whether the file itself marks a cell as text. ``usual`` is the decimal mark
    that this kind of file has when none of its numbers tells.
    """
    labels = options.labels or []
    for name in (name for name in labels if name not in table):
        known = ", ".join(map(repr, table.columns[:25]))
        raise InputError(f"labels= names {name!r}, but the columns are {known}.")
    text = {name: _Column(table[name]) for name, kind in table.dtypes.items() if kind.kind == "O"}
    result = table.copy(deep=False)
    for name in dict.fromkeys(labels):
        result[name] = text.pop(name).as_text().astype("category")
    parsed = table.select_dtypes("float")  # with the usual mark
    written = set().union(*(column.marks for column in text.values()))
    if shown := written | ({usual} if usual and parsed.shape[1] else set()):
        usual = shown.pop() if len(shown) == 1 else None
    for name, column in text.items():
        result[name] = column.typed(options.decimal, usual)
        if twins := column.merged_codes(result[name]):
            if all(map(is_text, twins)):
                result[name] = column.as_text()
                continue
            warn(
                f"{column.place(twins[1])} is read as the same number as {twins[0]!r}. "
                f"If they are codes, give labels={name!r}."
            )
    if not options.decimal and usual == "." and "." not in written:
        _question_points(text.values(), parsed)
    return result


def _question_points(columns: Iterable["_Column"], parsed: pd.DataFrame) -> None:
    """Warn of a point that could group thousands, unless the ``parsed`` columns have fractions."""
    for column in columns:
        if (cell := column.thousand()) and not (parsed % 1 > 0).any(axis=None):
            warn(
                f"{column.place(cell)} is read as a fraction, but stands among whole numbers. "
                "Give decimal=',' if the point groups thousands, or decimal='.' if it does not."
            )


class _Column:
    """A column of text, studied through its distinct values."""

    def __init__(self, column: pd.Series) -> None:
        self.name = column.name
        self.codes, distinct = pd.factorize(column.fillna("").astype(str))
        cells = tidy_text(pd.Series(distinct))
        self.values = cells.mask(spelling.marked_gaps(cells), "")
        self.gap = self.values.isin(NUMBER_GAPS)
        self.number = self.values.str.fullmatch(_ANY_NUMBER.pattern)
        self.words = self.values[~self.gap & ~self.number]
        rows = self.number.to_numpy()[self.codes].sum()
        self.numeric = 2 * rows >= (~self.gap).to_numpy()[self.codes].sum() and rows > 0
        numbers = self.values[self.number & self.numeric]
        # The decimal marks without which some number here cannot be read.
        self.marks = {m for m in _OTHER if not numbers.str.fullmatch(_NUMBER[_OTHER[m]]).all()}

    def as_text(self) -> pd.Series:
        return self._by_row(self.values.mask(self.values.isin(GAPS)))

    def typed(self, decimal: str | None, usual: str | None) -> pd.Series:
        """Return the column in its type. One stray word keeps it as text."""
        if (amounts := self._amounts(decimal, usual)) is not None:
            return amounts
        values = self.values.mask(self.values.isin(GAPS))
        if self.numeric:
            mark = decimal or self._decimal_mark(usual)
            readable = self.values.str.fullmatch(_NUMBER[mark])
            plain = self.values.str.replace(f"[{_OTHER[mark]}{_SPACERS}]", "", regex=True)
            plain = plain.str.replace(",", ".").str.replace("\u2212", "-")
            self._refuse(self.values[self.number & ~readable], f"is no number if {decimal=}")
            values = plain.where(readable, values).mask(self.gap)
            if self.words.empty:
                values = pd.to_numeric(values)
        elif values.isna().all():
            values = values.astype(float)
        elif self.words.head(_TRUTHS_TRIED).str.lower().isin(["true", "false"]).all():
            truth = self.values.str.lower().map({"true": True, "false": False})
            if (truth.notna() | self.gap).all():
                values = truth.astype("boolean" if self.gap.any() else "bool")
        return self._by_row(values)

    def merged_codes(self, typed: pd.Series) -> list[str]:
        """Cells such as 1.1 and 1.10, which are one number in the ``typed`` column."""
        if not self.numeric or typed.dtype.kind == "O":
            return []
        values = typed.groupby(self.codes).first()
        return spelling.merged_codes(self.values[self.number], values)

    def pointed(self) -> pd.Series:
        """The cells such as 1.012, if any other numbers are whole and below a thousand."""
        numbers = self.values[self.number]
        if not self.numeric or not spelling.may_be_thousands(numbers.tolist()):
            return numbers[:0]
        return numbers[numbers.str.contains(".", regex=False)]

    def thousand(self) -> str | None:
        """The first of them, if it stands among whole numbers."""
        pointed = self.pointed()
        return pointed.iloc[0] if 0 < len(pointed) < self.number.sum() else None

    def place(self, cell: str) -> str:
        row = (self.codes == (self.values == cell).argmax()).argmax() + 1
        return f"In column {self.name!r}, row {row} of the data, {cell!r}"

    def _by_row(self, values: pd.Series) -> pd.Series:
        return values.take(self.codes).reset_index(drop=True)

    def _amounts(self, decimal: str | None, usual: str | None) -> pd.Series | None:
        """Percentages or sums of money as numbers. Any doubt leaves them as they are written."""
        if self.words.empty or (bare := spelling.without_unit(self.values)) is None:
            return None
        column = _Column(self._by_row(bare))
        if not decimal and not column.marks and not self.words.str.contains("%").any():
            if self.words.str.contains("[$£].*,").any():
                decimal = "."  # Dollars and pounds are not written with three decimals and a comma.
            elif len(column.pointed()):
                warn(
                    f"{self.place(self.words.iloc[0])} is kept as text, since the column's sums "
                    "may have fractions or thousands. Give decimal='.' or decimal=','."
                )
                return None
        with suppress(InputError):
            numbers = column.typed(decimal, usual)
            return None if numbers.dtype.kind == "O" else numbers
        return None

    def _decimal_mark(self, usual: str | None) -> str:
        """Decide from the numbers themselves; never guess that 1,234 means a thousand."""
        numbers = self.values[self.number]
        if len(self.marks) == 2:
            commas = numbers[~numbers.str.fullmatch(_NUMBER["."])]
            self._refuse(commas, "has a decimal comma, but others there have a point")
        mark = next(iter(self.marks), usual)
        doubtful = numbers[numbers.str.fullmatch(AMBIGUOUS.pattern)]
        if mark:
            grouped = numbers[numbers.str.contains(_OTHER[mark], regex=False)]
            proven = not grouped.isin(doubtful).all()  # by a 1,234.5 or a 1,234,567
            doubtful = doubtful[:0] if proven else grouped
        self._refuse(doubtful, "may be a fraction or thousands. Give decimal='.' or decimal=','")
        return mark or "."

    def _refuse(self, values: pd.Series, complaint: str) -> None:
        if len(values):
            raise InputError(f"{self.place(values.iloc[0])} {complaint}.")
