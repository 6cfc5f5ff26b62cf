"""An antenna's ports, loads and fields.

Each *terminal*, be it a port or a load, is driven in turn while the others rest: a gap by a volt, and a lead by an
ampere. Any state is a combination of those. So loads, weights and the reference impedance need no further solve.
"""

import copy
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.arguments import angles_in_radians, places
from ooc_ilu.em.equations import leads
from ooc_ilu.em.equations.equation import Equation, checked_equation
from ooc_ilu.em.fields.loads import Load
from ooc_ilu.em.fields.network import Antenna
from ooc_ilu.em.fields.ports import Gap, Lead, Place, Port, description, locate, width_of
from ooc_ilu.em.media.substrate import Substrate
from ooc_ilu.em.products.aim.product import Aim
from ooc_ilu.em.solving.band import Outcome, frequencies_of, over_band, warn_of_failures
from ooc_ilu.em.solving.solver import Solver, name_of, solve_options
from ooc_ilu.errors import InputError
from ooc_ilu.krylov import SolveResult
from ooc_ilu.store.folder import StorePath

RTOL = 1e-4
_THIN, _NARROW = 0.12, 0.3  # of a wavelength in the dielectric: the highest slab for a lead, and the widest lead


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
        options: Those of `Solver`, and `method` and `maxiter`.
    """
    if checked_equation(equation)._alpha != 1:
        raise InputError("Ports need the EFIE, as a gap's field has no magnetic part.")
    ports, hertz = [ports] if isinstance(ports, Port | str) else list(ports), frequencies_of(equation, frequencies)
    if not ports or not all(isinstance(load, Load) for load in loads):
        raise InputError("Give one port at least, and a Load for each of the loads.")
    terminals, loaded = _terminals(equation, ports, loads)
    (θ, φ), at = (
        np.degrees(angles_in_radians([] if theta is None else theta, phi if theta is not None else 0)),
        places("points", points),
    )
    equation._require_possible(0, 0, at)
    _warn_of_leads(equation, terminals, hertz.max())
    equation = copy.copy(equation)
    equation._is_double = True  # at a resonance b is a small difference of large terms, in which rounding would hide it
    count, solving = len(terminals), solve_options(options) | {"rtol": rtol}
    shapes = [(count,), (count,), (*θ.shape, 2), (count,), (2, len(at), 3)]

    def work(solver: Solver) -> Outcome:
        own = solver.equation
        V, I, fluxes, result = _states(solver, terminals, solving)
        solver.A.limit(solver.A.least_memory)

        def far_fields(theta: Reals, phi: Reals) -> Array:
            fields = np.stack([own._far_field_of(flux, theta, phi) for flux in fluxes], axis=-1)
            for j, lead in enumerate(terminals):
                if isinstance(lead, Lead) and isinstance(own._medium, Substrate):
                    fields[..., j] += leads.far_field(lead, own._basis, own._medium, own._k, theta, phi)
            return fields

        far = far_fields(θ, φ)
        X = np.column_stack([column.x for column in result.columns])
        near = np.stack([own._total_fields(x, at) for x in X.T], axis=-1)
        powers = own._radiated(far_fields) if θ.size else np.zeros((count, count))
        values = np.concatenate([part.ravel() for part in (V, I, far, powers, near)])
        return Outcome(
            values if result.converged else np.nan * values,
            result.iterations,
            "" if result.converged else result.reason,
        )

    numbers = [np.r_[tuple(terminal)] for terminal in terminals]
    terms = name_of("", np.concatenate([θ.ravel(), φ.ravel(), at.ravel(), *numbers])), θ.shape, rtol
    held = 16 * count * (4 * len(hertz) * sum(map(math.prod, shapes)) + 7 * equation.size)
    outcomes = over_band(equation, frequencies, store, terms, work, held, **options)
    parts = np.split(
        np.array([own.values for own in outcomes]),
        count * np.cumsum([math.prod(shape) for shape in shapes[:-1]]),
        axis=1,
    )
    V, I, far, powers, near = (
        part.reshape(len(hertz), *shape, count) for part, shape in zip(parts, shapes, strict=True)
    )

    for terminal, load in zip(loaded, loads, strict=True):
        V[:, terminal] += np.array([load.ohms(own) for own in hertz])[:, None] * I[:, terminal]
    # A terminal that is no port has no voltage left, so the states that remain span the null space of those rows.
    states = np.linalg.svd(np.nan_to_num(V[:, len(ports) :]))[2][:, count - len(ports) :].conj().swapaxes(1, 2)
    V, I, far, near = (
        np.einsum("f...r,frs->f...s", own, states) for own in (V[:, : len(ports)], I[:, : len(ports)], far, near)
    )
    powers = states.conj().swapaxes(1, 2) @ powers @ states
    feeds = tuple(description(own, equation._basis) for own in terminals[: len(ports)])
    steps, failure = tuple(own.iterations for own in outcomes), warn_of_failures(hertz, outcomes)
    return Antenna(hertz, feeds, steps, failure, V, I, far, powers, near)


def _terminals(equation: Equation, ports: list[Place], loads: Sequence[Load]) -> tuple[list[Gap | Lead], list[int]]:
    """The ports' and then the others; and the number of each load's."""
    terminals, loaded = list[Gap | Lead](), list[int]()
    for number, place in enumerate([*ports, *(load.place for load in loads)]):
        own = locate(place, equation.mesh, equation._basis, grounded=isinstance(equation._medium, Substrate))
        met = [i for i, other in enumerate(terminals) if type(other) is type(own) and np.isin(own[0], other[0]).any()]
        if met and (number < len(ports) or not np.array_equal(own[0], terminals[met[0]][0])):
            raise InputError(
                f"{place!r} shares edges with an earlier port or load. Move them apart, or mesh more finely."
            )
        terminals += [] if met else [own]
        loaded += [met[0] if met else len(terminals) - 1] * (number >= len(ports))
    return terminals, loaded


def _states(
    solver: Solver, terminals: list[Gap | Lead], solving: dict[str, Any]
) -> tuple[Array, Array, list[Array], SolveResult]:
    """V and I at each terminal in each state, and each state's flux from all corners."""
    equation, count = solver.equation, len(terminals)
    basis, B, direct = equation._basis, np.zeros((equation.size, count), complex), np.zeros((count, count), complex)
    grounded = [(j, own) for j, own in enumerate(terminals) if isinstance(own, Lead)]
    for j, terminal in enumerate(terminals):
        if isinstance(terminal, Gap):
            B[terminal.unknowns, j] = terminal.weights
    if grounded:
        assert isinstance(equation._medium, Substrate) and isinstance(solver.A, Aim)
        numbers, found = [j for j, _ in grounded], [own for _, own in grounded]
        columns, direct[np.ix_(numbers, numbers)] = leads.couplings(
            found, basis, equation._medium, equation._k, solver.A.by_corner
        )
        B[:, numbers] = -columns
    X = (result := solver._solve_each(B, **solving)).x
    # Bᵀ Z⁻¹ B in the form that is stationary, so that the solves' errors count only as their squares.
    reactions, is_lead = B.T @ X + X.T @ (B - solver.A @ X), np.array([[isinstance(own, Lead)] for own in terminals])
    V, I = np.where(is_lead, direct - reactions, np.eye(count)), np.where(is_lead, np.eye(count), reactions)
    fluxes = [basis.flux(x) for x in X.T]
    for j, lead in grounded:
        assert isinstance(equation._medium, Substrate)
        fluxes[j][lead.corners] -= lead.shares
        V[j], I[j] = leads.correction(lead, basis, equation._medium, equation._k) @ [V[j], I[j]]
    return V, I, fluxes, result


def _warn_of_leads(equation: Equation, terminals: list[Gap | Lead], frequency: float) -> None:
    if isinstance(slab := equation._medium, Substrate) and any(isinstance(own, Lead) for own in terminals):
        wavelength = speed_of_light / (frequency * math.sqrt(slab.permittivity))
        if (height := slab.height / wavelength) > _THIN:
            note = f"The substrate is {height:.2g} wavelengths thick. Above {_THIN}, a port to the ground is rough."
            warnings.warn(note, RuntimeWarning, stacklevel=3)
        for own in terminals:
            if isinstance(own, Lead) and width_of(own, equation._basis) > _NARROW * wavelength:
                note = f"A port is {description(own, equation._basis)}: too wide for its model. "
                warnings.warn(note + "For a probe at a rim, give its radius in metres.", RuntimeWarning, stacklevel=3)
