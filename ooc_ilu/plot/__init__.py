"""Pictures of a factor and of a run. They need matplotlib, which the extra "plot" brings.

Each function draws on `ax`, or else on a new figure of pyplot's, and returns the axes.
"""

from ooc_ilu.plot.factors import fill, levels
from ooc_ilu.plot.runs import MemoryTrace, convergence, memory

__all__ = ["MemoryTrace", "convergence", "fill", "levels", "memory"]
