"""Read the formats that record their own column types: Stata and Parquet."""

import warnings
from collections import Counter
from pathlib import Path

import pandas as pd
from pandas.io.stata import StataReader

from overdisp_core.tables.layout import column_names
from overdisp_core.tables.limits import check_size


def read_stata(file: Path) -> pd.DataFrame:
    """Read a Stata file. A variable becomes a factor if all its values have labels."""
    table = pd.read_stata(file, convert_categoricals=False, preserve_dtypes=False)
    with warnings.catch_warnings(), StataReader(file, order_categoricals=False) as reader:
        warnings.simplefilter("ignore")
        for labels in reader.value_labels().values():  # two codes with one label stay two levels
            times = Counter(labels.values())
            labels |= {code: f"{text} ({code})" for code, text in labels.items() if times[text] > 1}
        labelled = reader.read()
    for name, column in labelled.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            if all(isinstance(level, str) for level in column.cat.categories):
                table[name] = column
        elif column.dtype.kind == "O":
            table[name] = column.mask(column == "")  # Stata's missing string
    return table


def read_parquet(file: Path) -> pd.DataFrame:
    """Read a Parquet file, once its size in memory is known to be within the limit."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with pq.ParquetFile(file) as source:
        column_names(source.schema_arrow.names)
        _check_expansion(file)
        columns = source.read()
    for i, field in enumerate(columns.schema):
        if pa.types.is_decimal(field.type):
            columns = columns.set_column(i, field.name, columns[i].cast(pa.float64()))
    table: pd.DataFrame = columns.to_pandas()
    named = [name for name in table.index.names if name is not None and name not in table]
    return (table.reset_index(named) if named else table).reset_index(drop=True)


def _check_expansion(file: Path) -> None:
    """Runs and dictionaries hide most of the size, so count the values as well as the bytes."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    meta = pq.read_metadata(file)
    size = 0
    for group in map(meta.row_group, range(meta.num_row_groups)):
        for i in range(group.num_columns):
            each = max(8, meta.schema.column(i).length or 0)
            size += max(group.column(i).total_uncompressed_size, each * group.column(i).num_values)
    check_size(size, "It unpacks to")
    text = [column.path for column in meta.schema if column.physical_type == "BYTE_ARRAY"]
    with pq.ParquetFile(file, read_dictionary=text) as source:
        chunks = [chunk for column in source.read(text).columns for chunk in column.chunks]
    for chunk in chunks:
        if pa.types.is_dictionary(chunk.type):
            size += pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
    check_size(size, "It unpacks to")
