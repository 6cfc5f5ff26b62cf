"""An antenna's network parameters and patterns."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.arrays import Array
from ooc_ilu.errors import InputError
from ooc_ilu.plot.axes import Axes, axes_of, literal

_RANGE = 40  # dB
_MOST_CURVES = 10
_GRID = (0.2, 0.5, 1, 2, 5)


def frequency_unit(frequencies: Array) -> tuple[float, str]:
    power = int(np.clip(np.log10(np.max(frequencies)) // 3, 0, 4))
    return 1e3**power, ("Hz", "kHz", "MHz", "GHz", "THz")[power]


def left_out(shown: int, count: int) -> str:
    """The title of a legend that has only some of the curves."""
    return f"{shown} of {count} curves" if count > shown else ""


def s_parameters(frequencies: ArrayLike, s: ArrayLike, ax: Axes | None = None) -> Axes:
    """Draw |S| in dB against frequency. Of many ports, it draws the first ten terms, and says so.

    Args:
        frequencies: In hertz.
        s: The scattering parameters, of shape (frequencies, ports, ports).
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = axes_of(ax)
    (hertz, s) = _checked(frequencies, s)
    scale, unit = frequency_unit(hertz)
    for label, values in _terms(s, couplings=True):
        decibels = 20 * np.log10(np.maximum(abs(values), 1e-6))
        ax.plot(hertz / scale, decibels, marker="." if len(hertz) < 40 else "", label=label)
    ax.set(xlabel=f"frequency ({unit})", ylabel="|S| (dB)", xmargin=0.02)
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small", title=left_out(_MOST_CURVES, s.shape[1] * (s.shape[1] + 1) // 2))
    return ax


def smith(frequencies: ArrayLike, s: ArrayLike, ax: Axes | None = None) -> Axes:
    """Draw each port's reflection on a Smith chart, with its lowest and highest frequency named.

    Args:
        frequencies: In hertz.
        s: The scattering parameters, of shape (frequencies, ports, ports).
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = axes_of(ax)
    (hertz, s) = _checked(frequencies, s)
    far = np.tan(np.linspace(-1.57, 1.57, 401))
    (scale, unit) = frequency_unit(hertz)
    for z in [r + 1j * far for r in (0, *_GRID)] + [far[200:] + 1j * sign * x for x in (0, *_GRID) for sign in (1, -1)]:
        ax.plot(((z - 1) / (z + 1)).real, ((z - 1) / (z + 1)).imag, color="0.8", linewidth=0.7)
    for ratio in _GRID:
        ax.text((ratio - 1) / (ratio + 1), 0.01, f"{ratio:g}", fontsize="x-small", color="0.4")
        for x in (ratio, -ratio):
            rim = 1.1 * (1j * x - 1) / (1j * x + 1)
            ax.text(rim.real, rim.imag, f"{x:+g}j", fontsize="x-small", color="0.4", ha="center", va="center")
    for label, values in _terms(s, couplings=False):
        ax.plot(values.real, values.imag, marker=".", label=label)
    for index in {int(hertz.argmin()), int(hertz.argmax())}:
        place = s[index, 0, 0].real, s[index, 0, 0].imag
        ax.annotate(f"{hertz[index] / scale:.4g} {unit}", place, (4, 4), textcoords="offset points", fontsize="small")
    ax.set(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    ax.set_axis_off()
    ax.legend(fontsize="small", loc="lower left", title=left_out(_MOST_CURVES, s.shape[1]))
    return ax


def polar(angles: ArrayLike, cuts: Mapping[str, ArrayLike], ax: Axes | None = None) -> Axes:
    """Draw cuts through a pattern.

    Args:
        angles: In degrees, which run clockwise from the top.
        cuts: The decibels at each angle, by the name of the cut.
        ax: Polar axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = axes_of(ax, "polar")
    radians = np.radians(np.asarray(angles, float))
    rows = np.array([np.asarray(cut, float) for cut in cuts.values()])
    if rows.shape[1:] != radians.shape or radians.ndim != 1:
        raise InputError(
            f"each cut must have one value for each angle, but they are {rows.shape[1:]} and {radians.shape}"
        )
    top = 5 * np.ceil(np.max(rows, where=np.isfinite(rows), initial=-300) / 5)
    for name, row in zip(cuts, rows, strict=True):
        ax.plot(radians, np.maximum(row, top - _RANGE), marker="." if len(row) < 10 else "", label=literal(name))
    ax.set(theta_zero_location="N", theta_direction=-1, ylim=(top - _RANGE, top), yticks=top - np.arange(0, _RANGE, 10))
    if abs(radians).max() <= np.pi / 2 + 1e-9:
        ax.set_thetalim(-np.pi / 2, np.pi / 2)
    elif radians.min() < 0:
        ticks = np.arange(0, 360, 45)
        ax.set_thetagrids(ticks, [f"{tick - 360 if tick > 180 else tick}°" for tick in ticks])
    ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=2)
    return ax


def _checked(frequencies: ArrayLike, s: ArrayLike) -> tuple[Array, Array]:
    hertz = np.asarray(frequencies, float)
    matrices = np.asarray(s)
    if matrices.ndim != 3 or matrices.shape[:1] != hertz.shape or matrices.shape[1] != matrices.shape[2]:
        raise InputError(f"s must be (frequencies, ports, ports), not {matrices.shape} for {hertz.size} frequencies")
    return np.sort(hertz), matrices[np.argsort(hertz)]


def _terms(s: Array, couplings: bool) -> Iterator[tuple[str, Array]]:
    pairs = [(i, j) for j in range(s.shape[1]) for i in range(j, s.shape[1]) if couplings or i == j]
    comma = "," if s.shape[1] > 9 else ""
    for i, j in pairs[:_MOST_CURVES]:
        yield f"S{i + 1}{comma}{j + 1}", s[:, i, j]
