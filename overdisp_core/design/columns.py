"""The user's table, whatever its kind, as plain pandas columns."""

from __future__ import annotations

import difflib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from ..common.arrays import Array
from ..errors import InputError, warn
from .elsewhere import MIXED_MODELS, refuse_other_tools
from .spelling import as_numbers, have_a_unit

COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_LISTED, LEVELS_LISTED = 25, 20  # as many choices, and levels, as a message has room for
_FOR_SEVERAL = {
    "group": f" {MIXED_MODELS}",
    "cluster": " For clusters that are crossed, use sandwich::vcovCL in R.",
}


class Columns(dict[str, pd.Series]):
    """Columns with one index. They are read like a DataFrame's, without its overhead."""

    def __init__(self, columns: dict[str, pd.Series], index: pd.Index) -> None:
        super().__init__(columns)
        self.index = index


Frame: TypeAlias = pd.DataFrame | Columns


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas, Polars or Arrow table, or a dict of arrays, as a DataFrame with text labels."""
    if not isinstance(data, pd.DataFrame):
        if hasattr(data, "collect") and hasattr(data, "collect_schema"):
            data = data.collect()
        if not (hasattr(data, "to_pandas") or isinstance(data, Mapping | np.ndarray | list)):
            raise InputError(
                f"The data must be a table or a dict of arrays, not {type(data).__name__}. "
                "To read a file, use od.read_table."
            )
        try:
            data = data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
        except ImportError:  # Polars without pyarrow
            data = pd.DataFrame({column.name: column.to_numpy() for column in data})
        except (ValueError, TypeError) as error:
            raise InputError(f"The data do not form a table: {error}.") from error
    if not all(isinstance(name, str) for name in data.columns.tolist()):
        data = data.rename(columns=str)
    return data


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices."""
    names = [str(choice) for choice in choices]
    folded = {choice.casefold(): choice for choice in names}
    close = [folded[c] for c in difflib.get_close_matches(str(name).casefold(), folded, n=1)]
    listed = ", ".join(map(repr, names[:_LISTED])) + (", …" if len(names) > _LISTED else "")
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} The choices are {listed}.")


def check_choice(kind: str, name: object, choices: Iterable[str]) -> None:
    """Refuse a name that is not among the choices."""
    if not isinstance(name, str) or name not in choices:
        if kind in ("family", "method", "correction", "covariance", "option"):
            refuse_other_tools(f"Unknown {kind} {name!r}", name)
        raise unknown(kind, name, choices)


def refuse(bad: Any, values: Any, index: pd.Index, problem: str, remedy: str = "") -> None:
    """Raise an error that names the first rows where ``bad`` holds, if there are any."""
    if not np.count_nonzero(bad):
        return
    rows = np.flatnonzero(np.broadcast_to(bad, len(index)))
    first = np.broadcast_to(np.asarray(values), len(index))[rows[:3]].tolist()
    shown = ", ".join(f"{index[i]} ({v!r:.40})" for i, v in zip(rows, first, strict=False))
    more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
    noun = "rows" if len(rows) > 1 else "row"
    raise InputError(f"{problem} in {noun} {shown}{more}. {remedy}".strip())


def column(table: Frame, name: str) -> pd.Series:
    """One column by name. An empty string in it is a gap."""
    if name not in table:
        raise unknown("column", name, table)
    values = table[name]
    if isinstance(values, pd.DataFrame):
        raise InputError(f"The table has more than one column named {name!r}. Rename them.")
    return _without_blanks(values)


def _without_blanks(values: pd.Series) -> pd.Series:
    if values.dtype.kind not in "OU":
        return values
    factor = isinstance(values.dtype, pd.CategoricalDtype)
    with suppress(TypeError):  # Cells such as lists have no distinct values.
        distinct = (values.dtype.categories if factor else values.unique()).tolist()
        if blanks := [cell for cell in distinct if isinstance(cell, str) and not cell.strip()]:
            return (
                values.cat.remove_categories(blanks) if factor else values.mask(values.isin(blanks))
            )
    return values


class Sample:
    """The columns that a fit reads and the arrays that it was given, in the rows still in use."""

    def __init__(self, table: pd.DataFrame, names: Iterable[str], options: dict[str, Any]) -> None:
        self.table, self.index = table, table.index
        self.used = {name: column(table, name) for name in names}
        self.given = {role: option(table, value, role) for role, value in options.items()}
        self.left_out: dict[str, int] = {}
        self.leave_out(gaps([*self.used.values(), *self.given.values()], len(table)), "gaps")

    def leave_out(self, rows: Array, reason: str) -> Array:
        """Drop these rows, and say which are kept."""
        kept = ~rows
        if rows.any():
            self.left_out[reason], self.index = int(rows.sum()), self.index[kept]
            for each in (self.used, self.given):
                for key, v in each.items():
                    each[key] = pd.Series(v.array[kept], self.index, v.dtype, v.name, copy=False)
        if len(self.index) == 0:
            why = "; ".join(f"{n:,} had {reason}" for reason, n in self.left_out.items())
            raise InputError(f"No rows are left to fit: {why or 'the table is empty'}.")
        return kept

    def column(self, name: str) -> pd.Series:
        """As numbers, if the column is text only because of rows that were dropped."""
        kept = self.used[name]
        if not self.left_out or kept.dtype.kind not in "OU" or kept.dtype == "category":
            return kept
        if types.infer_dtype(kept) != "string" or (parsed := as_numbers(kept)) is None:
            return kept
        return parsed if as_numbers(self.table[name].dropna().astype(str)) is None else kept


def aligned(value: Any, data: Any, table: pd.DataFrame, role: str) -> Any:
    """A Series as an array in the order of the table's rows: by label, if both have labels."""
    labelled = isinstance(data, pd.DataFrame) or (
        isinstance(data, Mapping) and any(isinstance(v, pd.Series) for v in data.values())
    )
    if not isinstance(value, pd.Series) or not labelled or value.index.equals(table.index):
        return value.array if isinstance(value, pd.Series) else value
    shared = table.index.isin(value.index) if value.index.nlevels == table.index.nlevels else False
    numbered = value.index.equals(pd.RangeIndex(len(table)))
    by_label = value.index.is_unique and (np.all(shared) or (np.any(shared) and not numbered))
    if np.any(shared) and not (by_label and np.all(shared)):
        how = "by label, and rows without one are dropped" if by_label else "by position"
        warn(
            f"The labels of {role} are not those of the table. It is matched {how}. Give an "
            "array to match by position, or a column's name."
        )
    return (value.reindex(table.index) if by_label else value).array


def option(table: Frame, value: Any, role: str) -> pd.Series:
    """An argument that is a column's name, an array or one number, as a column."""
    if isinstance(value, str):
        return column(table, value)
    if np.shape(value) not in ((), table.index.shape):
        raise InputError(
            f"{role} must be a column's name or one value for each of the {len(table.index):,} "
            f"rows; it has shape {np.shape(value)}.{_FOR_SEVERAL.get(role, '')}"
        )
    values = value if np.ndim(value) else np.full(len(table.index), value)
    return _without_blanks(pd.Series(values, table.index, name=role, copy=True))


def gaps(every: Iterable[pd.Series], rows: int) -> Array:
    """Which rows have a gap in any of the columns."""
    found = np.zeros(rows, bool)
    for values in every:
        if values.dtype.kind == "f" and values.dtype != np.float64:  # Arrow parts NaN from NA
            found |= np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
        else:
            found |= np.asarray(values.array.isna())
    return found


def numbers(values: pd.Series, label: str) -> Array:
    """A column without gaps as finite floats."""
    if values.dtype.kind in "mMc":
        raise InputError(f"{label} has type {values.dtype}; it must hold real numbers.")
    if not (types.is_numeric_dtype(values.dtype) or types.is_bool_dtype(values.dtype)):
        parsed = pd.to_numeric(values.astype(object), errors="coerce")
        refuse(parsed.isna(), values, values.index, f"{label} must be numeric, but has text")
        values = parsed
    result = values.to_numpy(dtype=float, copy=True)
    refuse(~np.isfinite(result), result, values.index, f"{label} is not finite")
    return result


def covariate(values: pd.Series, declared_factor: bool) -> pd.Series:
    """A column without gaps as NumPy numbers, or as a factor with only the levels in use."""
    name, dtype = values.name, values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    if dtype in (np.float64, np.int64):
        return values
    if types.is_object_dtype(dtype):
        values = values.infer_objects()
        if types.infer_dtype(values) in ("decimal", "mixed-integer-float"):
            values = values.astype(float)
    if types.is_bool_dtype(values):
        return values.astype(bool)
    if types.is_integer_dtype(values) and (values.dtype.kind == "i" or values.max() < 2**63):
        return values.astype(np.int64)
    if types.is_numeric_dtype(values) and values.dtype.kind != "c":
        return values.astype(float)
    is_date = values.dtype.kind in "mM" or types.infer_dtype(values) in ("date", "datetime")
    if is_date and not declared_factor:
        raise InputError(
            f"Column {name!r} holds dates or durations. Convert it to a number, such as days "
            f"since the start, or write {_as_factor(name)} to treat it as a factor."
        )
    codes, distinct = values.array.factorize()
    levels = [str(level) for level in distinct.astype(object)]
    if not declared_factor:
        _check_not_numbers(values, levels, codes)
        _check_not_misspelt(name, levels, f"write {_as_factor(name)}")
    ordered, place = np.unique(np.array(levels, object), return_inverse=True)
    return pd.Series(pd.Categorical.from_codes(place[codes], ordered), values.index, name=name)


def like(values: pd.Series, fitted: pd.Series) -> pd.Series:
    """A new column without gaps, with the type of the fitted one."""
    label = f"Column {values.name!r}"
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        levels, values = fitted.cat.categories, values.astype(object)
        values = values.where(values.isin(levels), values.map(str))
        problem = f"{label} has a level that the fit did not see"
        seen = f"It saw {', '.join(map(repr, levels[:LEVELS_LISTED]))}."
        refuse(~values.isin(levels), values, values.index, problem, seen)
        return values.astype(fitted.dtype)
    x = numbers(values, label)
    if fitted.dtype == bool:
        refuse(~np.isin(x, (0, 1)), x, values.index, f"{label} must be true or false, but is not")
    elif fitted.dtype.kind == "i" and values.dtype.kind == "i":
        return values.astype(np.int64)
    exact = np.all(x.astype(fitted.dtype) == x)
    return pd.Series(x.astype(fitted.dtype) if exact else x, values.index)


def check_labels(values: pd.Series) -> None:
    """The labels of groups or clusters are checked like a factor's levels."""
    if values.dtype.kind in "OU" and not isinstance(values.dtype, pd.CategoricalDtype):
        levels = [str(level) for level in values.unique()]
        _check_not_misspelt(values.name, levels, "make the column categorical")


def _as_factor(name: object) -> str:
    return f"C({name})" if str(name).isidentifier() else f"C(`{name}`)"


def _check_not_misspelt(name: object, levels: list[str], remedy: str) -> None:
    """Levels that differ only in case, padding or a final full stop are probably one level."""
    plain = [unicodedata.normalize("NFKC", v).casefold().strip().rstrip(".") for v in levels]
    times = Counter(plain)
    if twins := [level for level, key in zip(levels, plain, strict=True) if times[key] > 1]:
        warn(
            f"Column {name!r} has levels that look alike and are fitted as different ones: "
            f"{', '.join(map(repr, twins[:6]))}. Correct them, or {remedy} if they differ."
        )


def _check_not_numbers(values: pd.Series, levels: list[str], codes: Array) -> None:
    """A column of numbers with a stray word must not pass for a factor."""
    name = values.name
    numeric = pd.notna(pd.to_numeric([v.replace(",", ".") for v in levels], errors="coerce"))
    advice = f"write {_as_factor(name)} if it is a factor"
    if numeric.all():
        message = f"Column {name!r} holds numbers as text, and is fitted as a factor."
        warn(f"{message} Convert it, or {advice}.")
    elif numeric[codes].mean() >= 0.5 or numeric.sum() > 2 * (~numeric).sum():
        problem = f"Column {name!r} is mostly numbers, but has text"
        refuse(~numeric[codes], values, values.index, problem, f"Correct it, or {advice}.")
    elif have_a_unit(levels):
        message = f"Column {name!r} holds numbers with a unit, and is fitted as a factor."
        warn(f"{message} Remove the unit and any stray text, or {advice}.")
