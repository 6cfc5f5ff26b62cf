"""The panels made so far: which of them touch which unknowns, and getting them back from memory or disk."""

import threading
from array import array
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from operator import attrgetter

import numpy as np

from ooc_ilu.arrays import Indices
from ooc_ilu.kernels.front import blocks_of
from ooc_ilu.kernels.packing import widened
from ooc_ilu.kernels.panel import Panel
from ooc_ilu.planner.layout import Layout
from ooc_ilu.store.level import Level, OddPivots, Packed

RESTORED = -1  # the job of the panels that an earlier run made
_SERIAL_BITS = 40  # of a record's rank, below those of its job
_LINK_BYTES = 13  # of the link from a record to one planned panel that it touches
_USUAL_LINKS = 400  # the bytes of a record's links that the budget allows for; the cache pays for more
# A cache that holds the panels around the work: so many bytes, or so many of the largest panel.
_USEFUL_BYTES = 24 * 2**20
_USEFUL_PANELS = 32


def useful_cache(largest_panel: int) -> int:
    """The bytes of a cache that holds the panels around the work. More would cost memory and gain no time."""
    return max(_USEFUL_BYTES, _USEFUL_PANELS * largest_panel)


class Record:
    """A panel's handle. Records sort in the order of elimination."""

    __slots__ = (
        "homes",
        "index",
        "is_strip",
        "job",
        "level",
        "nbytes",
        "odd_pivots",
        "packed",
        "panel",
        "rank",
        "targets",
    )

    def __init__(self, job: int, serial: int, panel: Panel, homes: list[int], targets: Sequence[int]) -> None:
        self.job = job
        self.rank = job << _SERIAL_BITS | serial
        self.is_strip = panel.is_strip
        self.nbytes = panel.nbytes
        self.homes = homes  # the planned panels of its columns
        self.targets = targets  # and those of its rows
        self.panel: Panel | None = panel  # until it is on disk and has left the cache
        self.packed: Packed | None = None  # until it is on disk
        self.odd_pivots: OddPivots | None = None
        self.level: Level
        self.index: int

    def __lt__(self, other: "Record") -> bool:
        return self.rank < other.rank


class Archive:
    """The records of all panels so far, with a cache of at most `cache` bytes for the panels themselves."""

    def __init__(self, layout: Layout, cache: int) -> None:
        sizes = np.diff(layout.panel_starts)
        self._planned = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        self._touching: defaultdict[tuple[bool, int], list[Record]] = defaultdict(list)
        self._covering: defaultdict[tuple[bool, int], list[Record]] = defaultdict(list)
        self._cached: OrderedDict[Record, None] = OrderedDict()
        self._allowed = cache
        self._useful = 0
        self._held = 0
        self._serials = count()
        self._lock = threading.Lock()

    def planned(self, positions: Indices) -> list[int]:
        """The planned panels that the positions lie in."""
        return blocks_of(positions, self._planned)

    def add(self, job: int, panel: Panel) -> Record:
        homes = self.planned(panel.columns)
        targets = self.planned(panel.positions[panel.width :])
        with self._lock:
            record = Record(job, next(self._serials), panel, homes, array("i", targets))
            self._allowed -= max(_LINK_BYTES * len(targets) - _USUAL_LINKS, 0)
            for planned in homes:
                self._covering[panel.is_strip, planned].append(record)
            for planned in targets:
                self._touching[panel.is_strip, planned].append(record)
        return record

    def written(self, record: Record, level: Level, index: int) -> None:
        """Note where a panel is on disk, so that it may leave memory."""
        record.level = level
        record.index = index
        record.packed = None
        with self._lock:
            self._remember(record)

    def touching(self, planned: Iterable[int], strips: bool = False) -> set[Record]:
        """The pivot panels, or the strips, with rows in any of these planned panels."""
        with self._lock:
            return {record for p in planned for record in self._touching.get((strips, p), ())}

    def covering(self, planned: Iterable[int], strips: bool = False) -> set[Record]:
        """The pivot panels, or the strips, with columns in any of these planned panels."""
        with self._lock:
            return {record for p in planned for record in self._covering.get((strips, p), ())}

    def fetch(self, record: Record) -> Panel:
        with self._lock:
            if record.panel is not None:
                if record in self._cached:
                    self._cached.move_to_end(record)
                return record.panel
        (panel,) = record.level.read(record.index, record.index + 1)
        panel = widened(panel) if panel.is_packed else panel
        with self._lock:
            if record.panel is None:
                record.panel = panel
                self._remember(record)
        return panel

    def batches(self, records: Iterable[Record], limit: int) -> Iterator[list[Panel]]:
        """The panels in order, as many at a time as `limit` bytes hold. Each list is emptied after its turn."""
        batch: list[Panel] = []
        size = 0
        for record in sorted(records, key=attrgetter("rank")):
            if batch and size + record.nbytes > limit:
                yield batch
                batch.clear()
                size = 0
            batch.append(self.fetch(record))
            size += record.nbytes
        if batch:
            yield batch

    def _remember(self, record: Record) -> None:
        """Cache a panel, and evict the least recently used: the work moves on through the geometry."""
        self._cached[record] = None
        self._held += record.nbytes
        self._useful = max(self._useful, useful_cache(record.nbytes))
        while self._cached and self._held > min(self._allowed, self._useful):
            oldest, _ = self._cached.popitem(last=False)
            oldest.panel = None
            self._held -= oldest.nbytes
