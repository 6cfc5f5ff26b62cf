"""An out-of-core block ILU preconditioner: larger than RAM, under a memory cap, and resumable."""

import logging

from ooc_ilu import gallery, plot, preconditioners
from ooc_ilu.apply.preconditioner import Preconditioner, open
from ooc_ilu.errors import BreakdownError, ClusterError, InputError, MemoryBudgetError, OocIluError, StoreError
from ooc_ilu.factoring import factor
from ooc_ilu.krylov import SolveResult, solve
from ooc_ilu.matrix.files import read_matrix
from ooc_ilu.matrix.source import BlockSource
from ooc_ilu.planning import Plan, plan
from ooc_ilu.temporary import spilu

__version__ = "0.1.0"
__all__ = [
    "BlockSource",
    "BreakdownError",
    "ClusterError",
    "InputError",
    "MemoryBudgetError",
    "OocIluError",
    "Plan",
    "Preconditioner",
    "SolveResult",
    "StoreError",
    "factor",
    "gallery",
    "open",
    "plan",
    "plot",
    "preconditioners",
    "read_matrix",
    "solve",
    "spilu",
]

logging.getLogger("ooc_ilu").addHandler(logging.NullHandler())
