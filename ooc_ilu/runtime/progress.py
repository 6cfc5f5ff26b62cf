"""Progress bars on stderr, for those who ask."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def meter(shown: bool, task: str, total: int, unit: str, done: int = 0) -> Iterator[Callable[[int], object]]:
    """Yields a function to call with each further amount done."""
    if not shown:
        yield lambda amount: None
        return
    from tqdm import tqdm

    is_rounded = unit == "B" or total >= 10**6
    with tqdm(
        desc=task, total=total, initial=done, unit=f" {unit}", unit_scale=is_rounded, leave=False, delay=0.2
    ) as bar:
        yield bar.update
