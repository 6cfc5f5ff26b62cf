"""The panel-wise LDU under threshold pivoting, which a layout with an elimination tree gets.

Where the LDU of `ldu` bounds the growth of the inverse factors, this one bounds only that of the entries, and so
defers far less. It also makes bundles of narrow panels, and low-rank panels.

A deferred unknown is tried again with each panel above it in the tree. The layout says how many may wait there, so
the factor stays near its planned size. The pivots of any more are forced, if the settings are `static`.
"""

import threading

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices
from ooc_ilu.errors import BreakdownError
from ooc_ilu.factorization.ldu import Correction, Ldu, Step
from ooc_ilu.factorization.low_rank import compress
from ooc_ilu.factorization.work import Work
from ooc_ilu.kernels.bundler import Bundler
from ooc_ilu.kernels.front import Front, Overflow
from ooc_ilu.kernels.panel import Graded, Panel
from ooc_ilu.kernels.pivot_test import PivotAction, PivotTest
from ooc_ilu.store.level import OddPivots

_BATCH_BYTES = 2**20  # of the earlier panels that are in hand while a bundle takes their updates
_ANY_NUMBER = 2**31 - 1


class ThresholdLdu(Ldu):
    """The elimination of panels and bundles, under a bound on the growth of the entries."""

    def __init__(self, work: Work, correct: Correction | None = None) -> None:
        super().__init__(work, correct)
        self._per_thread = threading.local()

    def planned(self, step: Step, panel: int, first: int) -> None:
        work = self._work
        narrow = work.layout.narrow_panels(panel)
        pivot_test = self._pivot_test(step)
        pivot_test.negligible = 0
        self._per_thread.in_job = []
        if len(narrow) > 1:
            work.schedule.wait(first, step.job)
            self._deferring.add(step.job)
            self._in_bundles(step, narrow)
        else:
            pivot_test.room = _ANY_NUMBER
            super().planned(step, panel, first)
            for number in narrow:
                self._adopt(step, number)
        if work.settings.tentative:
            self._stop_if_hopeless(pivot_test, work.layout.span(range(panel, panel + 1)))

    def finish(self, step: Step) -> None:
        self._pivot_test(step).room = _ANY_NUMBER
        self._per_thread.in_job = []
        super().finish(step)

    def _stop_if_hopeless(self, pivot_test: PivotTest, positions: range) -> None:
        """Raise BreakdownError if the job at these positions shows that the attempt will not serve.

        A few wrong pivots cost a step each. Where rows are dropped, one that is raised brings on many.
        """
        work = self._work
        settings = work.settings
        odd = OddPivots.total(self._per_thread.in_job)
        few = tuned.FEW_WRONG_PIVOTS + len(positions) // tuned.WRONG_ONE_IN
        if pivot_test.negligible > few and not settings.double:
            raise BreakdownError("its pivots are lost in rounding")
        if odd.raised > (0 if settings.dropping == "rows" else few):
            raise BreakdownError("its pivots turn negative")
        if not settings.static and work.last_deferred(positions.start, positions.stop) >= 0:
            deferred = work.deferred[positions.start : positions.stop].sum()
            if deferred > tuned.MOST_DEFERRED + len(positions) // tuned.DEFERRED_ONE_IN:
                raise BreakdownError("it defers most unknowns")

    def _in_bundles(self, step: Step, narrow: range) -> None:
        """Eliminate these narrow panels. One that adopts unknowns from before them goes alone."""
        while (adopter := self._first_adopter(narrow)) is not None:
            self._bundle(step, range(narrow.start, adopter))
            self._alone(step, adopter)
            narrow = range(adopter + 1, narrow.stop)
        self._bundle(step, narrow)

    def _first_adopter(self, narrow: range) -> int | None:
        layout = self._work.layout
        if layout.narrow_firsts is None or not narrow:
            return None
        firsts = layout.narrow_firsts[narrow.start : narrow.stop]
        orphan = self._work.last_deferred(min(firsts.tolist()), int(layout.finest_starts[narrow.start]))
        return None if orphan < 0 else narrow.start + int((firsts <= orphan).argmax())

    def _alone(self, step: Step, number: int) -> None:
        first, end = self._work.layout.finest_starts[number : number + 2].tolist()
        step = step._replace(ahead=range(end, step.ahead.stop))
        self._pivot_test(step).room = _ANY_NUMBER
        if first < end:
            self._eliminate(step, np.arange(first, end, dtype=np.int32))
        self._adopt(step, number)

    def _adopt(self, step: Step, number: int) -> None:
        """Try again all that is deferred in the subtree of a narrow panel, whose own turn is over."""
        work = self._work
        if work.layout.narrow_firsts is None:
            return
        first = int(work.layout.narrow_firsts[number])
        if work.last_deferred(first, step.ahead.start) >= 0:
            self._pivot_test(step).room = int(self._delays(range(number, number + 1))[0])
            self._try_again(step, np.flatnonzero(work.deferred[first : step.ahead.start]).astype(np.int32) + first)

    def _delays(self, narrow: range) -> Indices:
        delays = self._work.layout.narrow_delays
        if delays is None or not self._work.settings.static:
            return np.full(len(narrow), _ANY_NUMBER, np.int32)
        return delays[narrow.start : narrow.stop]

    def _bundle(self, step: Step, narrow: range) -> None:
        """Eliminate these narrow panels, in as few bundles as the front's size allows."""
        work = self._work
        starts = work.layout.finest_starts[narrow.start : narrow.stop + 1]
        columns = np.arange(starts[0], starts[-1], dtype=np.int32)
        if len(columns) == 0:
            return None
        if len(narrow) == 1:
            return self._alone(step, narrow.start)
        bundler = self._bundler(step)
        pivot_test = self._pivot_test(step)
        negligible = pivot_test.negligible
        try:
            lines = [list(work.matrix.lines(columns, triangle)) for triangle in range(work.layout.triangles)]
            bundler.open(starts, step.ahead.stop, lines)
            updaters = work.archive.touching(work.archive.planned(columns))
            for panels in work.archive.batches(updaters, _BATCH_BYTES):
                bundler.admit(panels)
            bundle = bundler.run(step.level_end, self._delays(narrow))
        except Overflow:
            pivot_test.negligible = negligible
            pivot_test.pinned = pivot_test.raised = pivot_test.forced = 0
            middle = (len(narrow) + 1) // 2
            self._bundle(step, narrow[:middle])
            return self._in_bundles(step, narrow[middle:])
        if bundler.failure >= 0:
            raise work.breakdown(bundler.failure, "the factor overflows")
        if bundle is not None:
            work.emit(step.job, bundle, odd_pivots=self._odd_pivots(step))

    def _odd_pivots(self, step: Step) -> OddPivots:
        pivot_test = self._pivot_test(step)
        odd = OddPivots(pivot_test.pinned, pivot_test.raised, pivot_test.forced)
        pivot_test.pinned = pivot_test.raised = pivot_test.forced = 0
        self._per_thread.in_job.append(odd)
        return odd

    def _settle(self, step: Step, columns: Indices) -> None:
        work = self._work
        pivot_test = self._pivot_test(step)
        action = pivot_test.run(step.level_end)
        if action == PivotAction.OVERFLOWS:
            raise work.breakdown(columns[0], "the factor overflows")
        if action == PivotAction.ACCEPT:
            return self._accept(step, columns, *pivot_test.accepted())
        self._defer(step, columns)
        if action == PivotAction.SPLIT:
            stable = pivot_test.stable_part()
            self._eliminate(step, columns[stable])
            self._eliminate(step, columns[~stable])

    def _panel_of(self, fronts: list[Front], columns: Indices, inverse: Array, rows: list[Indices]) -> Panel:
        work = self._work
        is_large = len(columns) >= tuned.LOW_RANK_WIDTH and min(map(len, rows)) >= tuned.LOW_RANK_HEIGHT
        if not (work.settings.graded and is_large):
            return super()._panel_of(fronts, columns, inverse, rows)
        triangles = [
            compress(front, inverse.T if triangle else inverse, work.settings.tau1)
            for triangle, front in enumerate(fronts)
        ]
        near = super()._panel_of(fronts, columns, inverse, [triangle.near for triangle in triangles])
        values = [near.values]
        indices = [near.indices]
        table: list[int] = []  # each tier's rank and its number of rows
        for triangle in triangles:
            values.append(triangle.basis.ravel())
            for rows_of_tier, coefficients in zip(triangle.rows, triangle.coefficients, strict=True):
                values.append(coefficients.ravel())
                indices.append(rows_of_tier)
                table += reversed(coefficients.shape)
        indices.append(np.array(table, np.int32))
        hermitian = work.layout.symmetry == "hermitian"
        return Graded(np.concatenate(values), np.concatenate(indices), len(columns), near.counts, hermitian)

    def _bundler(self, step: Step) -> Bundler:
        """This thread's maker of bundles."""
        work = self._work
        if not hasattr(self._per_thread, "bundler"):
            hermitian = work.layout.symmetry == "hermitian"
            limit = work.layout.triangles * work.front_bytes
            self._per_thread.bundler = Bundler(self._pivot_test(step), limit, work.settings.shift, hermitian)
        bundler: Bundler = self._per_thread.bundler
        return bundler

    def _pivot_test(self, step: Step) -> PivotTest:
        """This thread's test of pivots, which works on its fronts."""
        settings = self._work.settings
        layout = self._work.layout
        if not hasattr(self._per_thread, "pivot_test"):
            tau1, tau2 = (0, 0) if settings.graded else (settings.tau1, settings.tau2)
            rules = settings.pivoting == "definite", settings.pins, settings.positive
            self._per_thread.pivot_test = PivotTest(
                step.fronts[: layout.triangles], layout.symmetry, tau1, tau2, step.kappa, *rules
            )
        pivot_test: PivotTest = self._per_thread.pivot_test
        pivot_test.kappa = step.kappa
        return pivot_test


def ldu_for(work: Work, correct: Correction | None = None) -> Ldu:
    """The elimination that the settings' kind of pivoting calls for."""
    if work.settings.pivoting == "growth":
        return Ldu(work, correct)
    return ThresholdLdu(work, correct)
