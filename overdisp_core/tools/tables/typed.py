"""Read Parquet, and give the columns of any typed file the types that text would give them."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from overdisp_core.tools.tables.layout import column_names
from overdisp_core.tools.tables.limits import check_size
from overdisp_core.tools.tables.options import Options

_EXACT = 2**53  # below which a float holds every whole number
_ROWS_AT_ONCE = 1024


def plain_column(column: pd.Series) -> pd.Series:
    """Whole numbers without gaps as integers, and an empty string as a gap."""
    if column.dtype.kind == "f":
        whole = (column.abs() < _EXACT).all() and (column % 1 == 0).all()
        return column.astype(np.int64 if whole else float)
    return column.mask(column == "") if column.dtype.kind == "O" else column


def read_parquet(file: Path, _: Options) -> pd.DataFrame:
    """Read a Parquet file, once its size in memory is known to be within the limit."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    with pq.ParquetFile(file) as source:
        column_names(source.schema_arrow.names)
        _check_expansion(file)
        columns = source.read()
    for i, field in enumerate(columns.schema):
        if pa.types.is_decimal(field.type):
            columns = columns.set_column(i, field.name, columns[i].cast(pa.float64()))
        elif pa.types.is_date32(field.type):  # A database's "infinity" is no date in Python.
            after, before = (
                pc.greater_equal(columns[i], date.min),
                pc.less_equal(columns[i], date.max),
            )
            dates = pc.if_else(pc.and_(after, before), columns[i], None)
            columns = columns.set_column(i, field.name, dates)
    table: pd.DataFrame = columns.to_pandas()
    named = [name for name in table.index.names if name is not None and name not in table]
    return (table.reset_index(named) if named else table).reset_index(drop=True)


def _check_expansion(file: Path) -> None:
    """Runs and dictionaries hide most of the size, so count the values as well as the bytes."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    meta = pq.read_metadata(file)
    size, delta = 0, set()
    for group in map(meta.row_group, range(meta.num_row_groups)):
        for i in range(group.num_columns):
            each = max(8, meta.schema.column(i).length or 0)
            size += max(group.column(i).total_uncompressed_size, each * group.column(i).num_values)
            if any(name.endswith("BYTE_ARRAY") for name in group.column(i).encodings):
                delta.add(meta.schema.column(i).path)
    check_size(size, "It unpacks to")
    text = [column.path for column in meta.schema if column.physical_type == "BYTE_ARRAY"]
    text = [path for path in text if path not in delta]  # pyarrow makes no dictionary of these.
    with pq.ParquetFile(file, read_dictionary=text) as source:
        for batch in source.iter_batches(_ROWS_AT_ONCE, columns=list(delta)) if delta else ():
            check_size(size := size + batch.nbytes, "It unpacks to at least")
        chunks = [chunk for column in source.read(text).columns for chunk in column.chunks]
    for chunk in chunks:
        if pa.types.is_dictionary(chunk.type):
            size += pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
    check_size(size, "It unpacks to")
