from ooc_ilu.arrays import Array
from ooc_ilu.kernels.graph import Graph

def separate(graph: Graph, heaviest_share: float, multilevel: bool, end: int = -1) -> tuple[Array, float]: ...
