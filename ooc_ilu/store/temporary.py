"""A private store that ends with its owner. A small factor stays in memory, and then no file is ever made."""

import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from ooc_ilu.arrays import Array
from ooc_ilu.kernels.panel import Panel
from ooc_ilu.runtime import disk
from ooc_ilu.store.folder import Factor, Store
from ooc_ilu.store.level import GrowingLevel, Level, Packed, form_of
from ooc_ilu.store.plan import StoredPlan

_MARGIN = 2  # on a plan's expected bytes, for the indices and for delayed pivots


class NoRoom(Exception):
    """A factor has outgrown the memory that was to hold it. It must be made again, and then goes to disk."""


class HeldLevel(Level):
    """A level that is only in memory."""

    is_held = True

    def __init__(self, number: int, plan: StoredPlan, take_room: Callable[[int], None]) -> None:
        super().__init__(Path(), number, plan)
        self._panels: list[Panel] = []
        self._take_room = take_room

    @property
    def disk_bytes(self) -> int:
        return 0

    def append(self, panel: Panel, packed: Packed | None = None) -> int:
        self._take_room(panel.nbytes)
        self._panels.append(panel)
        self._extend(panel.width, panel.is_strip, panel.counts, panel.values.nbytes, 0, form_of(panel))
        return len(self._panels) - 1

    def read(self, first: int, last: int, buffer: Array | None = None) -> list[Panel]:
        return self._panels[first:last]

    def commit(self) -> None:
        self._take_room = id  # type: ignore[assignment]

    def close(self) -> None:
        """It has no files."""


class TemporaryStore(Store):
    """`room` is the bytes of a factor that may stay in memory. The folder is made when its path is first asked for."""

    def __init__(self, room: int = 0) -> None:
        self.token = ""
        self.overhead = 0
        self.is_local = True
        self.room = room
        self._held = 0
        self._delete: Callable[[], object] = lambda: None

    @cached_property
    def path(self) -> Path:  # type: ignore[override]
        with disk.writing(Path(tempfile.gettempdir())):
            folder = tempfile.mkdtemp(prefix="ooc-ilu-")
        self._delete = weakref.finalize(self, _delete, folder, os.getpid())
        return Path(folder, "spilu.zarr")

    def __str__(self) -> str:
        return "a temporary factor"

    def exists(self) -> bool:
        return "path" in vars(self) and super().exists()

    def has_plan(self) -> bool:
        return self.exists() and super().has_plan()

    def is_finished(self) -> bool:
        return self.exists() and super().is_finished()

    def free_bytes(self) -> float:
        return math.inf if self.room else shutil.disk_usage(self.path.parent).free

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Nobody else knows of it, so it takes no lock."""
        try:
            yield
        except BaseException as error:
            self._delete()
            if isinstance(error, OSError) and "path" in vars(self):
                with disk.writing(self.path):
                    raise
            raise

    def begin(self, plan: StoredPlan) -> StoredPlan:
        settings = plan.settings
        self._held = 0
        if self.room and _MARGIN * plan.expected_bytes <= self.room and not (settings.packs or settings.coarse):
            return plan
        self.room = 0
        disk.make_folder(self.path)
        return super().begin(plan)

    def revise(self, plan: StoredPlan) -> StoredPlan:
        return super().revise(plan) if plan.chunks else self.begin(plan)

    def keep_only(self, numbers: list[int], plan: StoredPlan) -> None:
        if not self.room:
            super().keep_only(numbers, plan)

    def grow_level(self, number: int, plan: StoredPlan) -> GrowingLevel | HeldLevel:  # type: ignore[override]
        return HeldLevel(number, plan, self._take_room) if self.room else super().grow_level(number, plan)

    def finish(self, factor: Factor) -> None:
        if not self.room:
            super().finish(factor)

    def written(self, factor: Factor) -> Factor:
        """A factor that was held in memory, now that it is on disk."""
        self.room = 0
        with disk.writing(self.path):
            plan = self.begin(factor.plan)
            self.keep_only([], plan)
            levels: list[Level] = []
            for held in factor.levels:
                with closing(super().grow_level(held.number, plan)) as level:
                    for panel in held.panels():
                        level.append(panel)
                    level.odd_pivots = held.odd_pivots
                    level.commit()
                levels.append(level)
            factor = replace(factor, plan=plan, levels=levels)
            self.finish(factor)
        return factor

    def _take_room(self, nbytes: int) -> None:
        self._held += nbytes
        if self._held > self.room:
            self.room = 0
            raise NoRoom


def _delete(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked child that ends must leave its parent's store alone
        shutil.rmtree(folder, ignore_errors=True)
