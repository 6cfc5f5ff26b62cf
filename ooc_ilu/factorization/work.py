"""What all jobs of a factorization share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices
from ooc_ilu.errors import BreakdownError
from ooc_ilu.factorization.archive import Archive, Record
from ooc_ilu.factorization.schedule import Schedule
from ooc_ilu.kernels.front import Front
from ooc_ilu.kernels.packing import pack
from ooc_ilu.kernels.panel import Panel, lengths
from ooc_ilu.matrix.survey import name_line
from ooc_ilu.planner.budget import Shares
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.store.level import OddPivots, Packed
from ooc_ilu.store.plan import Settings

_NOISE = 50  # times the precision's epsilon: the rounding that the updates may leave in a pivot


class Work:
    """The matrix, the settings, the panels so far and the schedule of one factorization."""

    def __init__(
        self,
        matrix: OrderedMatrix,
        settings: Settings,
        shares: Shares,
        advance: Callable[[int], object] = id,
        weigh: Callable[[int], object] = id,
    ) -> None:
        """Set up the work. `advance` will be told of the unknowns of each finished panel, and `weigh` of its bytes."""
        self._advance = advance
        self._weigh = weigh
        self.matrix = matrix
        self.layout = matrix.layout
        self.settings = settings
        self.shares = shares
        self.levels = self.layout.levels
        self.rows_end = self.layout.n
        self.archive = Archive(self.layout, shares.cache)
        self.schedule = Schedule[Record](shares.window, matrix.lookahead)
        self._flags = bytearray(self.layout.n)
        self.deferred = np.frombuffer(self._flags, bool)  # a flag for each position
        self._fronts: list[list[Front]] = []  # of each thread
        self.front_bytes = shares.front

    @property
    def operations(self) -> float:
        return sum(front.operations for fronts in self._fronts for front in fronts)

    def make_fronts(self, count: int, threads: int) -> list[list[Front]]:
        """Make so many fronts for each thread. They count the `operations`."""
        n = self.layout.n
        tracks_growth = self.settings.pivoting == "growth"
        self._fronts = [
            [Front(n, self.dtype, self.front_bytes, self.deferred, tracks_growth=tracks_growth) for _ in range(count)]
            for _ in range(threads)
        ]
        return self._fronts

    def wrote(self, unknowns: int, nbytes: int) -> None:
        self._advance(unknowns)
        self._weigh(nbytes)

    def last_deferred(self, first: int, end: int) -> int:
        """The last position between these that is deferred, or −1."""
        return self._flags.rfind(1, first, end)

    def needs_only(self, ahead: range) -> None:
        self.matrix.keep(ahead, self.deferred)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.settings.dtype)

    @cached_property
    def negligible(self) -> float:
        """The size below which a pivot is mostly rounding error, in a matrix scaled to entries of about one."""
        return _NOISE * float(np.finfo(self.dtype).eps)

    def positions(self, panel: int) -> Indices:
        # Not np.arange, which lets go of the GIL and must then wait for it.
        return np.array(range(*self.layout.panel_starts[panel : panel + 2].tolist()), np.int32)

    def load(self, front: Front, columns: Indices, triangle: int) -> None:
        """front += S[:, columns], or the same of Sᵀ."""
        for lines, numbers, part in self.matrix.lines(columns, triangle):
            front.load(lines, numbers, columns[part], part.start)

    def new_panel(self, columns: Indices, rows: list[Indices], is_strip: bool) -> Panel:
        counts = tuple(map(len, rows))
        values = np.empty(lengths(len(columns), counts, is_strip)[0], self.dtype)
        indices = np.concatenate([columns, *rows])
        return Panel(values, indices, len(columns), counts, is_strip, self.layout.symmetry == "hermitian")

    def emit(self, job: int, panel: Panel, block: Array | None = None, odd_pivots: OddPivots | None = None) -> None:
        """Check, pack and hand in a finished panel. For a pivot panel, `block` starts with its D."""
        if not panel.is_finite():
            raise self.breakdown(panel.columns[0], "the factor overflows")
        packed = self._packed(panel, block) if self.settings.packs and panel.layout != "bundle" else None
        record = self.archive.add(job, panel)
        record.packed = packed
        record.odd_pivots = odd_pivots if odd_pivots and any(odd_pivots) else None
        self.schedule.emit(job, record, panel.nbytes + (len(packed.data) if packed else 0))

    def _packed(self, panel: Panel, block: Array | None) -> Packed | None:
        """The packed panel, or None if that is no smaller. The panel itself is rounded in either case."""
        tau = self.settings.tau2 if panel.is_strip else min(self.settings.tau1, self.settings.tau2)
        of_coupling, of_pivot = tuned.PACKING_LOSS[self.settings.dropping]
        packed = Packed(*pack(panel, block, of_coupling * tau, of_pivot * tau))
        return packed if len(packed.data) < panel.values.nbytes else None

    def breakdown(self, position: int, cause: str) -> BreakdownError:
        return BreakdownError(f"{cause} at {name_line('row', int(self.layout.row_order[position]))}")
