"""How a memory budget is shared out. The phases follow one another, so each may use all of it.

What a part takes is stated beside the code that allocates it, and only added up here.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.kernels.front import front_bytes
from ooc_ilu.matrix import runs, survey
from ooc_ilu.matrix.entries import BYTES_PER_ENTRY, EntryStream
from ooc_ilu.planner import band_cut, layout, parts, staged
from ooc_ilu.planner.analysis import graph_bytes, may_be_near_field, needs_graph, panel_width
from ooc_ilu.planner.dissection import LARGEST_DISSECTION, with_heaps, without_heaps
from ooc_ilu.planner.options import Options
from ooc_ilu.planner.scaling import matching_bytes
from ooc_ilu.runtime.needs import Need, least_of, share_out

MIB = 2**20
SLACK = 10 * MIB  # code loaded on first use, BLAS's buffers, stacks and the allocator's waste
LEVEL_BYTES = 32 * MIB  # at most, so that a kill loses little whatever the cap
_BATCHES = 2**14, 2**18  # entries: the least, and the most that gains anything
_FRONTS = 2 * MIB, 32 * MIB
_COMPRESSING = 6 * MIB  # the parts of a low-rank panel, for each thread
_WINDOW = 12 * MIB  # of panels to write, for each thread
_KEPT_WHILE_ORDERING = 56  # bytes for each unknown: counts, scales, partners, vertices, and their numbers in a part
_PROBE_VECTORS = 6
_TALLEST_COLUMN = 16 * MIB  # of the Schur form. No factor with a taller one could be finished
_MUST_COARSEN = 2**19  # unknowns. A cap may leave fewer to a tree, but more would take far longer


@dataclass(frozen=True)
class Shares:
    """The bytes of each part of the factoring phase."""

    threads: int
    front: int  # the columns being worked on; those that outgrow it are split
    window: int  # finished panels waiting to be written
    cache: int  # earlier panels
    by_part: dict[str, int]


@dataclass(frozen=True)
class Budget:
    total: int
    n: int
    entries: int
    value_size: int  # of an entry of the matrix
    complex_factor: bool
    held: int  # by the input itself

    @classmethod
    def of(cls, total: int, stream: EntryStream, options: Options) -> "Budget":
        is_complex = stream.dtype.kind == "c" or options.shift.imag != 0
        return cls(
            total, stream.shape[0], stream.expected_entries, stream.dtype.itemsize, is_complex, stream.held_bytes
        )

    def least(self, options: Options) -> int:
        """The least workable budget, known before any entry is read: so it allows for no symmetry and for double."""
        dtype = np.dtype(complex if self.complex_factor else float)
        is_compact = not options.may_follow_tree or may_be_near_field(self.n, self.entries, dtype, options)
        for_tree = with_heaps(band_cut.BYTES_PER_VERTEX * self.n)
        ordering = max(self.graph(options) * is_compact, for_tree * options.may_follow_tree)
        batch = self._least_batch()
        inverse = options.form == "inverse"
        front = self._least_front(self.itemsize(options.double is not False), inverse)
        phases = [
            self.least_with(max(ordering, min(self.matching(), 40 * MIB))),
            self._sorting(batch),
            self._fixed(batch, 2) + self._worker(front, 2, inverse) + 4 * MIB,
            self._while_probing(batch) + 2 * front + 4 * MIB,
        ]
        is_large_mesh = self.n >= _MUST_COARSEN and options.coords is None and not (is_compact or self.complex_factor)
        if options.insists_on_coarse_level or (is_large_mesh and options.tau1 is None):
            phases.append(self.least_to_coarsen(options.given_modes or 1))
        return max(phases)

    def least_to_coarsen(self, modes: int) -> int:
        """The least budget for making a coarse level with so many modes, on one thread. So is its sample tried."""
        worker = parts.worker_bytes(self.complex_factor)
        return self.beside_coarsening() + max(parts.space_bytes(self.n, modes), worker // 3) + worker

    def beside_coarsening(self) -> int:
        """The bytes of the matrix in the order of parts, where a row and its column share all their arrays."""
        needs = self._needs(self._least_batch(), 1)
        del needs["records of panels"]
        return least_of(needs)

    def least_to_resume(self, front: int, double: bool, inverse: bool) -> int:
        """The least budget for going on with a store, whose panels may have been made under a larger cap."""
        front = max(2 * _power_of_two(front), self._least_front(self.itemsize(double), inverse))
        return self._fixed(max(_BATCHES[1], self._least_batch()), 2) + self._worker(front, 2, inverse)

    def analysis(self, batch: int, extra: int = 0) -> int:
        """The peak while surveying and ordering, in passes of such batches."""
        beyond = (survey.BYTES_PER_UNKNOWN - _KEPT_WHILE_ORDERING) * self.n
        return self._beside_graph(batch) + max(extra, beyond)

    def room_for_graph(self) -> int:
        """The bytes for the parts of a graph that is streamed. They go by the cap in steps, as they shape the order."""
        room = min(without_heaps(self.total - self._beside_graph(_BATCHES[0])), LARGEST_DISSECTION)
        step = _power_of_two(room / 4)
        return max(room // step * step, band_cut.BYTES_PER_VERTEX * self.n)

    def least_with(self, graph: int) -> int:
        return self.analysis(_BATCHES[0], graph)

    def has_room_for(self, graph: int) -> bool:
        return self.least_with(graph) <= self.total

    def batch_beside(self, extra: int) -> int:
        """Entries read at a time in the analysis, beside `extra` bytes of graph."""
        return self._largest_batch(_BATCHES[0], partial(self.analysis, extra=extra))

    def batch(self) -> int:
        """Entries read at a time while the matrix is sorted."""
        return self._largest_batch(self._least_batch(), self._sorting)

    def group(self) -> int:
        """Entries in a group of staged lines."""
        return self.batch() // 4

    def level_bytes(self) -> int:
        """The bytes of a level: a small part of the budget."""
        return min(_power_of_two(self.total / 8), LEVEL_BYTES)

    def levels(self, width: int | None = None) -> int:
        """The number of levels of an incomplete factor whose panels are so wide."""
        entries = tuned.COMPACT_FILL * self.entries + 2 * self.n * (width or panel_width(self.n, self.entries))
        return min(math.ceil(entries * self.itemsize(False) / self.level_bytes()), self.n)

    def itemsize(self, double: bool) -> int:
        return 4 * (1 + double) * (1 + self.complex_factor)

    def front(self, triangles: int = 2) -> int:
        """The bytes of a front. A split changes the rounding, so they ignore threads, and go by the cap in steps."""
        spare = self.total - self._fixed(self.batch(), triangles)
        return min(max(_power_of_two(spare / (8 + 4 * triangles)), _FRONTS[0]), _FRONTS[1])

    def shares(
        self, front: int, double: bool, triangles: int, inverse: bool, threads: int, by_tree: bool
    ) -> Shares | None:
        """The shares with as many threads as fit, or None if not one does. The front shrinks only if it must."""
        fixed = self._fixed(self.batch(), triangles)
        least = self._least_front(self.itemsize(double), inverse)
        while front > least and fixed + self._worker(front, triangles, inverse) > self.total:
            front //= 2
        front = max(front, least)
        worker = self._worker(front, triangles, inverse)
        if fixed + worker > self.total:
            return None
        if by_tree:
            worker += triangles * front + _COMPRESSING  # the first is a bundle's arena
        threads = max(min(threads, (self.total - fixed) // worker), 1)
        spare = max(self.total - fixed - threads * worker, 0)
        needs = self._needs(self.batch(), triangles) | {
            "threads": Need(min(threads * worker, self.total - fixed)),
            "panels to write": Need(0, useful=min(spare // 6, _WINDOW * threads)),
            "earlier panels": Need(0, useful=spare // 3),  # and no more, as freed panels leave holes in the heap
        }
        shares = share_out(self.total, needs, "factoring")
        return Shares(threads, front, shares["panels to write"], shares["earlier panels"], shares)

    def probe_room(self) -> int:
        """The bytes for the buffers of a probe, which runs beside the matrix and its vectors."""
        return min(self.total - self._while_probing(self.batch()), 32 * MIB)

    def probe_basis_room(self) -> int:
        """The bytes for a probe's Krylov vectors. Those beyond them go to disk."""
        return max(self.total - self._while_probing(self.batch()) - self.probe_room() - 4 * MIB, 0) // 2

    def matching(self) -> int:
        return matching_bytes(self.n, self.entries)

    def graph(self, options: Options) -> int:
        return graph_bytes(self.n, self.entries) if needs_graph(options) else 0

    def holding(self, more: int) -> "Budget":
        return replace(self, held=self.held + more)

    def _beside_graph(self, batch: int) -> int:
        return self.held + SLACK + BYTES_PER_ENTRY * batch + _KEPT_WHILE_ORDERING * self.n

    def _sorting(self, batch: int) -> int:
        return self.analysis(batch, self._index(batch))

    def _largest_batch(self, least: int, peak_with: Callable[[int], int]) -> int:
        batch = least
        while 2 * batch <= _BATCHES[1] and peak_with(2 * batch) <= self.total and 1024 * batch <= self.total:
            batch *= 2
        return batch

    def _while_probing(self, batch: int) -> int:
        """Of the records of the panels, only their places in the store are left by then."""
        needs = self._needs(batch, 2)
        records = needs.pop("records of panels")
        return least_of(needs) + records.held // 4 + _PROBE_VECTORS * self.itemsize(True) * self.n

    def _least_batch(self) -> int:
        """The least batch that saves memory: entries in random order make 8 (entries / batch)² pieces to index."""
        return max(int((12 * self.entries**2) ** (1 / 3)) // _BATCHES[0], 1) * _BATCHES[0]

    def _index(self, batch: int) -> int:
        return runs.index_bytes(self.entries, batch)

    def _least_front(self, itemsize: int, inverse: bool) -> int:
        """The least front. One column fits, so splitting ends."""
        return max(_FRONTS[0], 2 * self.n * itemsize if inverse else min(self.n * itemsize, _TALLEST_COLUMN))

    def _needs(self, batch: int, triangles: int) -> dict[str, Need]:
        """The needs of the parts that stay throughout the factoring."""
        return {
            "input": Need(self.held),
            "code and buffers": Need(SLACK),
            "ordering": Need(layout.BYTES_PER_UNKNOWN * triangles * self.n),
            "records of panels": Need(layout.BYTES_PER_PANEL * self.n // panel_width(self.n, self.entries)),
            "lines of the matrix": Need(
                staged.held_bytes(batch // 4, triangles, self.value_size) + self._index(batch) // 2
            ),
        }

    def _fixed(self, batch: int, triangles: int) -> int:
        return least_of(self._needs(batch, triangles))

    def _worker(self, front: int, triangles: int, inverse: bool) -> int:
        """The bytes of a thread: its fronts, the panel that it reads, and the one that it makes."""
        return (triangles + inverse) * front_bytes(self.n, front) + 2 * triangles * front


def _power_of_two(at_most: float) -> int:
    return 1 << max(int(at_most), 1).bit_length() - 1
