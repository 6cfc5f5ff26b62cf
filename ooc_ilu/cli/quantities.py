"""Numbers as they are typed on a command line."""

import math
import re
from argparse import ArgumentTypeError

import numpy as np

from ooc_ilu.arrays import Reals

_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_MOST_ANGLES = 10**6


def complex_number(text: str) -> complex:
    try:
        return complex(text.lower().replace("i", "j").replace(" ", ""))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number such as 0.05j or 0.01+0.05j") from None


def frequency(text: str) -> float:
    """In hertz. Nobody scatters at millihertz, so any letter case will do."""
    match = re.fullmatch(r"(.*?)\s*([kmgt]?)(?:hz)?", text.strip().lower(), re.DOTALL)
    assert match is not None
    example = "a positive frequency such as 3.5GHz, 320MHz or 1e9"
    if (hertz := _numbers(match[1], " ", (1,), example, text)[0] * _HERTZ[match[2]]) <= 0:
        raise ArgumentTypeError(f"{text!r} is not {example}")
    return float(f"{hertz:.15g}")  # 5.12GHz and 5120MHz must name one store


def angles(text: str) -> Reals:
    """A value, or START:STOP:STEP with its end included. The step is 1 if it is left out."""
    start, *rest = _numbers(text, ":", (1, 2, 3), "an angle in degrees, or a range such as 0:180:10")
    if not rest:
        return np.array([start])
    stop, step = [*rest, math.copysign(1, rest[0] - start)][:2]
    if not (step and 0 <= (stop - start) / step < _MOST_ANGLES):
        raise ArgumentTypeError(f"{text!r} must lead from START to STOP in under {_MOST_ANGLES:,} steps of STEP")
    return np.round(start + step * np.arange(math.floor((stop - start) / step + 1e-9) + 1, dtype=float), 10)


def tolerance(text: str) -> float:
    if (value := _numbers(text, " ", (1,), "a number such as 1e-3")[0]) < 0:
        raise ArgumentTypeError(f"{text!r} is negative")
    return value


def count(text: str) -> int:
    if not text.strip().isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a whole number, zero or more")
    return int(text)


def names(text: str) -> list[str]:
    return list(dict.fromkeys(name.strip() for name in text.lower().split(",")))


def direction(text: str) -> list[float]:
    return _numbers(text, ",", (2,), "THETA,PHI in degrees, such as 90,0")


def place_and_axis(text: str) -> list[float]:
    return _numbers(text, ",", (3, 6), "X,Y,Z in metres, or X,Y,Z and three more for a direction")


def _numbers(
    text: str, separator: str, counts: tuple[int, ...], expected: str, shown: str | None = None
) -> list[float]:
    try:
        numbers = [float(word) for word in text.replace("\N{MINUS SIGN}", "-").split(separator)]
    except ValueError:
        numbers = []
    if len(numbers) not in counts or not all(map(math.isfinite, numbers)):
        raise ArgumentTypeError(f"{text if shown is None else shown!r} is not {expected}")
    return numbers
