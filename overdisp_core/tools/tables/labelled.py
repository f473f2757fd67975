"""Read the files of Stata, SPSS and SAS, in which numeric codes may have labels."""

import warnings
from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.io.stata import StataReader

from overdisp_core.common.encoding import western
from overdisp_core.tools.tables import limits
from overdisp_core.tools.tables.layout import column_names
from overdisp_core.tools.tables.options import Options
from overdisp_core.tools.tables.typed import plain_column


def read_stata(file: Path, _: Options) -> pd.DataFrame:
    """Read a Stata file. A variable becomes a factor if all its values have labels."""
    table = pd.read_stata(file, convert_categoricals=False, preserve_dtypes=False)
    with warnings.catch_warnings(), StataReader(file, order_categoricals=False) as reader:
        warnings.simplefilter("ignore")
        for labels in reader.value_labels().values():
            labels |= _distinct(labels)
        labelled = reader.read()
    for name, column in labelled.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            if all(isinstance(level, str) for level in column.cat.categories):
                table[name] = column
        elif column.dtype.kind == "O":
            table[name] = column.mask(column == "")  # Stata's missing string
    return table


def read_old_stata(file: Path, options: Options) -> pd.DataFrame:
    """Before version 14, Stata recorded no encoding. pandas then reads each byte as a letter."""

    def recoded(text: str) -> str:
        data = text.encode("latin-1")
        try:
            return data.decode(options.encoding or "utf-8")
        except UnicodeDecodeError:
            if options.encoding:
                raise
            return western(data)

    table = read_stata(file, options)
    for name, column in table.items():
        if column.dtype.kind == "O":
            table[name] = column.map(recoded, na_action="ignore")
    return table.rename(columns=recoded)


def read_with_readstat(function: str, file: Path, options: Options) -> pd.DataFrame:
    """Read an SPSS or SAS file by that function of pyreadstat, with Stata's rule for labels."""
    import pyreadstat

    read = partial(getattr(pyreadstat, function), str(file), dates_as_pandas_datetime=True)
    if options.encoding:
        read = partial(read, encoding=options.encoding)
    about = read(metadataonly=True)[1]
    row_bytes = sum(max(8, width) for width in about.variable_storage_width.values()) or 8
    limits.check_size((about.number_rows or 0) * row_bytes, "It unpacks to")
    table, about = read(row_limit=limits.MAX_BYTES // row_bytes + 1)  # Not all state their length.
    limits.check_size(len(table) * row_bytes, "It unpacks to at least")
    labels = about.variable_value_labels
    columns = [with_labels(plain_column(table[name]), labels.get(name, {})) for name in table]
    return pd.DataFrame(dict(zip(column_names(list(table)), columns, strict=True)))


def with_labels(column: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """The codes as a factor if every one of them has a label, and otherwise as they are."""
    codes = sorted(column.dropna().unique()) if labels else []
    if not codes or not all(labels.get(code) for code in codes):
        return column
    distinct = _distinct(labels)
    factor = pd.Categorical(column, codes).rename_categories([distinct[code] for code in codes])
    return pd.Series(factor)


def _distinct(labels: Mapping[Any, str]) -> dict[Any, str]:
    """Two codes with one label stay two levels."""
    times = Counter(labels.values())
    return {
        code: f"{text} ({str(code).removesuffix('.0')})" if times[text] > 1 else text
        for code, text in labels.items()
    }
