"""A start for the EFIE, from the CFIE on a body's thick solids and the EFIE on the rest of it.

That equation has no inner resonances. With the EFIE's own factor it converges in some twenty steps, to a current that
differs from the EFIE's only by the error of the mesh.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.em.equations.model import Incident, Model
from ooc_ilu.em.products.multipole import Multipole
from ooc_ilu.em.solving.aids import ClosedParts
from ooc_ilu.runtime import cluster, disk
from ooc_ilu.runtime.needs import Need

ALPHA = 0.65  # more leaves the resonances in, and less suits the EFIE's factor less
RTOL = 5e-3  # below it, the two equations' difference is all that is left
NEEDLESS = 0.01  # a residual of the EFIE that the CFIE would not better
MOST_STEPS = 100
_HELD, _PER_COLUMN = 32, 32  # bytes for each unknown: the solids and their normals; a second b and its solution


class CfieStart:
    """The combined equation. Its product is made when first needed, and shares the tables of the EFIE's."""

    def __init__(self, efie: Model, parts: ClosedParts, A: Multipole, store: disk.Place) -> None:
        normals = parts.solids.normals(efie.mesh.points, efie.mesh.triangles, parts.thinnest)
        self._model = replace(efie, alpha=ALPHA, normals=normals)
        self._efie_product = A
        self._store = store
        self._product: Multipole | None = None

    def need(self, columns: int) -> Need:
        A = self._efie_product
        return Need((_HELD + _PER_COLUMN * columns) * self._model.size, A.assembly_bytes - A.held_bytes)

    def right_hand_side(self, incident: Incident) -> Array:
        return self._model.right_hand_side(incident)

    def right_hand_sides(self, incidents: Sequence[Incident]) -> Array:
        return np.column_stack([self.right_hand_side(incident) for incident in incidents])

    @property
    def is_assembled(self) -> bool:
        return self._product is not None

    def product(self, progress: bool = False, client: cluster.Client | None = None) -> Multipole:
        if self._product is None:
            kernel = self._model.kernel()
            kernel.job["walls"] = disk.checksum(np.flatnonzero(self._model.normals.any(axis=1)))
            twin = copy.copy(self._efie_product)
            twin.change_equation(kernel, str(self._store))
            twin.near_field.assemble(progress, overwrite=True, client=client)
            self._product = twin
        return self._product
