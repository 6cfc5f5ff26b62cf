from typing import Any

from ooc_ilu.arrays import Offsets, Reals
from ooc_ilu.em.kernels.nearness import BoxTree

class Surgery:
    point_count: int
    triangle_count: int
    def __init__(
        self,
        surface: Any,
        original: BoxTree,
        tolerances: Reals,
        tilt: float,
        spare_points: int = 0,
        spare_triangles: int = 0,
    ) -> None: ...
    def split(self, ends: Offsets, shares: Reals) -> None: ...
    def collapse(self, ends: Offsets, short: float, long: float) -> Offsets: ...
    def flip(self) -> None: ...
    def relax(self) -> None: ...
