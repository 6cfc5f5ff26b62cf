"""Bempp assembles a Maxwell EFIE on a sphere, and ooc-ilu preconditions it with its near field.

Needs `pip install bempp-cl`. Bempp compiles its kernels first, which takes about a minute.
"""

import tempfile

import bempp_cl.api as bempp
import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

import ooc_ilu

WAVELENGTH, NEAR = 2.0, 0.4  # the sphere has radius 1; the near field reaches so many wavelengths
k = 2 * np.pi / WAVELENGTH

grid = bempp.shapes.regular_sphere(3)
rwg, snc = bempp.function_space(grid, "RWG", 0), bempp.function_space(grid, "SNC", 0)
Z = bempp.operators.boundary.maxwell.electric_field(rwg, rwg, snc, k, device_interface="numba").weak_form().to_dense()


@bempp.complex_callable
def incident_trace(x, normal, domain, result):
    result[:] = np.cross(np.array([np.exp(1j * k * x[2]), 0, 0]), normal)


b = bempp.GridFunction(rwg, fun=incident_trace, dual_space=snc).projections(snc)

# Each unknown belongs to an edge. Its midpoint gives the near field its pattern, and ooc-ilu its levels.
coords = np.empty((rwg.global_dof_count, 3))
coords[rwg.local2global] = grid.vertices.T[grid.edges].mean(axis=0)[grid.element_edges.T]
tree = KDTree(coords)
pairs = tree.sparse_distance_matrix(tree, NEAR * WAVELENGTH, output_type="ndarray")
near = sp.csr_array((Z[pairs["i"], pairs["j"]], (pairs["i"], pairs["j"])), shape=Z.shape)

with tempfile.TemporaryDirectory() as store:
    # Bempp's quadrature leaves Z slightly unsymmetric. `symmetric=True` lets that pass, and halves the work.
    P = ooc_ilu.factor(near, store, coords=coords, symmetric=True, memory="200MB")
    plain, result = (ooc_ilu.solve(Z, b, M=M, rtol=1e-5) for M in (None, P))

print(f"{len(b)} unknowns: {plain.iterations} steps without a preconditioner, {result.iterations} with ooc-ilu")
current = bempp.GridFunction(rwg, coefficients=result.x)
