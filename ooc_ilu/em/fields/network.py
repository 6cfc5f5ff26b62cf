"""A solved antenna: its network parameters, and its patterns for any weights of the ports."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.arguments import MAGNITUDE, REFERENCE_IMPEDANCE, array_of, positive_number
from ooc_ilu.em.fields.waves import IMPEDANCE
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files import check_writable, replacing
from ooc_ilu.matrix.files.origin import FilePath

# Of θ̂ and φ̂, conjugated. With exp(+jωt), a right-handed wave is θ̂ − jφ̂.
PARTS = {"theta": (1, 0), "phi": (0, 1), "rhcp": (0.5**0.5, 0.5**0.5 * 1j), "lhcp": (0.5**0.5, -(0.5**0.5) * 1j)}


class Pattern(NamedTuple):
    """An antenna's fields under one excitation. Each array has the frequencies first; ratios are not in dB.

    Attributes:
        far_field: r exp(jkr) E in volts, (frequencies, angles…, θ̂ or φ̂).
        radiated: In watts, integrated from the far field.
        accepted: By the ports. Loads, the slab and its surface waves take what is not radiated.
        available: From their sources.
        fields: (frequencies, E or H, points, 3), in V/m and A/m.
    """

    far_field: Array
    radiated: Reals
    accepted: Reals
    available: Reals
    fields: Array

    def directivity(self, part: str | None = None) -> Reals:
        """The directivity of a `part`: "theta", "phi", "rhcp" or "lhcp"; by default the total."""
        return self._over(self.radiated, part)

    def gain(self, part: str | None = None) -> Reals:
        """The gain, over the power that the ports accept. `part` is as in `directivity`."""
        return self._over(self.accepted, part)

    def realised_gain(self, part: str | None = None) -> Reals:
        """The gain over the power that the sources have available. `part` is as in `directivity`."""
        return self._over(self.available, part)

    def axial_ratio(self) -> Reals:
        """The major axis of the field's ellipse over its minor one: 1 for a circular wave, and inf for a linear one."""
        right, left = (abs(self.far_field @ np.array(PARTS[hand])) for hand in ("rhcp", "lhcp"))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios: Reals = (right + left) / abs(right - left)
        return ratios

    def _over(self, power: Reals, part: str | None) -> Reals:
        if part is not None and part not in PARTS:
            raise InputError(f"part must be one of {', '.join(PARTS)}, not {part!r}.")
        squares = (
            (abs(self.far_field) ** 2).sum(axis=-1)
            if part is None
            else abs(self.far_field @ np.array(PARTS[part])) ** 2
        )
        ratios: Reals = (2 * math.pi / IMPEDANCE * squares.T / np.where(power > 0, power, np.nan)).T
        return ratios


@dataclass(frozen=True, eq=False)
class Antenna:
    """What `antenna` returns.

    Attributes:
        frequencies: In hertz. They are on the first axis of every array.
        feeds: What each port was taken to be, in words.
        iterations: The most steps at each frequency.
        failure: Why some values are NaN, or else empty.
    """

    frequencies: Reals
    feeds: tuple[str, ...]
    iterations: tuple[int, ...]
    failure: str
    # As many independent states of the loaded antenna as it has ports are on the last axis of these.
    _voltages: Array
    _currents: Array
    _far_fields: Array
    _powers: Array  # sᴴ _powers s is what the combination s of them radiates
    _fields: Array

    def __repr__(self) -> str:
        span = " to ".join(dict.fromkeys(f"{end:g}" for end in (self.frequencies.min(), self.frequencies.max())))
        ports = "1 port" if self.ports == 1 else f"{self.ports} ports"
        return f"<Antenna of {ports} at {span} Hz>"

    @property
    def ports(self) -> int:
        return int(self._voltages.shape[1])

    @property
    def z(self) -> Array:
        """The impedance matrix (frequencies, ports, ports), in ohms."""
        return _quotient(self._voltages, self._currents)

    def s(self, z0: ArrayLike = 50) -> Array:
        """The scattering matrix (frequencies, ports, ports), for one reference impedance in ohms, or one a port."""
        ohms = checked_z0(z0, self.ports)[:, None]
        drops = ohms * self._currents
        return _quotient((self._voltages - drops) / np.sqrt(ohms), (self._voltages + drops) / np.sqrt(ohms))

    def pattern(self, weights: ArrayLike | None = None, z0: ArrayLike = 50) -> Pattern:
        """The fields with a source of impedance z0 at each port, whose incident wave is the weight.

        A weight of 1, the default, carries 1 W, and 0 makes a matched load.
        """
        a = checked_weights(weights, self.ports)
        ohms = checked_z0(z0, self.ports)
        drives = self._voltages + ohms[:, None] * self._currents
        s = _quotient(np.eye(self.ports)[None], drives) @ (np.sqrt(8 * ohms) * a)
        V, I, far, fields = (
            np.einsum("f...s,fs->f...", states, s)
            for states in (self._voltages, self._currents, self._far_fields, self._fields)
        )
        radiated = np.einsum("fr,frs,fs->f", s.conj(), self._powers, s).real
        accepted = (V * I.conj()).real.sum(axis=1) / 2
        return Pattern(far, radiated, accepted, np.full(len(s), np.vdot(a, a).real), fields)

    def write_touchstone(self, path: FilePath, z0: ArrayLike = 50, parameter: Literal["S", "Z"] = "S") -> None:
        """A file such as dipole.s1p. A failed frequency is left out.

        It is of version 1, in which Z is divided by z0. If the ports differ in z0 it is of version 2, with Z in ohms.
        """
        if parameter not in ("S", "Z"):
            raise InputError(f"parameter must be 'S' or 'Z', not {parameter!r}.")
        check_writable(path, touchstone_suffixes(self.ports, parameter))
        ohms = checked_z0(z0, self.ports)
        is_common = bool((ohms == ohms[0]).all())
        matrices = self.s(z0) if parameter == "S" else self.z / (ohms[0] if is_common else 1)
        lines = []
        for index in np.unique(self.frequencies, return_index=True)[1]:
            matrix = matrices[index]
            if np.isfinite(matrix).all():
                rows = [matrix.T.ravel()] if self.ports == 2 else matrix
                runs = (row[start : start + 4] for row in rows for start in range(0, len(row), 4))
                lines.append(
                    f"{self.frequencies[index]:.15g} "
                    + "\n".join(" ".join(f"{z.real:.9e} {z.imag:.9e}" for z in run) for run in runs)
                )
        options = f"# Hz {parameter} RI R {ohms[0]:.12g}"
        lines = [options, *lines] if is_common else _version_2(options, ohms, lines)
        with replacing(path) as partial:
            partial.write_text("\n".join([f"! {self.ports}-port, from ooc-ilu", *lines, ""]), encoding="ascii")


def _version_2(options: str, ohms: Reals, records: list[str]) -> list[str]:
    return [
        "[Version] 2.0",
        options,
        f"[Number of Ports] {len(ohms)}",
        *(["[Two-Port Data Order] 21_12"] if len(ohms) == 2 else []),
        f"[Number of Frequencies] {len(records)}",
        "[Reference] " + " ".join(f"{value:.12g}" for value in ohms),
        "[Network Data]",
        *records,
        "[End]",
    ]


def touchstone_suffixes(ports: int, parameter: str) -> list[str]:
    """The endings that a Touchstone file may have, as readers take the number of ports from its name."""
    return list(dict.fromkeys(f".{letter}{ports}p" for letter in ("s", parameter.lower())))


def input_impedances(z: Array, z0: Reals) -> Array:
    """Each port's impedance (frequencies, ports), with the others matched. By way of S, a high one would be lost."""
    identity = np.eye(z.shape[1])
    admittances = _quotient(identity[None], z + z0 * identity)
    with np.errstate(invalid="ignore"):  # at a frequency that has failed
        return np.asarray(1 / np.diagonal(admittances, axis1=1, axis2=2) - z0)


def checked_z0(z0: Any, ports: int) -> Reals:
    """The reference impedance of each port."""
    given = list(z0) if isinstance(z0, list | tuple) or (isinstance(z0, np.ndarray) and z0.ndim) else [z0]
    if len(given) not in (1, ports):
        raise InputError(f"z0 must be one impedance, or one for each of the {ports} ports, not {len(given)}.")
    return np.resize([positive_number("z0", ohms, REFERENCE_IMPEDANCE) for ohms in given], ports)


def checked_weights(weights: ArrayLike | None, ports: int) -> Array:
    a = np.ones(ports) if weights is None else np.atleast_1d(array_of("weights", weights, "iufc", "numbers"))
    if a.shape != (ports,) or not np.isfinite(a).all() or not a.any():
        raise InputError(
            f"weights must be {ports} finite numbers, one for each port and not all zero, not {weights!r}."
        )
    MAGNITUDE.check("the largest weight", abs(a).max())
    return a.astype(complex)


def _quotient(numerators: Array, denominators: Array) -> Array:
    """N D⁻¹ at each frequency, or NaN."""
    known = np.isfinite(denominators).all(axis=(1, 2))
    inverses = np.full(denominators.shape, np.nan, complex)
    inverses[known] = np.linalg.inv(denominators[known])
    quotients: Array = numerators @ inverses
    return quotients
