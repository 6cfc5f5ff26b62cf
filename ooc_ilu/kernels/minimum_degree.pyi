from ooc_ilu.arrays import Indices
from ooc_ilu.kernels.graph import Graph

def minimum_fill_order(graph: Graph, members: Indices, number: Indices) -> Indices: ...
