"""The scattering matrix, over angles and frequencies."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.arguments import angles_in_radians, places
from ooc_ilu.em.equations.equation import Equation
from ooc_ilu.em.fields import waves
from ooc_ilu.em.fields.sources import Source
from ooc_ilu.em.fields.waves import Polarization
from ooc_ilu.em.solving.band import Outcome, frequencies_of, over_band, warn_of_failures
from ooc_ilu.em.solving.solver import RTOL, Solver, name_of, solve_options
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
        """√4π r exp(jkr) E, for a wave of 1 V/m. Both phases count from the origin."""
        if not (isinstance(pair, str) and len(pair) == 2 and pair[0] in "VH" and pair[1] in self.sent):
            raise InputError(f"pair must be V or H, and then one of those sent ({self.sent}), not {pair!r}.")
        return self.amplitudes[..., "VH".index(pair[0]), self.sent.index(pair[1])]

    def rcs(self, pair: str) -> Reals:
        """In m². One letter gives the total of both received polarizations."""
        pairs = [pair] if len(pair) != 1 else [f"V{pair}", f"H{pair}"]
        return np.asarray(sum(abs(self.amplitude(own)) ** 2 for own in pairs))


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
    **options: Any,
) -> Scattering:
    """The amplitudes towards (theta, phi) in degrees, which broadcast. The same call again resumes.

    Args:
        incidence: The (theta, phi) that the wave comes from. By default each comes from its receiver: monostatic.
        frequencies: A sweep, in hertz, in place of the equation's own frequency.
        sent: The polarizations to send: "V", "H" or "VH".
        points: (p, 3) places at which the field of one incidence is wanted.
        options: Those of `Solver`, and `method` and `maxiter`.
    """
    if sent not in ("V", "H", "VH", "HV"):
        raise InputError(f"sent must be 'V', 'H' or 'VH', not {sent!r}.")
    (θ, φ), at = np.degrees(angles_in_radians(theta, phi)), places("points", points)
    if incidence is None and len(at):
        raise InputError("Fields at points are those of one wave. Give its incidence.")
    if incidence is not None and np.shape(incidence) != (2,):
        raise InputError(f"incidence must be one pair (theta, phi) in degrees, not {incidence!r}.")
    hertz, solving = frequencies_of(equation, frequencies), solve_options(options) | {"rtol": rtol}
    sources = (θ, φ) if incidence is None else incidence
    equation._require_possible(sources[0], sources[1], at)

    def monostatic(solver: Solver) -> Outcome:
        values = np.stack([solver._backscatter(θ, φ, "V" if own == "V" else "H", **solving) for own in sent], axis=-1)
        failed = int(np.isnan(values).any(axis=(-1, -2)).sum())
        values = np.append(math.sqrt(4 * math.pi) * values, [np.nan] * len(sent))
        return Outcome(values, solver._steps, f"{failed} of {θ.size} angles have no value" * bool(failed))

    def bistatic(solver: Solver) -> Outcome:
        own, (radial, transverse) = solver.equation, waves.frame(*incidence or ())
        incident = [own._medium.plane_wave(own._k, radial, transverse, waves.component(pol)) for pol in sent]
        result = solver._solve_each(np.column_stack([own._excited(wave) for wave in incident]), **solving)
        X = [column.x if column.converged else np.nan * column.x for column in result.columns]
        parts = (
            math.sqrt(4 * math.pi) * np.stack([own.far_field(x, θ, φ) for x in X], axis=-1),
            [own._cross_section(x, wave) for x, wave in zip(X, incident, strict=True)],
            [own._total_fields(x, at, wave) for x, wave in zip(X, incident, strict=True)],
        )
        return Outcome(
            np.concatenate([np.ravel(part) for part in parts]),
            result.iterations,
            "" if result.converged else result.reason,
        )

    terms = name_of("", np.r_[θ.ravel(), φ.ravel(), at.ravel(), incidence or ()]), θ.shape, sent, rtol
    held = 16 * len(sent) * (3 * len(hertz) * (2 * θ.size + 6 * len(at)) + 2 * equation.size)
    outcomes = over_band(
        equation, frequencies, store, terms, bistatic if incidence is not None else monostatic, held, **options
    )
    amplitudes, powers, fields = np.split(
        np.array([own.values for own in outcomes]), np.cumsum([2 * θ.size, 1]) * len(sent), axis=1
    )
    return Scattering(
        hertz,
        sent,
        amplitudes.reshape(len(hertz), *θ.shape, 2, len(sent)),
        powers.real,
        fields.reshape(len(hertz), len(sent), 2, len(at), 3),
        tuple(own.iterations for own in outcomes),
        warn_of_failures(hertz, outcomes),
    )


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
    **options: Any,
) -> Radiation:
    """The pattern of a `Dipole` or a `Feed` beside the surface. The other arguments are as in `scattering_matrix`."""
    (θ, φ), at = np.degrees(angles_in_radians(theta, phi)), places("points", points)
    hertz, solving = frequencies_of(equation, frequencies), solve_options(options) | {"rtol": rtol}
    equation.excitation(source)  # its refusals come before the work
    waves.component(polarization or "V")

    def work(solver: Solver) -> Outcome:
        own = solver.equation
        result = solver._solve_each(own._excited(source)[:, None], **solving)
        x = result.x[:, 0] * (1 if result.converged else np.nan)
        values = np.append(own.pattern(x, source, θ, φ, polarization), own._total_fields(x, at, source))
        return Outcome(values, result.iterations, "" if result.converged else result.reason)

    terms = name_of("", np.r_[θ.ravel(), φ.ravel(), at.ravel()]), θ.shape, repr(source), polarization, rtol
    held = 48 * len(hertz) * (θ.size + 6 * len(at)) + 32 * equation.size
    outcomes = over_band(equation, frequencies, store, terms, work, held, **options)
    patterns, fields = np.split(np.array([own.values for own in outcomes]), [θ.size], axis=1)
    steps, failure = tuple(own.iterations for own in outcomes), warn_of_failures(hertz, outcomes)
    return Radiation(
        hertz, patterns.real.reshape(-1, *θ.shape), fields.reshape(len(hertz), 2, len(at), 3), steps, failure
    )
