"""Plane waves that arrive from a direction, and the far field that leaves towards one."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import c, mu_0

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.checks import angles_in_radians, array_of
from ooc_ilu.em.rwg import RwgBasis
from ooc_ilu.errors import InputError

Polarization: TypeAlias = Literal["V", "H"]

IMPEDANCE: float = mu_0 * c  # η of free space, in ohms
PHASES_AT_ONCE = 2**18  # bounds the work arrays of the far field


def plane_wave_moments(basis: RwgBasis, k: float, theta: ArrayLike, phi: ArrayLike, polarization: str) -> Array:
    """∫ fₙ · E for E = e exp(jk r̂·r), with the directions' axes after that of n."""
    radial, transverse = _frame(theta, phi)
    e = _chosen(transverse, polarization)
    nodes = basis.nodes()
    moments = np.empty((len(basis), *radial.shape[:-1]), np.complex128)
    for wave in np.ndindex(radial.shape[:-1]):
        moments[:, *wave] = basis.moments(np.exp(1j * k * (nodes @ radial[wave]))[..., None] * e[wave])
    return moments


def radar_cross_section(
    basis: RwgBasis, k: float, x: ArrayLike, theta: ArrayLike, phi: ArrayLike, polarization: str | None
) -> Reals:
    """σ = (kη)² |e · N|² / 4π, where N = ∫ J exp(jk r̂·r), summed over both polarizations e unless one is named."""
    x = array_of("x", x, "iufc", "numbers")
    if x.shape != (len(basis),):
        raise InputError(f"x must be one solution, of shape ({len(basis)},), not {x.shape}.")
    radial, transverse = _frame(theta, phi)
    received = transverse if polarization is None else [_chosen(transverse, polarization)]

    nodes, dipoles = basis.nodes().reshape(-1, 3), basis.dipoles(x).reshape(-1, 3)
    directions = radial.reshape(-1, 3)
    N = np.empty(directions.shape, np.complex128)
    step = max(1, PHASES_AT_ONCE // len(nodes))
    for start in range(0, len(directions), step):
        N[start : start + step] = np.exp(1j * k * (directions[start : start + step] @ nodes.T)) @ dipoles
    power: Reals = np.sum([abs((e * N.reshape(radial.shape)).sum(axis=-1)) ** 2 for e in received], axis=0)
    return (k * IMPEDANCE) ** 2 / (4 * np.pi) * power


def _frame(theta: ArrayLike, phi: ArrayLike) -> tuple[Reals, tuple[Reals, Reals]]:
    """The spherical unit vectors r̂ and (θ̂, φ̂)."""
    θ, φ = angles_in_radians(theta, phi)
    radial = np.stack([np.sin(θ) * np.cos(φ), np.sin(θ) * np.sin(φ), np.cos(θ)], axis=-1)
    azimuthal = np.stack([-np.sin(φ), np.cos(φ), np.zeros_like(φ)], axis=-1)
    return radial, (np.cross(azimuthal, radial), azimuthal)


def _chosen(transverse: tuple[Reals, Reals], polarization: str) -> Reals:
    if not isinstance(polarization, str) or polarization not in ("V", "H"):
        raise InputError(f"polarization must be 'V' (along theta) or 'H' (along phi), not {polarization!r}.")
    return transverse["VH".index(polarization)]
