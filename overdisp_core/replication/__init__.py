"""Case studies that check themselves: the ledger and the notebook runner.

A notebook or a test needs only the functions exported here.
Importing them loads no notebook tool.
"""

from overdisp_core.replication.cases import rerun
from overdisp_core.replication.inputs import case_table
from overdisp_core.replication.recorder import quote, record
from overdisp_core.replication.verification import check_numbers

__all__ = ["case_table", "check_numbers", "quote", "record", "rerun"]
