"""Case studies that check themselves: the ledger and the notebook runner.

A notebook needs only the three functions exported here. Importing them loads no notebook tool.
"""

from overdisp_core.replication.cases import rerun
from overdisp_core.replication.recorder import quote, record

__all__ = ["quote", "record", "rerun"]
