"""Tables in: the package's own data sets and the reader's files."""

from overdisp_core.tools.tables.datasets import load
from overdisp_core.tools.tables.files import read_table

__all__ = ["load", "read_table"]
