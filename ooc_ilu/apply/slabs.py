"""Getting a factor's panels past the arithmetic, again and again, in bounded memory."""

import queue
import threading
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.kernels.panel import Panel
from ooc_ilu.store.level import Level

BUFFERS = 4  # one in use, and the rest being filled
PANEL_BYTES = 800  # of a panel's Python objects


@dataclass(eq=False)
class Slab:
    """Consecutive panels of one level: the unit of reading and of keeping."""

    level: Level
    first: int
    last: int
    nbytes: int
    pinned: bool = False
    panels: list[Panel] | None = None

    @property
    def cost(self) -> int:
        return self.nbytes + PANEL_BYTES * (self.last - self.first)


def pin(slabs: Sequence[Slab], room: int) -> None:
    """Choose the slabs that stay in memory.

    Applies scan the store in a cycle, on which evicting the least recently used never hits. So a fixed set stays,
    spread evenly so that its arithmetic hides the reading of the others.
    """
    share = min(max(room, 0) / max(sum(slab.cost for slab in slabs), 1), 1)
    due = 0.0
    held = 0
    for slab in slabs:
        due += share * slab.cost
        slab.pinned = held + slab.cost <= due + 0.5
        if slab.level.is_held:
            slab.pinned = True
            slab.panels = slab.level.read(slab.first, slab.last)
        if slab.pinned:
            held += slab.cost
        else:
            slab.panels = None


def stream(visits: Sequence[Slab], buffers: list[Array]) -> Generator[list[Panel], None, None]:
    """Yield each slab's panels, valid until the next is asked for. A second thread reads ahead into the buffers."""
    if all(slab.panels is not None for slab in visits):
        yield from (slab.panels or [] for slab in visits)
        return
    free: queue.SimpleQueue[Array | None] = queue.SimpleQueue()
    ready: queue.SimpleQueue[tuple[list[Panel], Array | None] | BaseException] = queue.SimpleQueue()
    stopped = threading.Event()
    for empty in buffers:
        free.put(empty)

    def read_ahead() -> None:
        try:
            for slab in visits:
                if stopped.is_set():
                    return
                if slab.pinned:
                    slab.panels = slab.panels or slab.level.read(slab.first, slab.last)
                    ready.put((slab.panels, None))
                else:
                    buffer = free.get()
                    if buffer is not None:
                        ready.put((slab.level.read(slab.first, slab.last, buffer), buffer))
        except BaseException as error:
            ready.put(error)

    reader = threading.Thread(target=read_ahead, daemon=True)
    reader.start()
    try:
        for _ in visits:
            message = ready.get()
            if isinstance(message, BaseException):
                raise message
            panels, used = message
            yield panels
            if used is not None:
                free.put(used)
    finally:
        stopped.set()
        free.put(None)
        reader.join()


def new_buffers(slabs: Sequence[Slab], count: int) -> list[Array]:
    size = max((slab.nbytes for slab in slabs if not slab.pinned), default=0)
    return [np.empty(size, np.uint8) for _ in range(count)]
