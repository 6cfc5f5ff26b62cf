"""The recursion: each level from the matrix and the earlier levels, which are streamed back from the store."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from typing import TypeAlias

from ooc_ilu.factorization.archive import RESTORED
from ooc_ilu.factorization.pipeline import panels_in_order
from ooc_ilu.factorization.work import Work
from ooc_ilu.store.level import GrowingLevel, Level, OddPivots
from ooc_ilu.store.temporary import HeldLevel

NewLevel: TypeAlias = GrowingLevel | HeldLevel


def factor_levels(
    work: Work, earlier: Mapping[int, Level], todo: range, begin: Callable[[int], NewLevel]
) -> Generator[NewLevel, None, None]:
    """Make the levels of `todo` from the `earlier` ones. Yields each when it is written, for the caller to commit."""
    for m, level in sorted(earlier.items()):
        _restore(work, m, level)
    work.needs_only(work.layout.span(work.levels[todo.start]))
    with panels_in_order(work, todo) as panels_of:
        for m in todo:
            with closing(begin(m)) as level:
                for record in panels_of(m):  # the strips of Γ′ and Θ′, if the form has them, and then P̃
                    index = level.append(work.archive.fetch(record), record.packed)
                    work.archive.written(record, level, index)
                    if record.odd_pivots:
                        level.odd_pivots = OddPivots.total([level.odd_pivots, record.odd_pivots])
                    extent = level.extents[index]
                    work.wrote(0 if extent.is_strip else extent.width, extent.nbytes)
                yield level
            work.needs_only(range(work.layout.span(work.levels[m]).stop, work.layout.n))


def _restore(work: Work, m: int, level: Level) -> None:
    """Take up a finished level. It holds all the state: an unknown that no finished level eliminates is deferred."""
    span = work.layout.span(work.levels[m])
    work.deferred[span.start : span.stop] = True
    for index, panel in enumerate(level.panels()):
        work.archive.written(work.archive.add(RESTORED, panel), level, index)
        if not panel.is_strip:
            work.deferred[panel.columns] = False
