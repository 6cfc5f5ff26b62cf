"""Iterating until the far field is right, which a small residual does not always make it.

On a body that is small against the wavelength, or under a source that is close to it, nearly all of b is a reactive
field. What radiates is a small part, and may hide entirely in the residual.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.em.equations.model import Model
from ooc_ilu.em.fields.waves import IMPEDANCE, spread_evenly
from ooc_ilu.krylov import SolveResult
from ooc_ilu.krylov.result import joined

_STEP = 30  # by which the residual falls in each round
_REACTIVE, _PEAKED = 10, 30  # the apparent power over the real one, and the strongest field over the mean
_TOLERABLE = 0.03  # a last change of the field, a quarter of a decibel, where rounding allows no further round
_ROUNDING = 1e-15
_THETA, _PHI = spread_evenly(32)


def is_small(model: Model) -> bool:
    return math.pi * model.scale.size < 1


def rounding_of_charges(model: Model, b: Array, x: Array) -> float:
    """The residual that double precision leaves. A loop of current has no charge, but each of its functions has."""
    charges = IMPEDANCE / model.k * model.basis.lengths
    terms = np.linalg.norm(charges * x.reshape(len(x), -1).T, axis=1)
    return _ROUNDING * float(np.max(terms / np.maximum(np.linalg.norm(b.reshape(len(b), -1), axis=0), 1e-300)))


def settled(
    model: Model, b: Array, result: SolveResult, rtol: float, floor: float, go_on: Callable[..., SolveResult]
) -> SolveResult:
    """The result, or its sequel. `go_on(result, rtol)` iterates further, and no residual is under `floor`."""
    if not result.converged or result.residual <= floor:
        return result
    share = _radiating_share(model, b, result.x)
    if share == 1:
        return result
    field = _far_fields(model, result.x)
    while True:
        goal = max(min(result.residual / _STEP, rtol * share), floor)
        earlier = result
        before = field
        further = go_on(earlier, goal)
        result = joined(earlier, further)
        field = _far_fields(model, result.x)
        share = _radiating_share(model, b, result.x)
        change = np.max(np.linalg.norm(field - before, axis=1) / np.maximum(np.linalg.norm(field, axis=1), 1e-300))
        is_low = result.residual <= _STEP * max(rtol * share, floor)
        if further.converged and change <= 10 * rtol and is_low:
            return result
        if not further.converged or result.residual <= floor:
            break
    has_fallen = result.residual <= max(earlier.residual / 3, _STEP * floor)  # or the change shows nothing
    if is_low and (further.converged or (has_fallen and change <= _TOLERABLE)):
        return _marked(result, True, f"the far field has settled, at a residual of {result.residual:.1e}")
    return _marked(
        result, False, f"the far field has not settled at a residual of {result.residual:.1e}: {further.reason}"
    )


def _radiating_share(model: Model, b: Array, x: Array) -> float:
    """Roughly, the least share of any column of b that makes the far field; 1 where all of it does."""
    share = min(math.pi * model.scale.size, 1)
    areas = model.basis.lengths**2
    for column, current in zip(b.reshape(len(b), -1).T, x.reshape(len(b), -1).T, strict=True):
        if not current.any():
            continue
        peak = (abs(column) / areas).max() * areas.sum() / abs(column).sum()
        if model.alpha != 1:  # xᴴ b is no power there
            share = min(share, 1 / peak if peak > _PEAKED else 1)
        elif model.is_in_free_space or peak > _PEAKED:  # a slab makes every current reactive, even a plane wave's
            excess = float(abs(current) @ abs(column)) / max(abs(float(np.vdot(current, column).real)), 1e-300)
            share = min(share, excess**-0.5 if excess > _REACTIVE else 1)
    return share


def _far_fields(model: Model, x: Array) -> Array:
    fluxes = map(model.basis.flux, x.reshape(len(x), -1).T)
    return np.array([model.far_field(flux, _THETA, _PHI).ravel() for flux in fluxes])


def _marked(result: SolveResult, converged: bool, reason: str) -> SolveResult:
    columns = tuple(_marked(column, converged, reason) for column in result.columns)
    return replace(result, converged=converged, reason=reason, columns=columns)
