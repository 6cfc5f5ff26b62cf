from ooc_ilu.arrays import Indices
from ooc_ilu.kernels.front import Front
from ooc_ilu.kernels.lines import Lines
from ooc_ilu.kernels.panel import Panel

def assign(x: Front, source: Front) -> None: ...
def forward(x: Front, panel: Panel, triangle: int, source: Front, tau: float) -> bool: ...
def backward(x: Front, panel: Panel, triangle: int, source: Front, tau: float) -> bool: ...
def subtract_product(
    x: Front,
    lines: Lines,
    numbers: Indices,
    positions: Indices,
    conjugated: bool,
    strip: Panel,
    triangle: int,
    index: Front,
    taken: Indices,
    places: Indices,
) -> None: ...
