"""What the spelling of a column's cells shows: gaps, units, and codes that resemble numbers."""

import re
from collections.abc import Collection

import pandas as pd

GAPS = ("", "NA", ".")
# Any of these could be a level of a factor, so they are gaps only among numbers.
NUMBER_GAPS = (*GAPS, "N/A", "n/a", "na", "NaN", "nan", "NULL", "null", "<NA>")

# A spreadsheet's errors in any language: #DIV/0!, #NAME?, #WERT!. SPSS exports gaps as #NULL!.
_ERROR = r"#¡?¿?[A-ZÀ-Þ]{3,}(?:/0)?[!?]|#(?:N/[ABD]|NV|N\.A\.|SAKNAS)|Err:5[0-9]{2}"
_SPECIAL = r"\.[a-zA-Z_]"  # Stata's .a to .z, and SAS's .A to .Z and ._
_MARKED_GAP = re.compile(f"{_ERROR}|{_SPECIAL}")

_UNIT = "%|[A-Z]{0,2}[$]|[£€¥₹]"
_SPACE = "[ \u00a0\u202f]*"
_DIGITS = "[-+\u2212]?[0-9.,][0-9.,' \u00a0\u202f]*"
_AMOUNT = f"[-+\u2212]?(?:{_UNIT}){_SPACE}{_DIGITS}|{_DIGITS}(?:{_UNIT})"
_BOUNDS = ("<", ">", "≤", "≥")  # <1% could be a stray value or the name of a class
_MEASURE = re.compile(r"[-+]?[0-9][0-9.,]* *([^\W\d_][^\d\s]*)$")

_SECTION = re.compile(r"[0-9]+[.,][1-9][0-9]{0,2}")  # as in 1.9, 1.10, 1.11
_PADDED_OR_LONG = re.compile(r"0[0-9]+|[0-9]{16,}")
_GROUPED = re.compile(r"-?(?:[0-9]{1,3}|[1-9][0-9]{0,2}\.[0-9]{3})")


def is_gap(cell: str) -> bool:
    """Say whether a cell would be a gap among numbers."""
    return cell in NUMBER_GAPS or _MARKED_GAP.fullmatch(cell) is not None


def marked_gaps(cells: pd.Series) -> pd.Series:
    """Which of a column's distinct cells are another program's marks for a gap."""
    errors, special = cells.str.fullmatch(_ERROR), cells.str.fullmatch(_SPECIAL)
    if not special.any():
        return errors
    others = cells[~errors & ~special & ~cells.isin(GAPS)]
    suffixes = others.empty or others.str.match(r"\.[a-zA-Z]").any()  # such as .c, .h and .py
    return errors if suffixes else errors | special


def without_unit(cells: pd.Series) -> pd.Series | None:
    """The cells without the percent or currency sign that they share, if there is one."""
    if not cells.str.contains("[%$£€¥₹]").any():
        return None
    cells = cells.str.replace(r"^\((.*)\)$", r"-\1", regex=True)  # an accountant's minus
    marked = cells.str.fullmatch(_AMOUNT)
    units = set(cells[marked].str.extract(f"({_UNIT})", expand=False))
    bare = cells[~marked & ~cells.isin(NUMBER_GAPS)]
    # Beside 25%, a bare 0.5 could be on either scale.
    if len(units) != 1 or not bare.str.fullmatch("0" if units == {"%"} else _DIGITS).all():
        return None
    return cells.str.replace(f"{_SPACE}(?:{_UNIT}){_SPACE}", "", regex=True)


def have_a_unit(levels: list[str]) -> bool:
    """Whether most levels are like 25% or $20, or all of several are like 5 mg."""
    signed = sum(re.fullmatch(_AMOUNT, level) is not None for level in levels)
    bounds = sum(level.startswith(_BOUNDS) for level in levels)
    if signed > max(2 * (len(levels) - signed - bounds), bounds):
        return True
    units = {match and match[1] for match in map(_MEASURE.match, levels)}
    return len(levels) > 2 and len(units) == 1 and None not in units


def may_be_codes(numbers: Collection[str]) -> bool:
    """Whether these are spelt like labels, which could differ although their values are equal."""
    if _tenths(numbers) or (numbers and all(map(_SECTION.fullmatch, numbers))):
        return True
    return all(map(str.isdigit, numbers)) and any(map(_PADDED_OR_LONG.fullmatch, numbers))


def _tenths(numbers: Collection[str]) -> list[str]:
    """The first and the tenth of a series, such as 1.1 and 1.10, if both are there."""
    firsts = {cell[:-1] for cell in numbers if cell.endswith((".10", ",10"))} & set(numbers)
    return [min(firsts), min(firsts) + "0"] if firsts else []


def may_be_thousands(numbers: Collection[str]) -> bool:
    """Whether these could all be whole numbers, with a point before the last three digits."""
    return all(map(_GROUPED.fullmatch, numbers))


def merged_codes(spelt: pd.Series, values: pd.Series) -> list[str]:
    """Codes such as 1.1 and 1.10 that have one value, if there are any."""
    cells = spelt.tolist()
    if (twins := _tenths(cells)) or not may_be_codes(cells):
        return twins
    spelt = spelt.drop_duplicates()
    values = values[spelt.index]
    again = values[values.duplicated()]
    return spelt[values == again.iloc[0]].tolist() if len(again) else []


def as_numbers(cells: pd.Series) -> pd.Series | None:
    """Text without gaps as numbers, if every cell is one and no two codes become the same."""
    codes, distinct = pd.factorize(cells)
    spelt = pd.Series(distinct, dtype=str).str.strip()
    bare = without_unit(spelt)
    if bare is not None and spelt.str.contains("[$£]").any():
        bare = bare.str.replace(r",(?=[0-9]{3}\b)", "", regex=True)
    elif bare is not None:
        if not spelt.str.contains("%").any() and bare.str.contains(r"\.[0-9]{3}$").any():
            return None  # 1.200 € could be a fraction or thousands.
        bare = bare.str.replace(r",(?=[0-9]{1,2}$)", ".", regex=True)
    values = pd.to_numeric(spelt if bare is None else bare, errors="coerce")
    if values.isna().any() or merged_codes(spelt, values):
        return None
    return pd.Series(values.to_numpy()[codes], cells.index, name=cells.name)
