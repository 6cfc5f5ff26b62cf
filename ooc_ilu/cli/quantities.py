"""Numbers as they are typed on a command line.

Every number is finite, and small enough to compute with. The library states the limits of each physical quantity.
"""

import cmath
import math
import re
from argparse import ArgumentTypeError
from collections.abc import Sequence
from typing import Any

import numpy as np

from ooc_ilu.arrays import Reals

_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6}
_MOST_ANGLES, _MOST_FREQUENCIES = 10**6, 10**4
_LARGEST = 1e30  # in single precision too
_LARGEST_COUNT, _MOST_THREADS = 10**15, 4096
_LONGEST_WAIT = 1e6  # seconds: the system counts milliseconds in 32 bits
_LARGEST_ANGLE = 1e6


def complex_number(text: str) -> complex:
    try:
        value = complex(text.lower().replace("i", "j").replace(" ", ""))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number such as 0.05j or 0.01+0.05j") from None
    _check_sizes([value.real, value.imag], text)
    return value


def frequency(text: str) -> float:
    """A frequency in hertz. Nobody scatters at millihertz, so any letter case will do."""
    match = re.fullmatch(r"(.*?)\s*([kmgt]?)(?:hz)?", text.strip().lower(), re.DOTALL)
    assert match is not None
    example = "a positive frequency such as 3.5GHz, 320MHz or 1e9"
    hertz = _numbers(match[1], " ", (1,), example, text)[0] * _HERTZ[match[2]]
    if hertz <= 0:
        raise ArgumentTypeError(f"{text!r} is not {example}")
    return float(f"{hertz:.15g}")  # 5.12GHz and 5120MHz must name one store


def frequencies(text: str) -> Reals:
    """One frequency, a list, or START:STOP:STEP with its end included. If one has a unit, all must."""
    words = re.split("[:,]", text)
    if len({word.strip()[-1:].isalpha() for word in words}) > 1:
        raise ArgumentTypeError(
            f"each frequency of {text!r} needs its unit, as in 1GHz:2GHz:50MHz, and a point for its decimals"
        )
    hertz = [frequency(word) for word in words]
    if ":" not in text:
        return np.unique(hertz)
    if "," in text or len(hertz) != 3 or not 0 <= (hertz[1] - hertz[0]) / hertz[2] < _MOST_FREQUENCIES:
        raise ArgumentTypeError(f"{text!r} must be START:STOP:STEP, rising in under {_MOST_FREQUENCIES:,} steps")
    start, stop, step = hertz
    return np.array([float(f"{start + step * i:.15g}") for i in range(math.floor((stop - start) / step + 1e-9) + 1)])


def highest_frequency(text: str) -> Reals:
    return frequencies(text)[-1:]


def polarizations(text: str) -> list[str]:
    given = [name.upper() for name in names(text)]
    if given not in (["V"], ["H"]) and not set(given) <= {"VV", "HH", "VH", "HV"}:
        raise ArgumentTypeError(f"{text!r} is neither V nor H, nor a list of VV, HH, VH and HV")
    return given


def substrate(text: str) -> list[float]:
    return _numbers(
        text, ",", (2, 3), "EPS_R,HEIGHT or EPS_R,HEIGHT,TAN_DELTA with the height in metres, such as 2.2,1.59e-3"
    )


def port(text: str) -> str | list[float]:
    """A port, as the name of a curve or as numbers."""
    if "," not in text or not re.match(r"\s*[-+\N{MINUS SIGN}]?\.?\d", text):
        return text
    return _numbers(text, ",", (6, 7), "X,Y,Z in metres and DX,DY,DZ, or the name of a curve")


def load(text: str) -> tuple[str | list[float], dict[str, Any]]:
    place, _, words = text.rpartition("=")
    parts: dict[str, Any] = {}
    for word in words.split(","):
        if match := re.fullmatch(r"(.*?)\s*([fpnuµμmkM]?)(H|F|[Oo]hms?|Ω)", word.strip()):
            name = {"H": "inductance", "F": "capacitance"}.get(match[3], "impedance")
            value: complex = (
                _numbers(match[1], " ", (1,), "a part such as 1kOhm, 10nH or 2pF", word)[0] * _PREFIXES[match[2]]
            )
        else:
            name = "impedance"
            value = complex_number(word) if place else 0
        if not place or name in parts:
            raise ArgumentTypeError(f"{text!r} is not PORT=PARTS with one of each kind at most, as in gap=50,10nH,2pF")
        parts[name] = value
    return port(place), parts


def weights(text: str) -> list[complex]:
    """The ports' weights, each a complex number or AMPLITUDE@DEGREES."""
    polar = [_numbers(word, "@", (2,), "AMPLITUDE@DEGREES") if "@" in word else word for word in text.split(",")]
    return [
        complex_number(weight) if isinstance(weight, str) else cmath.rect(weight[0], math.radians(weight[1]))
        for weight in polar
    ]


def number(text: str) -> float:
    return _numbers(text, " ", (1,), "a finite number")[0]


def positive(text: str) -> float:
    if (value := _numbers(text, " ", (1,), "a number")[0]) <= 0:
        raise ArgumentTypeError(f"{text!r} is not positive")
    return value


def impedances(text: str) -> list[float]:
    return [positive(word) for word in text.split(",")]


def angles(text: str) -> Reals:
    """One angle, or START:STOP:STEP with its end included. The step is 1 if it is left out."""
    start, *rest = _numbers(text, ":", (1, 2, 3), "an angle in degrees, or a range such as 0:180:10")
    _check_sizes([start, *rest[:1]], text, _LARGEST_ANGLE)
    if not rest:
        return np.array([start])
    stop = rest[0]
    step = rest[1] if len(rest) > 1 else math.copysign(1, stop - start)
    if not (step and 0 <= (stop - start) / step < _MOST_ANGLES):
        raise ArgumentTypeError(f"{text!r} must lead from START to STOP in under {_MOST_ANGLES:,} steps of STEP")
    values = np.arange(math.floor((stop - start) / step + 1e-9) + 1, dtype=float)
    values *= step  # in place, as the cap is not known yet
    values += start
    return np.round(values, 10, out=values)


def tolerance(text: str) -> float:
    if (value := _numbers(text, " ", (1,), "a number such as 1e-3")[0]) < 0:
        raise ArgumentTypeError(f"{text!r} is negative")
    return value


def count(text: str) -> int:
    if not text.strip().isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a whole number, zero or more")
    return whole_number(text)


def whole_number(text: str) -> int:
    try:
        value = int(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a whole number") from None
    _check_sizes([value], text, _LARGEST_COUNT)
    return value


def threads(text: str) -> int:
    value = whole_number(text)
    _check_sizes([value], text, _MOST_THREADS)
    return value


def seconds(text: str) -> float:
    value = tolerance(text)
    _check_sizes([value], text, _LONGEST_WAIT)
    return value


def relative_residual(text: str) -> float:
    if (value := tolerance(text)) >= 1:
        raise ArgumentTypeError(f"{text!r} is not under 1, so no current at all would meet it. Try 1e-3")
    return value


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
    _check_sizes(numbers, text if shown is None else shown)
    return numbers


def _check_sizes(numbers: Sequence[float], text: str, largest: float = _LARGEST) -> None:
    if not all(abs(value) <= largest for value in numbers):
        raise ArgumentTypeError(f"{text!r} is out of range: a number here must be finite, and {largest:g} at most")
