"""The EFIE's echoes over many angles, from a basis of their waves.

Waves from nearby directions are nearly dependent. A *sector* is a run of angles whose basis fits the cap. The echo is
−jkη/4π bᵀ Z⁻¹ b′, whose stationary form needs only about the root of the usual residual.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.fields.waves import PlaneWave
from ooc_ilu.em.solving import cfie_start
from ooc_ilu.em.solving.system import System
from ooc_ilu.krylov.family import Family
from ooc_ilu.krylov.operators import matrix_operator
from ooc_ilu.krylov.space import Failure, Space, principal
from ooc_ilu.runtime.threads import thread_count, threaded_map

log = logging.getLogger("ooc_ilu")

FEW_ANGLES = 16  # are hardly dependent
_MOST_WAVES, MOST_ANGLES = 128, 512  # in a sector's basis, and in the sector: a kill loses no more
_AT_ONCE = 16  # waves
_LEFT_OUT = 0.3  # of rtol: what the basis may miss of a wave
# An echo has settled when halving the residuals changes it by less than so many rtol. It is then about four times
# nearer. One in a null is measured against this share of the sector's median.
_SETTLED, _NULL = 30, 0.3
_STARTED = 0.02  # the residual of the CFIE, where the EFIE starts from that
LEAST_RESIDUAL = 1e-5  # below it, the recurrence may part from the truth, and the basis from the waves


class Wanted(NamedTuple):
    letters: str  # the polarizations, each both sent and received
    rtol: float
    maxiter: int


class Sector(NamedTuple):
    basis: Array  # (rank, n)
    mixtures: Array  # (angles, polarizations, rank): each wave over its length
    lengths: Reals  # (angles, polarizations)
    incidents: list[PlaneWave]  # angle after angle


def echoes(system: System, theta: Reals, phi: Reals, wanted: Wanted) -> Iterator[tuple[Offsets, Array]]:
    """The angles of each sector, and their far fields (angles, received, sent). One that fails is NaN."""
    letters, rtol, maxiter = wanted
    most_waves = system.room_for_waves(_MOST_WAVES)
    if most_waves < 2 * len(letters):
        return
    system.assemble_start()
    start = 0
    with system.shared_space(most_waves) as (space, width):
        while start < len(theta):
            run = slice(start, start + MOST_ANGLES)
            sector = _sector(system, theta[run], phi[run], letters, _LEFT_OUT * rtol, most_waves)
            if space.size > space.capacity // 2:
                space.clear()
            X, steps = _start(system, space, sector, width, maxiter)
            family = Family(space, sector.basis, np.concatenate(sector.mixtures), width, X)
            fields = system.model.assembler.factor * -_settled_forms(family, sector, rtol, maxiter - steps)
            system.most_steps = max(system.most_steps, steps + family.steps)
            log.info("%d angles have rank %d; %d products so far", len(fields), len(sector.basis), space.products)
            del family, sector, X
            yield np.arange(start, start + len(fields)), fields
            if np.isnan(fields).all():
                return
            start += len(fields)


def _start(system: System, space: Space, sector: Sector, width: int, maxiter: int) -> tuple[Array | None, int]:
    """The CFIE's currents for the sector's basis, and the steps that they took; if the system starts so."""
    if system.start is None:
        return None, 0
    mixtures = np.concatenate(sector.mixtures)
    unmixing = np.linalg.pinv(mixtures) / np.maximum(sector.lengths.ravel(), 1e-300)
    threads = thread_count(system.product_options["threads"])
    B = np.zeros_like(sector.basis)
    at_once = min(_AT_ONCE, len(B))
    for first in range(0, len(mixtures), at_once):
        run = slice(first, first + at_once)
        B += unmixing[:, run] @ np.array(threaded_map(system.start.right_hand_side, sector.incidents[run], threads))
    with system.combining() as A, space.lent_to(matrix_operator(A, system.model.size)):
        family = Family(space, B, mixtures, width)
        with suppress(Failure):
            family.reduce(_STARTED, min(cfie_start.MOST_STEPS, maxiter // 2))
        return family.solutions(), family.steps


def _settled_forms(family: Family, sector: Sector, rtol: float, maxiter: int) -> Array:
    """bᵀ Z⁻¹ b′ between the polarizations of each angle, or NaN. Each is checked against that of the round before."""
    waves = sector.mixtures * sector.lengths[..., None]
    forms = np.full((*sector.lengths.shape, waves.shape[1]), np.nan, complex)
    has_settled = np.zeros(len(waves), bool)
    goal = math.sqrt(rtol)
    with suppress(Failure):
        while not has_settled.all():
            residual = family.reduce(max(goal, LEAST_RESIDUAL), maxiter)
            before = forms
            forms = waves @ family.forms() @ waves.swapaxes(1, 2)
            sizes = np.linalg.norm(forms, axis=1)
            allowed = _SETTLED * rtol * np.maximum(sizes, _NULL * np.median(sizes, axis=0))
            has_settled = (np.linalg.norm(forms - before, axis=1) <= allowed).all(axis=1) | (residual <= rtol)
            if goal <= LEAST_RESIDUAL:
                break
            goal = residual / 2
    return np.where(has_settled[:, None, None], forms, np.nan)


def _sector(system: System, theta: Reals, phi: Reals, letters: str, tolerance: float, most_waves: int) -> Sector:
    """As many of these angles, from the first, as a basis of `most_waves` holds."""
    model = system.model
    threads = thread_count(system.product_options["threads"])
    basis = np.empty((most_waves, model.size), complex)
    mixtures = np.zeros((len(theta) * len(letters), most_waves), complex)
    lengths = np.zeros(len(mixtures))
    incidents: list[PlaneWave] = []
    rank = 0
    count = 0  # of the waves that are in
    while count < len(mixtures) and most_waves - rank >= len(letters):
        angles = slice(count // len(letters), (count + min(_AT_ONCE, most_waves - rank)) // len(letters))
        ways = zip(theta[angles], phi[angles], strict=True)
        incidents += [model.plane_wave(θ, φ, each) for θ, φ in ways for each in letters]
        B = np.array(threaded_map(model.right_hand_side, incidents[count:], threads))
        waves = slice(count, count + len(B))
        lengths[waves] = np.linalg.norm(B, axis=1)
        B /= np.maximum(lengths[waves], 1e-300)[:, None]
        for _ in range(2):
            along = (B.conj() @ basis[:rank].T).conj()
            B -= along @ basis[:rank]
            mixtures[waves, :rank] += along
        squares, T = principal(B, lambda largest: tolerance**2, len(B))
        new = slice(rank, rank + len(T))
        basis[new] = T @ B
        mixtures[waves, new] = T.conj().T * squares
        rank += len(T)
        count += len(B)
    U, sizes, turn = np.linalg.svd(mixtures[:count, : max(rank, 1)], full_matrices=False)
    kept = max(np.count_nonzero(sizes > tolerance), 1)
    mixtures = (U * sizes)[:, :kept].reshape(-1, len(letters), kept)
    return Sector(turn[:kept, :rank] @ basis[:rank], mixtures, lengths[:count].reshape(-1, len(letters)), incidents)
