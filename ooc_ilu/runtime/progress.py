"""Progress bars on stderr, for those who ask."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LONG = 10  # seconds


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


def announce(shown: bool, task: str, seconds: float) -> None:
    """Say how long a long task should take. A bar cannot tell that: the last unknowns may take most of the time."""
    if shown and seconds >= _LONG:
        print(f"{task} should take roughly {format_duration(seconds)}", file=sys.stderr)


def format_duration(seconds: float) -> str:
    """A time for people, to two digits."""
    units = ("days", 86400), ("h", 3600), ("min", 60)
    name, length = next(((name, length) for name, length in units if seconds >= 2 * length), ("s", 1))
    return f"{float(f'{seconds / length:.2g}'):g} {name}"
