"""The memory that the parts of a system need."""

from typing import Any

import numpy as np

from ooc_ilu.em.equations.model import Model
from ooc_ilu.em.products.fast import FastProduct
from ooc_ilu.krylov import workspace
from ooc_ilu.planner.budget import Budget
from ooc_ilu.planner.options import Request
from ooc_ilu.runtime.memory import MB
from ooc_ilu.runtime.needs import Need, least_of

_FACTOR_BYTES = 44  # for each unknown, beside two vectors: about the least with which a factor is applied


def least_memory(model: Model, A: FastProduct, factor_options: dict[str, Any]) -> int:
    """The least cap under which to assemble, to factor and to solve, one after another."""
    n = model.size
    options = Request(model.basis.coords, **factor_options).checked(n)
    to_factor = A.held_bytes + 24 * n + Budget.of(0, A.near_field, options).least(options)
    to_apply = Need((_FACTOR_BYTES + 2 * A.near_field.dtype.itemsize) * n + 8 * MB, 24 * n)
    to_solve = least_of(needs_of(A, to_apply, 1, "gmres"))
    return max(A.assembly_bytes, to_factor, to_solve) + A.near_field.overhead


def needs_of(A: FastProduct, factor: Need, columns: int, method: str, restart: int | None = None) -> dict[str, Need]:
    """The parts' needs. The Krylov basis is read most often, so it has the first claim, unless columns share passes."""
    n = A.shape[0]
    krylov = workspace.need(n, np.complex128, columns, restart, method, checkpoints=True)
    return {
        "product": A.need(columns)._replace(weight=2),
        "factor": factor,
        "Krylov method": krylov._replace(useful=32 * n * 200 * columns, weight=3 if columns == 1 else 1.5),
        "right-hand sides and earlier iterates": Need((48 if columns > 1 else 32) * n * columns),
    }
