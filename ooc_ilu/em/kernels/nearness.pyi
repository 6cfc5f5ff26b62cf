from collections.abc import Iterator

from ooc_ilu.arrays import Offsets, Reals

class BoxTree:
    points: Reals
    members: Offsets
    def __init__(self, points: Reals, members: Offsets, groups: Offsets | None = None) -> None: ...
    def nearest(
        self, places: Reals, groups: Offsets | None = None, reach: float = ..., tangents: Reals | None = None
    ) -> tuple[Offsets, Reals]: ...
    def along(
        self, starts: Reals, ends: Reals, gap: float, own: Offsets | None = None
    ) -> Iterator[tuple[Offsets, Offsets]]: ...
