"""An out-of-core block ILU preconditioner: larger than RAM, under a memory cap, and resumable."""

import logging

from ooc_ilu import former_names, gallery, plot, preconditioners
from ooc_ilu.api.direct import factorized, spsolve
from ooc_ilu.api.factor import factor
from ooc_ilu.api.plan import Plan, plan
from ooc_ilu.api.spilu import spilu
from ooc_ilu.apply.preconditioner import Preconditioner, open
from ooc_ilu.errors import BreakdownError, ClusterError, InputError, MemoryBudgetError, OocIluError, StoreError
from ooc_ilu.krylov import SolveResult, solve
from ooc_ilu.matrix.files import read_matrix
from ooc_ilu.matrix.source import BlockSource

__version__ = "0.3.0"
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
    "factorized",
    "gallery",
    "open",
    "plan",
    "plot",
    "preconditioners",
    "read_matrix",
    "solve",
    "spilu",
    "spsolve",
]

logging.getLogger("ooc_ilu").addHandler(logging.NullHandler())
former_names.keep(
    __name__, {"planning": "api.plan", "temporary": "api.spilu", "factoring": "api.factor", "url": "runtime.url"}
)
