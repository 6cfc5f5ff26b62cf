"""An antenna's ports, loads and fields.

Each *terminal*, be it a port or a load, is driven in turn while the others rest: a gap by a volt, and a lead by an
ampere. Any state is a combination of those. So loads, weights and the reference impedance need no further solve.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.arguments import angle_count, angles_in_radians, places, point_count
from ooc_ilu.em.equations import leads
from ooc_ilu.em.equations.equation import Equation, model_of
from ooc_ilu.em.equations.model import BYTES_PER_POINT, Model
from ooc_ilu.em.fields import waves
from ooc_ilu.em.fields.gaps import Gap, widened
from ooc_ilu.em.fields.loads import Load
from ooc_ilu.em.fields.network import Antenna
from ooc_ilu.em.fields.ports import Lead, Place, Port, description, gap_width, locate, width_of
from ooc_ilu.em.media.substrate import Substrate
from ooc_ilu.em.products.aim.product import Aim
from ooc_ilu.em.solving.band import Band, warn_of_failures
from ooc_ilu.em.solving.job import FrequencyResult, Stage
from ooc_ilu.em.solving.system import System, name_of, take_solve_options
from ooc_ilu.errors import InputError
from ooc_ilu.store.folder import StorePath

RTOL = 1e-4
_THIN, _NARROW = 0.12, 0.3  # of a wavelength in the dielectric: the highest slab for a lead, and the widest lead
_ROUNDING = 5e-15  # over k × edge: the least share of a power that is known to a few per cent
_TO_INTEGRATE = 250_000  # bytes for each terminal: its far field on some rings of the sphere


def antenna(
    equation: Equation,
    store: StorePath,
    ports: Place | Sequence[Place],
    *,
    loads: Sequence[Load] = (),
    frequencies: ArrayLike | None = None,
    theta: ArrayLike | None = None,
    phi: ArrayLike = 0.0,
    points: ArrayLike | None = None,
    rtol: float = RTOL,
    **options: Any,
) -> Antenna:
    """Solve for an antenna's ports. The same call again resumes, and so does one with other values of the loads.

    Args:
        equation: An `Efie`.
        ports: Each a `Port`, or the name of one of the mesh's curves.
        frequencies: A sweep, in hertz, in place of the equation's own frequency.
        theta: With `phi`, the directions in degrees for which patterns will be wanted. They broadcast.
        points: (p, 3) places at which fields will be wanted.
        options: Those of `Solver`, and `method` and `maxiter`. The angles, points and results count against `memory`.

    Returns:
        S, Z, and the patterns for any weights of the ports.

    Example:
        ```python
        strip = em.Efie(em.plate(2.0, 0.02, 40), frequency=75e6)
        em.antenna(strip, "dipole.zarr", em.Port((0, 0, 0), (1, 0, 0))).z
        ```
    """
    # At a resonance b is a small difference of large terms, in which single precision would hide it.
    model = replace(model_of(equation), is_double=True)
    if model.alpha != 1:
        raise InputError("Ports need the EFIE, as a gap's field has no magnetic part.")
    ports = [ports] if isinstance(ports, Port | str) else list(ports)
    if not ports or not all(isinstance(load, Load) for load in loads):
        raise InputError("Give one port at least, and a Load for each of the loads.")
    if theta is None:
        theta = []
        phi = 0
    solving = take_solve_options(options, rtol)
    band = Band(model, frequencies, store, **options)
    hertz = band.hertz
    terminals, feeds, loaded = _terminals(model, ports, loads)
    count = len(terminals)
    band.reserve(_result_bytes(model, count, len(hertz), angle_count(theta, phi), point_count(points)))
    θ, φ = np.degrees(angles_in_radians(theta, phi))
    at = places("points", points)
    model.require_possible(0, len(at))
    _warn_of_leads(model, terminals, hertz.max())

    def radiated(tuned: Model, states: Array) -> Array:
        at_terminals, currents = np.split(states, [2 * count**2])
        X = currents.reshape(count, tuned.size)
        far_fields = _far_fields(tuned, terminals, X)
        near = np.stack([tuned.total_fields(x, at) for x in X], axis=-1)
        powers = tuned.radiated_powers(far_fields) if θ.size else np.zeros((count, count))
        return np.concatenate([part.ravel() for part in (at_terminals, far_fields(θ, φ), powers, near)])

    numbers = [np.r_[tuple(terminal)] for terminal in terminals]
    terms = name_of("", np.concatenate([θ.ravel(), φ.ravel(), at.ravel(), *numbers])), θ.shape, rtol
    solve = Stage((name_of("", np.concatenate(numbers)), rtol), lambda system: _states(system, terminals, solving))
    results = band.run(solve, Stage(terms, radiated))
    shapes = [(count,), (count,), (*θ.shape, 2), (count,), (2, len(at), 3)]
    ends = count * np.cumsum([math.prod(shape) for shape in shapes[:-1]])
    parts = np.split(np.array([result.values for result in results]), ends, axis=1)
    V, I, far, powers, near = (
        part.reshape(len(hertz), *shape, count) for part, shape in zip(parts, shapes, strict=True)
    )

    for terminal, load in zip(loaded, loads, strict=True):
        V[:, terminal] += np.array([load.ohms(frequency) for frequency in hertz])[:, None] * I[:, terminal]
    # A terminal that is no port has no voltage left, so the states that remain span the null space of those rows.
    states = np.linalg.svd(np.nan_to_num(V[:, len(ports) :]))[2][:, count - len(ports) :].conj().swapaxes(1, 2)
    V, I, far, near = (
        np.einsum("f...r,frs->f...s", part, states) for part in (V[:, : len(ports)], I[:, : len(ports)], far, near)
    )
    powers = states.conj().swapaxes(1, 2) @ powers @ states
    steps = tuple(result.iterations for result in results)
    failure = warn_of_failures(hertz, results)
    if len(ports) == 1 or θ.size:
        _warn_of_rounding(model, hertz, V, I)
    return Antenna(hertz, tuple(feeds[: len(ports)]), steps, failure, V, I, far, powers, near)


def _result_bytes(model: Model, terminals: int, frequencies: int, angles: int, points: int) -> int:
    """What `antenna` takes beside its system, for so many of each."""
    values = frequencies * (3 * terminals + 2 * angles + 6 * points)  # of each state, in up to four copies
    per_terminal = 16 * (4 * values + 7 * model.size) + (_TO_INTEGRATE if angles else 0)
    return terminals * per_terminal + waves.BYTES_PER_ANGLE * angles + BYTES_PER_POINT * points


def _terminals(
    model: Model, ports: list[Place], loads: Sequence[Load]
) -> tuple[list[Gap | Lead], list[str], list[int]]:
    """The terminals, those of the ports first; each in words; and the number of each load's."""
    mesh, basis = model.mesh, model.basis
    terminals: list[Gap | Lead] = []
    widths: list[float] = []
    loaded: list[int] = []
    for number, place in enumerate([*ports, *(load.place for load in loads)]):
        is_port = number < len(ports)
        found = locate(place, mesh, basis, grounded=isinstance(model.medium, Substrate))
        alike = (i for i, other in enumerate(terminals) if type(other) is type(found))
        met = next((i for i in alike if np.isin(found[0], terminals[i][0]).any()), None)
        if met is None:
            met = len(terminals)
            terminals.append(found)
            widths.append(gap_width(place, found, mesh, basis) if isinstance(found, Gap) else 0)
        elif is_port or not np.array_equal(found[0], terminals[met][0]):
            raise InputError(
                f"{place!r} shares edges with an earlier port or load. Move them apart, or mesh more finely."
            )
        if not is_port:
            loaded.append(met)
    words = [description(terminal, basis, width) for terminal, width in zip(terminals, widths, strict=True)]
    for number, (terminal, width) in enumerate(zip(terminals, widths, strict=True)):
        if isinstance(terminal, Gap) and width:
            terminals[number] = widened(terminal, width, mesh, basis)
    return terminals, words, loaded


def _states(system: System, terminals: list[Gap | Lead], solving: dict[str, Any]) -> FrequencyResult:
    """V and I at each terminal in each state, and then each state's current."""
    basis, medium, k = system.model.basis, system.model.medium, system.model.k
    count = len(terminals)
    B = np.zeros((len(basis), count), complex)
    direct = np.zeros((count, count), complex)
    for j, terminal in enumerate(terminals):
        if isinstance(terminal, Gap):
            B[terminal.unknowns, j] = terminal.weights
    grounded = {j: terminal for j, terminal in enumerate(terminals) if isinstance(terminal, Lead)}
    if grounded:
        assert isinstance(medium, Substrate) and isinstance(system.A, Aim)
        numbers = list(grounded)
        columns, among_leads = leads.couplings(list(grounded.values()), basis, medium, k, system.A.by_corner)
        direct[np.ix_(numbers, numbers)] = among_leads
        B[:, numbers] = -columns
    result = system.solve_each(B, **solving)
    X = result.x
    # Bᵀ Z⁻¹ B in the form that is stationary, so that the solves' errors count only as their squares.
    reactions = B.T @ X + X.T @ (B - system.A @ X)
    is_lead = np.array([[j in grounded] for j in range(count)])
    V = np.where(is_lead, direct - reactions, np.eye(count))
    I = np.where(is_lead, np.eye(count), reactions)
    for j, lead in grounded.items():
        assert isinstance(medium, Substrate)
        V[j], I[j] = leads.correction(lead, basis, medium, k) @ [V[j], I[j]]
    system.A.limit(system.A.least_memory)
    values = np.concatenate([V.ravel(), I.ravel(), *X.T])
    return FrequencyResult.of(values if result.converged else np.nan * values, result)


def _far_fields(model: Model, terminals: list[Gap | Lead], X: Array) -> Callable[[Reals, Reals], Array]:
    """The far field of each state towards (theta, phi), with that of the lead which drives it."""
    fluxes = [model.basis.flux(x) for x in X]
    grounded = {j: terminal for j, terminal in enumerate(terminals) if isinstance(terminal, Lead)}
    for j, lead in grounded.items():
        fluxes[j][lead.corners] -= lead.shares

    def towards(theta: Reals, phi: Reals) -> Array:
        fields = np.stack([model.far_field(flux, theta, phi) for flux in fluxes], axis=-1)
        for j, lead in grounded.items():
            assert isinstance(model.medium, Substrate)
            fields[..., j] += leads.far_field(lead, model.basis, model.medium, model.k, theta, phi)
        return fields

    return towards


def _warn_of_rounding(model: Model, hertz: Reals, V: Array, I: Array) -> None:
    """A tiny antenna's resistance is a small part of its impedance, and the rounding of the charges hides it."""
    powers = (V * I.conj()).sum(axis=1)
    k_edges = 2 * np.pi * hertz / speed_of_light * np.median(model.basis.lengths)
    is_hidden = (abs(powers.real) < _ROUNDING / k_edges[:, None] * abs(powers)).all(axis=1)
    if is_hidden.any():
        note = f"Up to {hertz[is_hidden].max():g} Hz the resistance is lost in rounding, and so is the gain. "
        warnings.warn(note + "The reactance and the directivity hold.", RuntimeWarning, stacklevel=3)


def _warn_of_leads(model: Model, terminals: list[Gap | Lead], frequency: float) -> None:
    slab = model.medium
    grounded = [terminal for terminal in terminals if isinstance(terminal, Lead)]
    if not (isinstance(slab, Substrate) and grounded):
        return
    wavelength = speed_of_light / (frequency * math.sqrt(slab.permittivity))
    if (height := slab.height / wavelength) > _THIN:
        note = f"The substrate is {height:.2g} wavelengths thick. Above {_THIN}, a port to the ground is rough."
        warnings.warn(note, RuntimeWarning, stacklevel=3)
    for lead in grounded:
        if width_of(lead, model.basis) > _NARROW * wavelength:
            note = f"A port is {description(lead, model.basis)}: too wide for its model. "
            warnings.warn(note + "For a probe at a rim, give its radius in metres.", RuntimeWarning, stacklevel=3)
