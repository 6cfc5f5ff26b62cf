"""The echo back towards each of many directions. They are solved in sectors or batches, each kept on the shelf."""

import logging
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.arguments import angles_in_radians
from ooc_ilu.em.fields import waves
from ooc_ilu.em.solving import sectors, settling, workers
from ooc_ilu.em.solving.system import System, most_steps_of, name_of
from ooc_ilu.runtime import records
from ooc_ilu.runtime.progress import meter
from ooc_ilu.store.shelf import Item, Shelf

log = logging.getLogger("ooc_ilu")

BYTES_PER_ANGLE = 500  # its name on the shelf, its place in a dictionary of those, and its echo

Found: TypeAlias = tuple[Offsets, dict[str, Array]]  # some angles, and their fields for each wave sent


def rcs(system: System, theta: ArrayLike, phi: ArrayLike, polarization: str, *, rtol: float, **options: Any) -> Reals:
    """The RCS in m², in the shape of the angles."""
    angles = np.degrees(angles_in_radians(theta, phi))  # the names on the shelf hold their bits after this round trip
    θ, φ = angles.reshape(2, -1)
    # Older stores keep the RCS itself. That of a small body had not settled, so it is sought under another name.
    terms = (polarization, rtol, "settled") if settling.is_small(system.model) else (polarization, rtol)
    with system.shelf.claim():
        areas = _kept(system.shelf, "rcs", _names("rcs", θ, φ, terms), 1)[:, 0].real.copy()
    todo = np.isnan(areas)
    fields = echoes(system, θ[todo], φ[todo], polarization, polarization, rtol=rtol, **options)
    areas[todo] = 4 * np.pi * abs(fields[:, waves.component(polarization)]) ** 2
    return areas.reshape(angles.shape[1:])


def echoes(
    system: System, theta: Reals, phi: Reals, sent: str, received: str = "VH", *, rtol: float, **options: Any
) -> Array:
    """The far field (angles…, θ̂ or φ̂). It is NaN where a solve fails, and may be in a part that is not `received`."""
    θ, φ = theta.ravel(), phi.ravel()
    system.model.require_possible(θ)
    parts = [waves.component(letter) for letter in received]
    names = _names("echo", θ, φ, (sent, rtol))

    def missing() -> Offsets:
        return np.flatnonzero(np.isnan(fields[:, parts]).any(axis=1))

    with system.shelf.claim():
        fields = _kept(system.shelf, "echo", names, 2)
        with meter(system.progress, "angles", len(names), "angles", len(names) - len(missing())) as advance:
            for way in _by_sectors, _by_batches:
                todo = missing()
                for run, by_letter in way(system, θ[todo], φ[todo], sent, received, rtol, options):
                    angles = todo[run]
                    for letter, found in by_letter.items():
                        _keep(system.shelf, _names("echo", θ[angles], φ[angles], (letter, rtol)), found)
                    fields[angles] = by_letter[sent]
                    log.info("%d of %d angles are on disk", len(names) - len(missing()), len(names))
                    advance(int(np.isfinite(fields[angles][:, parts]).all(axis=1).sum()))
    return fields.reshape(*theta.shape, 2)


def _by_sectors(
    system: System, theta: Reals, phi: Reals, sent: str, received: str, rtol: float, options: dict[str, Any]
) -> Iterator[Found]:
    """Nothing, unless there are many angles of the EFIE. A received wave must be solved for, and so is sent too."""
    model = system.model
    if len(theta) <= sectors.FEW_ANGLES or model.alpha != 1 or settling.is_small(model):
        return
    if rtol < sectors.LEAST_RESIDUAL or options.keys() - {"maxiter"}:
        return
    letters = sent if received == sent else "VH"
    parts = [waves.component(letter) for letter in letters]
    wanted = sectors.Wanted(letters, rtol, most_steps_of(options))
    solve = sectors.echoes if system.client is None else partial(workers.echoes, system.client)
    for run, found in solve(system, theta, phi, wanted):
        fields = np.full((len(found), 2, len(letters)), np.nan, complex)
        fields[:, parts] = found
        yield run, {letter: fields[..., i] for i, letter in enumerate(letters)}


def _by_batches(
    system: System, theta: Reals, phi: Reals, sent: str, received: str, rtol: float, options: dict[str, Any]
) -> Iterator[Found]:
    count = -(-len(theta) // system.batch_size(options))
    for batch in np.array_split(np.arange(len(theta)), count) if count else []:
        yield batch, {sent: _solved(system, theta[batch], phi[batch], sent, rtol, options)}


def _keep(shelf: Shelf, names: list[str], fields: Array) -> None:
    solved = np.flatnonzero(np.isfinite(fields).any(axis=1))
    if len(solved):
        listed = [names[i] for i in solved]
        shelf.replace(name_of("echo", listed), [fields[solved]], fields.dtype, listed)


def _solved(system: System, theta: Reals, phi: Reals, polarization: str, rtol: float, options: dict[str, Any]) -> Array:
    model = system.model
    incidents = [model.plane_wave(θ, φ, polarization) for θ, φ in zip(theta, phi, strict=True)]
    B = np.column_stack([model.right_hand_side(wave) for wave in incidents])
    result = system.solve_batch(B, incidents, rtol=rtol, **options)
    system.check(result, incidents[-1])
    if not result.converged:
        where = f"from (theta, phi) = ({theta[0]:g}, {phi[0]:g}) to ({theta[-1]:g}, {phi[-1]:g})"
        warnings.warn(f"Of the angles {where}, {result.reason}.", RuntimeWarning, stacklevel=6)
    fields = np.full((len(theta), 2), np.nan, complex)
    for i, column in enumerate(result.columns):
        if column.converged:
            fields[i] = model.far_field(model.basis.flux(column.x), theta[i], phi[i])
    return fields


def _names(kind: str, theta: Reals, phi: Reals, terms: tuple[object, ...]) -> list[str]:
    return [name_of(kind, (float(θ), float(φ), *terms)) for θ, φ in zip(theta, phi, strict=True)]


def _kept(shelf: Shelf, kind: str, names: list[str], width: int) -> Array:
    """The values on the shelf for these angles, or NaN. They go by name, so batches of another range count too."""
    rows = {name: row for row, name in enumerate(names)}
    values = np.full((len(names), width), np.nan, complex)

    def is_batch(item: Item) -> bool:
        return records.list_of(records.is_text)(item.note) and item.size == width * len(item.note)

    for item, batch in filter(None, (shelf.load(name, is_batch) for name in shelf.names(f"{kind}-"))):
        for name, value in zip(item.note, batch.reshape(-1, width), strict=True):
            if name in rows:
                values[rows[name], np.isfinite(value)] = value[np.isfinite(value)]
    return values[[rows[name] for name in names]]  # an angle may be asked for twice
