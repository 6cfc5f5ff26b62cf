"""Pictures of a factor, a run, a mesh and an antenna. They need matplotlib, which the extra "plot" brings.

Each function draws on `ax`, or else on a new figure of pyplot's, and returns the axes.
"""

from ooc_ilu.plot.antennas import polar, s_parameters, smith
from ooc_ilu.plot.factors import fill, levels
from ooc_ilu.plot.meshes import mesh
from ooc_ilu.plot.runs import MemoryTrace, convergence, memory

__all__ = ["MemoryTrace", "convergence", "fill", "levels", "memory", "mesh", "polar", "s_parameters", "smith"]
