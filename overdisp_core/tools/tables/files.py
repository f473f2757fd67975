"""Read the user's file, whatever its format."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from overdisp_core.errors import InputError, warn
from overdisp_core.replication.files import naming
from overdisp_core.tools.tables.formats import recognise
from overdisp_core.tools.tables.layout import Row
from overdisp_core.tools.tables.limits import check_size
from overdisp_core.tools.tables.options import Options, listed
from overdisp_core.tools.tables.packed import unpacked
from overdisp_core.tools.tables.totals import describe_totals


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    names: str | Sequence[str] | None = None,
    labels: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a table from text, a workbook, or a file of R, Stata, SPSS, SAS or Parquet.

    The format and layout are worked out from the contents. Where a file can be read in two
    ways, the error names the option that settles it.

    Parameters
    ----------
    path
        A local file of at most 4 GB, before and after decompression.
    sep
        The character between columns: ``"tab"`` for a tab, ``" "`` for any run of blanks.
    decimal
        The decimal mark, ``"."`` or ``","``. The other one may then group thousands.
    encoding
        The encoding of a text file with no byte-order mark, such as ``"cp1250"``; or of an R,
        SPSS, SAS or older Stata file that does not record the right one.
    header
        The line or spreadsheet row that holds the column names, counting from 1.
    sheet
        The name of a workbook's sheet or of a data frame in an R file, or its position counting
        from 1.
    names
        The names of the columns of a file with no header, as a list or as ``"site,dose,y"``.
        With ``header``, they replace the names on that line.
    labels
        Columns to keep as they are written and to use as factors, such as codes 1.1 and 1.10.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large, ambiguous or not a table.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import overdisp_core as od
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "plates.csv")
    ...     _ = file.write_text("Second assay\\ndose;colonies\\n0,5;15\\n1,5;21\\n")
    ...     od.read_table(file)
       dose  colonies
    0   0.5        15
    1   1.5        21
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_table() needs the path of a file, not a {type(path).__name__}.")
    options = Options(
        sep, decimal, encoding, header, sheet, listed(names, "names"), listed(labels, "labels")
    )
    file = Path(os.path.expanduser(path))
    with naming(file):
        table = _read(file, options)
        if table.empty:
            raise InputError("The table has column names but no rows.")
    if totals := describe_totals(table):
        warn(f"{file}: {totals}")
    return table


def read_rows(file: Path, **options: Any) -> list[Row]:
    """Every row of a file as text, with its titles and headings, for a list that is no data set."""
    table = _read(file, Options(**options, as_written=True))
    if table.columns.empty or 0 in table.columns:
        return [Row(line, [c for c in cells if pd.notna(c)]) for line, *cells in table.itertuples()]
    # The other formats store the names apart from the values.
    rows = [table.columns, *table.astype(object).where(table.notna(), "").to_numpy()]
    return [Row(line, [str(cell).strip() for cell in cells]) for line, cells in enumerate(rows, 1)]


def _read(file: Path, options: Options) -> pd.DataFrame:
    try:
        if not file.is_file():
            raise InputError("This is not a file." if file.exists() else "There is no such file.")
        check_size(file.stat().st_size, "The file takes")
        with unpacked(file) as contents:
            return recognise(contents).read(contents, options)
    except OSError as error:
        raise InputError(f"The file cannot be opened: {error.strerror}.") from error
