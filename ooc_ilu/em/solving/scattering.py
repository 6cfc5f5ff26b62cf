"""The scattering matrix, over angles and frequencies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.arguments import angle_count, angles_in_radians, places, point_count
from ooc_ilu.em.equations.equation import Equation, model_of
from ooc_ilu.em.equations.model import BYTES_PER_POINT, Incident, Model
from ooc_ilu.em.fields import waves
from ooc_ilu.em.fields.sources import Source, checked_source
from ooc_ilu.em.fields.waves import PlaneWave, Polarization
from ooc_ilu.em.solving import monostatic
from ooc_ilu.em.solving.band import Band, warn_of_failures
from ooc_ilu.em.solving.job import FrequencyResult, Stage
from ooc_ilu.em.solving.system import RTOL, System, name_of, take_solve_options
from ooc_ilu.errors import InputError
from ooc_ilu.store.folder import StorePath


@dataclass(frozen=True, eq=False)
class Scattering:
    """What `scattering_matrix` returns. Each array has the frequencies on its first axis.

    A pair such as "HV" names the polarization that is received, and then the one that is sent.

    Attributes:
        frequencies: In hertz.
        sent: The polarizations of the incident waves: "V", "H" or "VH".
        amplitudes: (frequencies, angles…, V or H received, sent), in metres. Its square is the RCS.
        cross_sections: (frequencies, sent): the power taken from the wave over its flux, in m². NaN if monostatic.
        fields: (frequencies, sent, E or H, points, 3): the total field at the points, in V/m and A/m.
        iterations: The most steps at each frequency.
        failure: Why some values are NaN, or else empty.
    """

    frequencies: Reals
    sent: str
    amplitudes: Array
    cross_sections: Reals
    fields: Array
    iterations: tuple[int, ...]
    failure: str

    def amplitude(self, pair: str) -> Array:
        """The amplitude √4π r exp(jkr) E, for a wave of 1 V/m. Both phases count from the origin."""
        if not (isinstance(pair, str) and len(pair) == 2 and pair[0] in "VH" and pair[1] in self.sent):
            raise InputError(f"pair must be V or H, and then one of those sent ({self.sent}), not {pair!r}.")
        return self.amplitudes[..., "VH".index(pair[0]), self.sent.index(pair[1])]

    def rcs(self, pair: str) -> Reals:
        """The RCS of a pair, in m². One letter gives the total of both received polarizations."""
        pairs = [pair] if len(pair) != 1 else [f"V{pair}", f"H{pair}"]
        return np.asarray(sum(abs(self.amplitude(each)) ** 2 for each in pairs))


def scattering_matrix(
    equation: Equation,
    store: StorePath,
    theta: ArrayLike,
    phi: ArrayLike = 0.0,
    *,
    incidence: tuple[float, float] | None = None,
    frequencies: ArrayLike | None = None,
    sent: str = "VH",
    points: ArrayLike | None = None,
    rtol: float = RTOL,
    cfie_start: bool = False,
    **options: Any,
) -> Scattering:
    """The scattering amplitudes over angles and frequencies. The same call again resumes.

    Args:
        theta: With `phi`, the receiver's directions in degrees. They broadcast.
        incidence: The (theta, phi) that the wave comes from. By default each comes from its receiver: monostatic.
        frequencies: A sweep, in hertz, in place of the equation's own frequency.
        sent: The polarizations to send: "V", "H" or "VH".
        points: (p, 3) places at which the field of one incidence is wanted.
        cfie_start: Whether an `Efie` may start from the CFIE's solution on closed, thick parts, where that is sooner.
        options: Those of `Solver`, and `method` and `maxiter`. The angles, points and results count against `memory`.

    Returns:
        The amplitudes, and from them the RCS of each pair of polarizations.

    Example:
        ```python
        efie = em.Efie(em.plate(1, 1, 10), wavelength=1)
        em.scattering_matrix(efie, "plate.zarr", theta=[0, 30, 60]).rcs("HH")
        ```
    """
    model = model_of(equation)
    if sent not in ("V", "H", "VH", "HV"):
        raise InputError(f"sent must be 'V', 'H' or 'VH', not {sent!r}.")
    if incidence is None and point_count(points):
        raise InputError("Fields at points are those of one wave. Give its incidence.")
    if incidence is not None and np.shape(incidence) != (2,):
        raise InputError(f"incidence must be one pair (theta, phi) in degrees, not {incidence!r}.")
    solving = take_solve_options(options, rtol)
    band = Band(model, frequencies, store, cfie_start=cfie_start, **options)
    counts = len(band.hertz), angle_count(theta, phi), point_count(points)
    band.reserve(result_bytes(model, *counts, excitations=len(sent), is_monostatic=incidence is None))
    θ, φ = np.degrees(angles_in_radians(theta, phi))
    at = places("points", points)
    model.require_possible(θ if incidence is None else incidence[0], len(at))
    if incidence is not None:
        model.plane_wave(*incidence, "V")  # its refusals come before the work

    def backwards(system: System) -> FrequencyResult:
        echoes = np.stack([monostatic.echoes(system, θ, φ, letter, **solving) for letter in sent], axis=-1)
        failed = int(np.isnan(echoes).any(axis=(-1, -2)).sum())
        values = np.append(math.sqrt(4 * math.pi) * echoes, [np.nan] * len(sent))
        failure = f"{failed} of {θ.size} angles have no value" if failed else ""
        return FrequencyResult(values, system.most_steps, failure)

    def incidents(tuned: Model) -> list[PlaneWave]:
        assert incidence is not None
        return [tuned.plane_wave(*incidence, letter) for letter in sent]

    def bistatic(tuned: Model, currents: Array) -> Array:
        X = currents.reshape(len(sent), tuned.size)
        sent_waves = incidents(tuned)
        parts = (
            math.sqrt(4 * math.pi) * np.stack([tuned.far_field(tuned.basis.flux(x), θ, φ) for x in X], axis=-1),
            [tuned.cross_section(x, wave) for x, wave in zip(X, sent_waves, strict=True)],
            [tuned.total_fields(x, at, wave) for x, wave in zip(X, sent_waves, strict=True)],
        )
        return np.concatenate([np.ravel(part) for part in parts])

    terms = name_of("", np.r_[θ.ravel(), φ.ravel(), at.ravel(), incidence or ()]), θ.shape, sent, rtol
    if incidence is None:
        results = band.run(Stage(terms, backwards))
    else:
        waves_sent = np.array(incidence, float).tolist(), sent, rtol
        solve = Stage(waves_sent, lambda system: _currents(system, incidents(system.model), solving))
        results = band.run(solve, Stage(terms, bistatic))
    values = np.array([result.values for result in results])
    amplitudes, powers, fields = np.split(values, np.cumsum([2 * θ.size, 1]) * len(sent), axis=1)
    return Scattering(
        band.hertz,
        sent,
        amplitudes.reshape(len(results), *θ.shape, 2, len(sent)),
        powers.real,
        fields.reshape(len(results), len(sent), 2, len(at), 3),
        tuple(result.iterations for result in results),
        warn_of_failures(band.hertz, results),
    )


def _currents(system: System, incidents: Sequence[Incident], solving: dict[str, Any]) -> FrequencyResult:
    """The current under each incident field, one after another. One that has not converged is NaN."""
    result = system.solve_for(incidents, **solving)
    currents = [column.x if column.converged else np.nan * column.x for column in result.columns]
    return FrequencyResult.of(np.concatenate(currents), result)


def result_bytes(
    model: Model, frequencies: int, angles: int, points: int, excitations: int = 1, is_monostatic: bool = False
) -> int:
    """What `scattering_matrix` or `radiation` takes beside its system, for so many of each."""
    values = frequencies * (2 * angles + 6 * points)  # each is held thrice: as found, as stored and as returned
    per_angle = monostatic.BYTES_PER_ANGLE if is_monostatic else waves.BYTES_PER_ANGLE
    waiting = 2 * model.size * (excitations - 1)  # b and x, while the system solves for another
    return 16 * (3 * excitations * values + waiting) + per_angle * angles + BYTES_PER_POINT * points


class Radiation(NamedTuple):
    """What `radiation` returns. Its other attributes are those of a `Scattering`.

    Attributes:
        directivity: (frequencies, angles…), as a plain ratio.
        fields: (frequencies, E or H, points, 3).
    """

    frequencies: Reals
    directivity: Reals
    fields: Array
    iterations: tuple[int, ...]
    failure: str


def radiation(
    equation: Equation,
    store: StorePath,
    source: Source,
    theta: ArrayLike,
    phi: ArrayLike = 0.0,
    *,
    frequencies: ArrayLike | None = None,
    polarization: Polarization | None = None,
    points: ArrayLike | None = None,
    rtol: float = RTOL,
    cfie_start: bool = False,
    **options: Any,
) -> Radiation:
    """The pattern of a source beside the surface, over angles and frequencies. The same call again resumes.

    Args:
        source: A `Dipole` or a `Feed`.
        polarization: The receiver's, "V" or "H". By default it takes both.
        options: With the other arguments, as in `scattering_matrix`.

    Returns:
        The directivity of source and surface together, and the total field at the points.
    """
    model = model_of(equation)
    solving = take_solve_options(options, rtol)
    band = Band(model, frequencies, store, cfie_start=cfie_start, **options)
    band.reserve(result_bytes(model, len(band.hertz), angle_count(theta, phi), point_count(points)))
    θ, φ = np.degrees(angles_in_radians(theta, phi))
    at = places("points", points)
    model.check_source(checked_source(source))
    waves.component(polarization or "V")

    def pattern(tuned: Model, x: Array) -> Array:
        return np.append(tuned.directivity(x, source, θ, φ, polarization), tuned.total_fields(x, at, source))

    terms = name_of("", np.r_[θ.ravel(), φ.ravel(), at.ravel()]), θ.shape, repr(source), polarization, rtol
    solve = Stage((repr(source), rtol), lambda system: _currents(system, [source], solving))
    results = band.run(solve, Stage(terms, pattern))
    patterns, fields = np.split(np.array([result.values for result in results]), [θ.size], axis=1)
    return Radiation(
        band.hertz,
        patterns.real.reshape(-1, *θ.shape),
        fields.reshape(len(results), 2, len(at), 3),
        tuple(result.iterations for result in results),
        warn_of_failures(band.hertz, results),
    )
