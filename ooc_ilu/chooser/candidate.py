"""A factor that could be made: its settings, and what it is expected to take."""

from dataclasses import dataclass, replace

import numpy as np

from ooc_ilu.factorization.sample import Trial
from ooc_ilu.store.plan import Settings


@dataclass(frozen=True)
class Forecast:
    entries: float
    multiplications: float
    nbytes: float  # in the store, where rows may be packed
    steps: float | None  # of GMRES to 1e-6, if anything foretells them
    setup: float = 0  # the time before any arithmetic on panels, which others do not take

    @classmethod
    def unpacked(cls, entries: float, multiplications: float, steps: float | None, dtype: str) -> "Forecast":
        return cls(entries, multiplications, entries * np.dtype(dtype).itemsize, steps)


@dataclass(frozen=True)
class Candidate:
    settings: Settings
    forecast: Forecast
    trial: Trial | None = None  # on the sample, if the forecast comes from one
    is_last_resort: bool = False  # it is taken only for want of another, and only last resorts may follow it
    needs_tree: bool = False  # the matrix must be analysed anew, and the choice starts again from there

    def with_steps(self, steps: float) -> "Candidate":
        return replace(self, forecast=replace(self.forecast, steps=steps))


def dtype_name(is_complex: bool, double: bool) -> str:
    if is_complex:
        return "complex128" if double else "complex64"
    return "float64" if double else "float32"


def with_tolerance(settings: Settings, tau: float, low_rank: bool = False) -> Settings:
    return replace(settings, tau1=tau, tau2=tau, graded=low_rank, coarse=False)


def in_double(settings: Settings) -> Settings:
    return replace(settings, dtype=dtype_name(settings.dtype.startswith("complex"), double=True))


def describe(settings: Settings) -> str:
    """What the settings drop, in a few words."""
    if settings.coarse:
        return "a coarse level"
    words = f"τ = {settings.tau1:g}"
    if settings.graded:
        words = f"low rank with {words}"
    if settings.shift_real:
        return f"{words} and a shift of {settings.shift:.2g}"
    if settings.shift_imag:
        return f"{words} and a shift of {settings.shift_imag:.2g}j"
    return words
