"""Each kind of input file, from a `Sheet` of cells to a `Table` keyed by firm and period.

common      what they share: lists of sources, provenance, allowed names and repeated rows
start_stop  rows that are at risk from a start to a stop, as one row for each period
rows        the panel's calendar and rows
events      files of events, lists of defaults and other exits, and the types and times of exits
macro       macro series, also those finer or coarser than the panel
"""

from fwdint.data.inputs.common import Sources
from fwdint.data.inputs.macro import read_macro
from fwdint.data.inputs.rows import read_rows

__all__ = ["Sources", "read_macro", "read_rows"]
