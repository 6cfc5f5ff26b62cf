"""A watch on the size of a factor in the making, so that it never fills the disk in silence."""

import warnings
from collections.abc import Iterable

from ooc_ilu import tuned
from ooc_ilu.errors import BreakdownError
from ooc_ilu.runtime.memory import format_size
from ooc_ilu.store.level import Level
from ooc_ilu.store.plan import StoredPlan


class Outgrown(BreakdownError):
    """The factor is several times as large as planned, and a sparser one is in reserve."""


class Watch:
    def __init__(self, plan: StoredPlan, done: Iterable[Level]) -> None:
        self._plan = plan
        self._limit = max(tuned.OUTGROWN * plan.expected_bytes, tuned.LEAST_OUTGROWN)
        self._size = sum(level.nbytes for level in done)

    def add(self, nbytes: int) -> None:
        """Count a further panel. Past the limit this raises Outgrown, or warns and sets a higher one."""
        self._size += nbytes
        if self._size <= self._limit:
            return
        planned = format_size(self._plan.expected_bytes)
        growth = f"the factor has grown to {format_size(self._size)}, where about {planned} were planned"
        if self._plan.settings.bounded:
            raise Outgrown(growth)
        advice = "A larger tolerance, or the default ordering and form, may keep it sparser"
        warnings.warn(f"{growth}, and is not finished. {advice}", RuntimeWarning, stacklevel=1)
        self._limit = tuned.OUTGROWN * self._size
